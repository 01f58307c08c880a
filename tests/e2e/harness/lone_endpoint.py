"""A `twinhop endpoint` with no relay: the test is the far end of its hop, and checks nonces."""
import hashlib
import json
import os
import select
import signal
import struct
import subprocess

from . import ohb, rtcp
from .peer import split_ekt
from .process import TIMEOUT, program, wait_until
from .reference import Reference
from .rtp import Rtp
from .suites import DOUBLE_128, DOUBLES, encode_key, new_key

STATE_HEADER = b"twinhop endpoint state, version 1\n".ljust(64, b"\0")
HOP, INNER, RTCP = range(3)


def fingerprint(data):
    return hashlib.sha256(data).digest()[:16]


def state_record(key, kind, ssrc, value):
    """A mark as the first release writes it."""
    body = fingerprint(key) + struct.pack("!IIQ16x", kind, ssrc, value)
    return body + fingerprint(body)


class LoneEndpoint:
    """All its runs share one ledger, which is empty at first."""

    def __init__(self, lab):
        self.lab = lab
        self.directory = lab.new_directory("endpoint")
        self.environment = {**os.environ, "XDG_STATE_HOME": str(lab.new_directory("home"))}
        self.wire, self.program = self._socket(), self._socket()
        self.process = None
        self.sent = []  # (SSRC, hop index, payload) of each SRTP packet
        self.sent_rtcp = []
        self._hop_keys, self._inner_keys = {}, {}
        self._ekt = False

    def new_keys(self, suite=DOUBLE_128, /, like=None, **changes):
        """What a key file holds. A change to True draws a key."""
        drawn = ["send_key", "receive_key"] + ["inner_key"] * (suite in DOUBLES)
        keys = {**(like or {"suite": suite, **dict.fromkeys(drawn, True)}), **changes}
        keys = {name: new_key(keys["suite"]) if value is True else value
                for name, value in keys.items() if value is not None}
        self._ekt = "ekt_key" in keys
        for name, known in ("send_key", self._hop_keys), ("inner_key", self._inner_keys):
            if name in keys:
                known[keys["suite"], keys[name]] = Reference(keys["suite"], keys[name])
        return keys

    def write(self, name, keys):
        path = self.directory / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join(
            f"{name}: {encode_key(value) if isinstance(value, bytes) else value}\n"
            for name, value in keys.items()))
        return path

    def spawn(self, keys, *options, prefix=(), **popen):
        self.bound, self.input = (("127.0.0.1", self.lab.free_port()) for _ in range(2))
        self.process = self.lab.spawn(
            *prefix, program("twinhop"), "endpoint", "send", "--keys", keys,
            "--relay", "%s:%d" % self.wire.getsockname(), "--bind", "%s:%d" % self.bound,
            "--from", "%s:%d" % self.input, "--to", "%s:%d" % self.program.getsockname(), *options,
            env=self.environment, stdout=subprocess.PIPE, **popen)
        wait_until(lambda: "endpoint: ready" in self.process.log or not self.process.running,
                   "the endpoint to start")
        return self.process

    def start(self, keys, *options, **popen):
        assert self.spawn(keys, *options, **popen).running, self.process.log
        return self

    def stop(self):
        """Returns its counters, without the drops that are zero."""
        assert self.process.stop() == 0
        self.read_wire()
        counters = json.load(self.process.popen.stdout)
        return {**counters, "drops": {key: n for key, n in counters["drops"].items() if n}}

    def kill(self):
        self.process.stop(signal.SIGKILL)
        self.read_wire()

    def wait_for_log(self, text):
        wait_until(lambda: text in self.process.log, lambda: f"{text!r} in {self.process.log!r}")

    def reload(self):
        """Returns what it logs in answer, up to its verdict."""
        before = len(self.process.log)
        self.process.popen.send_signal(signal.SIGHUP)
        wait_until(lambda: any(verdict in self.process.log[before:]
                               for verdict in ("keys reloaded", "reload failed")), "a verdict")
        return self.process.log[before:]

    def offer(self, seq, ssrc=1111):
        payload = os.urandom(40)
        self.program.sendto(bytes(Rtp(ssrc, seq, payload, timestamp=len(self.sent))), self.input)
        return payload

    def send(self, seqs=range(100, 110), ssrc=1111):
        """Returns once each packet is on the wire."""
        for seq in seqs:
            before = len(self.sent)
            self.offer(seq, ssrc)
            while not any(sent[0] == ssrc for sent in self.sent[before:]):
                assert select.select([self.wire], [], [], TIMEOUT)[0], "a packet was not sent"
                self.read_wire()

    def read_wire(self):
        while select.select([self.wire], [], [], 0)[0]:
            wire = self.wire.recv(2000)
            (self._open_rtcp if rtcp.is_rtcp(wire) else self._open_rtp)(wire)

    def feed(self, wire):
        self.wire.sendto(wire, self.bound)

    def delivered(self):
        return self.program.recv(2000)

    def _socket(self):
        made = self.lab.cleanup.enter_context(self.lab.network.hub.socket("127.0.0.1"))
        made.settimeout(TIMEOUT)
        return made

    def _open_rtcp(self, wire):
        for (_, key), layer in self._hop_keys.items():
            if plain := layer.unprotect_rtcp(wire):
                self.lab.nonces.record("SRTCP", key, wire[4:8], layer.rtcp_index(wire), wire)
                self.sent_rtcp += rtcp.split(plain)
                return
        raise AssertionError("no key opens an SRTCP packet")

    def _open_layer(self, keys, wire):
        for roc in range(8):
            for (suite, key), layer in keys.items():
                index = roc << 16 | int.from_bytes(wire[2:4], "big")
                if packet := layer.unprotect(wire, index):
                    self.lab.nonces.record("SRTP", key[:28], packet.ssrc, index, wire)
                    return suite, packet, index
        return None

    def _open_rtp(self, wire):
        wire = split_ekt(wire)[0] if self._ekt else wire
        suite, packet, index = self._open_layer(self._hop_keys, wire)
        if not self._ekt and suite in DOUBLES and packet.pt == 96:
            inner = packet.but(payload=ohb.split(packet.payload)[0])
            packet = self._open_layer(self._inner_keys, bytes(inner))[1]
        self.sent.append((packet.ssrc, index, packet.payload))
