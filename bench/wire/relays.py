"""The relays under test. Each sets up one-way calls with fresh keys, and says how to reach them."""
import base64
import contextlib
import json
import os
import re
import socket
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

sys.path.append(str(Path(__file__).resolve().parents[2] / "devtools"))
import control_socket  # noqa: E402

Address = tuple[str, int]
TIMEOUT = 10.0


class Failure(Exception):
    """The benchmark cannot go on; the message gives the reason."""


class Stream(NamedTuple):
    ssrc: int
    relay: Address
    send_key: str  # hex
    receive_key: str


class Relay(Protocol):
    send_suite: str
    receive_suite: str

    def ready(self) -> bool:
        ...

    def call(self, ssrc: int, source: Address,
             sink: Address) -> contextlib.AbstractContextManager[Stream]:
        ...


def join(address: Address) -> str:
    ip, port = address
    return f"[{ip}]:{port}" if ":" in ip else f"{ip}:{port}"


def encode(key: bytes) -> str:
    return base64.b64encode(key).decode()


class Twinhop:
    send_suite = receive_suite = "DOUBLE_AEAD_AES_128_GCM_AEAD_AES_128_GCM"

    def __init__(self, socket_path: str, address: Address) -> None:
        self.socket_path = socket_path
        self.address = address

    def request(self, method: str, path: str, body: object = None) -> None:
        try:
            control_socket.request(self.socket_path, method, path, body, timeout=TIMEOUT)
        except control_socket.ControlError as error:
            raise Failure(error) from error

    def ready(self) -> bool:
        with contextlib.suppress(OSError, Failure):
            self.request("GET", "/v1/status")
            return True
        return False

    @contextlib.contextmanager
    def call(self, ssrc: int, source: Address, sink: Address) -> Iterator[Stream]:
        room = f"/v1/rooms/wire-bench-{ssrc}"
        send_key, receive_key = os.urandom(28), os.urandom(28)
        self.request("PUT", f"{room}/peers/source", {
            "address": join(source), "suite": self.send_suite, "rx_key": encode(send_key),
            "tx_key": encode(os.urandom(28)), "publish": [{"ssrc": ssrc}]})
        try:
            # With a new SEQ, the OHB of every packet is updated.
            self.request("PUT", f"{room}/peers/sink", {
                "address": join(sink), "suite": self.receive_suite,
                "rx_key": encode(os.urandom(28)), "tx_key": encode(receive_key),
                "subscribe": [{"ssrc": ssrc, "first_seq": 1000}]})
            yield Stream(ssrc, self.address, send_key.hex(), receive_key.hex())
        finally:
            self.request("DELETE", room)


class Rtpengine:
    """With one suite on both legs it would hand the key on, and encrypt nothing."""

    send_suite = "AEAD_AES_256_GCM"
    receive_suite = "AEAD_AES_128_GCM"

    def __init__(self, control: Address) -> None:
        self.control = control

    def request(self, command: dict[str, Any], timeout: float = TIMEOUT) -> str:
        """One command of its "ng" protocol. Returns the SDP of the answer, if there is one."""
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as channel:
            channel.settimeout(timeout)
            channel.connect(self.control)
            channel.send(f"{os.urandom(8).hex()} {json.dumps(command)}".encode())
            answer = json.loads(channel.recv(65536).split(b" ", 1)[1])
        if answer["result"] not in ("ok", "pong"):
            raise Failure(f"rtpengine refused {command['command']}: {answer}")
        return str(answer.get("sdp", ""))

    def ready(self) -> bool:
        with contextlib.suppress(OSError):
            self.request({"command": "ping"}, timeout=0.2)
            return True
        return False

    @staticmethod
    def describe(address: Address, tag: str, suite: str, key: bytes) -> str:
        return "\r\n".join([
            "v=0", f"o=- 1 1 IN IP4 {address[0]}", "s=-", f"c=IN IP4 {address[0]}", "t=0 0",
            f"m=audio {address[1]} RTP/SAVP 96", "a=rtpmap:96 opus/48000/2", "a=rtcp-mux",
            f"a=crypto:{tag} {suite} inline:{encode(key)}", ""])

    @staticmethod
    def find(pattern: str, sdp: str) -> tuple[str, ...]:
        found = re.search(pattern, sdp)
        if not found:
            raise Failure(f"rtpengine's SDP lacks {pattern}")
        return found.groups()

    @contextlib.contextmanager
    def call(self, ssrc: int, source: Address, sink: Address) -> Iterator[Stream]:
        names = {"call-id": os.urandom(8).hex(), "from-tag": "source"}
        send_key = os.urandom(44)
        offer = self.request({"command": "offer", **names, "ICE": "remove", "DTLS": "off",
                              "sdp": self.describe(source, "1", self.send_suite, send_key)})
        try:
            tag, key = self.find(rf"a=crypto:(\d+) {self.receive_suite} inline:([\w+/]+)", offer)
            answer = self.request({
                "command": "answer", **names, "to-tag": "sink", "ICE": "remove",
                "sdp": self.describe(sink, tag, self.receive_suite, os.urandom(28))})
            [port] = self.find(r"m=audio (\d+)", answer)
            yield Stream(ssrc, (self.control[0], int(port)), send_key.hex(),
                         base64.b64decode(key + "==").hex())
        finally:
            self.request({"command": "delete", **names, "delete-delay": 0})
