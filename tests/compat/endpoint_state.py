"""The files of `twinhop keygen`, and the state that an endpoint leaves beside them."""
import base64
import json
import os
import re
import select
import signal
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.keywrap import aes_key_unwrap_with_padding

from harness import CM_80, DOUBLE_256, Lab, Rtp, keygen, ohb, program, rtcp, wait_until
from harness.layer import Layer
from harness.peer import split_ekt
from harness.process import TIMEOUT
from recording import UsedIndexes, new_home, pack

SSRC = 1111
# The options of keygen, how alice's endpoint ends, and the file that it names with --state.
CALLS: dict[str, tuple[list[str], int, str | None]] = {
    "double": ([], signal.SIGTERM, None),
    "double-killed": (["--suite", DOUBLE_256], signal.SIGKILL, None),
    "ekt": (["--ekt"], signal.SIGKILL, None),
    "single-edited": (["--suite", CM_80], signal.SIGTERM, "elsewhere"),
}


def next_datagram(socket: Any) -> bytes:
    assert select.select([socket], [], [], TIMEOUT)[0], "no datagram came"
    return bytes(socket.recv(2048))


def start(lab: Any, *arguments: str | Path) -> Any:
    process = lab.spawn(program("twinhop"), "endpoint", *arguments, env=new_home(lab))
    wait_until(lambda: "endpoint: ready" in process.log or not process.running, "the endpoint")
    assert process.running, process.log
    return process


class Alice:
    """Her endpoint sends to our socket, where libsrtp opens each layer and notes its index."""

    def __init__(self, lab: Any, folder: Path, call: str) -> None:
        self.lab, hub = lab, lab.network.hub
        self.keys = json.loads((folder / "alice.json").read_text())
        self.outer = Layer(self.keys["suite"], self.key("send_key"))
        self.inner = "inner_key" in self.keys and Layer(self.keys["suite"], self.key("inner_key"))
        self.socket = lab.cleanup.enter_context(hub.socket("127.0.0.1"))
        self.local = "127.0.0.1", lab.free_port()
        state = CALLS[call][2]
        self.process = start(lab, "send", "--keys", folder / "alice.keys",
                             "--relay", "%s:%d" % self.socket.getsockname(),
                             "--from", "%s:%d" % self.local,
                             *(["--state", str(folder / state)] if state else []))

    def key(self, name: str) -> bytes:
        return base64.b64decode(self.keys[name])

    def talk(self) -> dict[bytes, bytes]:
        """Her program starts at the same SEQ in every run. Returns each payload by its datagram."""
        sent = {}
        for seq in range(65530, 65540):
            packet = Rtp(SSRC, seq % 0x10000, os.urandom(20))
            self.socket.sendto(bytes(packet), self.local)
            while rtcp.is_rtcp(wire := next_datagram(self.socket)):
                self.note(wire)
            assert self.note(wire) == packet.payload
            sent[wire] = packet.payload
        self.socket.sendto(bytes(rtcp.sender_report(SSRC)), self.local)
        while (wire := next_datagram(self.socket))[4:8] != SSRC.to_bytes(4, "big"):
            self.note(wire)
        self.note(wire)
        return sent

    def note(self, wire: bytes) -> bytes:
        nonces = self.lab.nonces
        if rtcp.is_rtcp(wire):
            return bytes(self.outer.unprotect_rtcp(wire, nonces))
        if "ekt_key" in self.keys:
            wire, field = split_ekt(wire)
            if len(field) > 1 and not self.inner:
                self._learn_inner_key(field)
        packet = self.outer.unprotect(wire, nonces).packet
        if self.inner:
            sealed, _ = ohb.split(packet.payload)
            packet = self.inner.unprotect(bytes(packet.but(payload=sealed)), nonces).packet
        return bytes(packet.payload)

    def _learn_inner_key(self, field: bytes) -> None:
        """RFC 8870 4.1. An epoch must rise from run to run, as an index must."""
        plain = aes_key_unwrap_with_padding(self.key("ekt_key"), field[:-7])
        self.inner = Layer(self.keys["suite"], plain[1:1 + plain[0]] + self.key("ekt_salt"))
        self.lab.nonces.record("EKT", self.key("ekt_key"), SSRC,
                               int.from_bytes(field[-5:-3], "big"), field)

    def end(self, signal_number: int) -> None:
        assert self.process.stop(signal_number) in (0, -signal.SIGKILL)
        while select.select([self.socket], [], [], 0)[0]:
            self.note(self.socket.recv(2048))


def _edit(path: Path) -> None:
    """Writes a key file again in every other form that it may take."""
    text = re.sub(r"(_key): (\S+?)=*$", r'\1 :\t"inline:\2"  # a comment', path.read_text(),
                  flags=re.M)
    path.write_text(f"\n{text}".replace(CM_80, f"'{CM_80.lower()}'"), "utf-8-sig", newline="\r\n")


def record(release: Path, call: str) -> None:
    options, ending, _ = CALLS[call]
    with Lab() as lab:
        lab.nonces = UsedIndexes({})
        folder = keygen(lab, *options, f"alice={SSRC}", "bob=2222")
        keys = re.findall(r"^(\S+): (\S+)", (folder / "alice.keys").read_text(), re.M)
        (folder / "alice.json").write_text(json.dumps(dict(keys)))
        if call.endswith("edited"):
            _edit(folder / "alice.keys")
        alice = Alice(lab, folder, call)
        alice.talk()
        alice.end(ending)
        (folder / "used.json").write_text(json.dumps(lab.nonces.highest))
        pack(folder, release / f"endpoint-{call}.tar.gz")
