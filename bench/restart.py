#!/usr/bin/python3
"""Measures a restart: the time from the signal that ends twinhopd until it forwards again.

One call runs on loopback among the idle peers, which are in rooms of ten where everyone gets all.
Its sender sends a packet each millisecond while the relay is away. The peers come by the API, or
with --in-file from the configuration file; then a first start, with no state, is measured too.
"""
import argparse
import base64
import hashlib
import hmac
import os
import select
import shutil
import signal
import socket
import statistics
import struct
import sys
import time
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from control import ROOM_SIZE, Daemon, daemon

SSRC = 0xFFFFFFFF
TIMEOUT = 60


class Call:
    """The relay reads no payload, so the sender only has to authenticate its packets."""

    def __init__(self, relay: Daemon, sender: socket.socket, receiver: socket.socket) -> None:
        self.relay, self.sender, self.receiver, self.index = relay, sender, receiver, 0
        master = os.urandom(30)
        # RFC 3711 4.3: label 1 gives the authentication key.
        counter = (int.from_bytes(master[16:], "big") ^ 1 << 48).to_bytes(14, "big") + bytes(2)
        self.key = Cipher(algorithms.AES(master[:16]), modes.CTR(counter)).encryptor().update(
            bytes(20))
        self.peers = {"sender": self._peer(sender, master, publish=[{"ssrc": SSRC}]),
                      "receiver": self._peer(receiver, os.urandom(30), subscribe="all")}

    @staticmethod
    def _peer(own: socket.socket, key: bytes, **more: object) -> dict[str, object]:
        return {"address": f"127.0.0.1:{own.getsockname()[1]}", "suite": "AES_CM_128_HMAC_SHA1_80",
                "rx_key": base64.b64encode(key).decode(),
                "tx_key": base64.b64encode(os.urandom(30)).decode(), **more}

    def wait_for_media(self) -> None:
        """Returns once a packet arrives whose timestamp shows that this method sent it."""
        first, deadline = self.index + 1, time.monotonic() + TIMEOUT
        while time.monotonic() < deadline:
            self.index += 1
            packet = struct.pack("!BBHII", 0x80, 0, self.index & 0xFFFF, self.index, SSRC)
            packet += os.urandom(160)
            tag = hmac.digest(self.key, packet + struct.pack("!I", self.index >> 16), hashlib.sha1)
            self.sender.sendto(packet + tag[:10], ("127.0.0.1", self.relay.port))
            while select.select([self.receiver], [], [], 0.001)[0]:
                _, kind, timestamp = struct.unpack_from("!BB2xI", self.receiver.recv(2048))
                if kind == 0 and timestamp >= first:
                    return
            if self.relay.process.poll() is not None:
                sys.exit(self.relay.log.read_text())
        sys.exit(f"no media came for {TIMEOUT} s")


def start(call: Call) -> float:
    """Returns the seconds from exec until the relay forwards."""
    began = time.perf_counter()
    call.relay.start()
    call.wait_for_media()
    return time.perf_counter() - began


def start_afresh(relay: Daemon, sender: socket.socket, receiver: socket.socket,
                 peers: int) -> tuple[Call, float]:
    """Starts with no state, and so with a file in which every key is new."""
    relay.stop(signal.SIGTERM)
    shutil.rmtree(relay.state_dir)
    # What the last call left would pass for the new one's media.
    while select.select([receiver], [], [], 0)[0]:
        receiver.recv(2048)
    call = Call(relay, sender, receiver)
    rooms: dict[str, Any] = {}
    for number in range(peers):
        room = rooms.setdefault(f"r{number // ROOM_SIZE}", {"peers": {}})
        room["peers"][f"p{number}"] = relay.peer(number)
    relay.configure({**rooms, "call": {"peers": call.peers}})
    return call, start(call)


def report(what: str, seconds: list[float]) -> None:
    print(f"{what}: median {statistics.median(seconds):.3f} s, {min(seconds):.3f} to "
          f"{max(seconds):.3f} s over {len(seconds)} rounds")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--twinhopd", type=Path,
                        default=Path(__file__).parent.parent / "build/twinhopd")
    parser.add_argument("--peers", type=int, default=0, help="idle peers beside the call")
    parser.add_argument("--in-file", action="store_true",
                        help="put the peers in the configuration file")
    parser.add_argument("--rounds", type=int, default=11, help="restarts of each kind")
    arguments = parser.parse_args()
    if arguments.rounds < 1 or arguments.peers < 0:
        parser.error("--rounds must be at least 1, and --peers at least 0")

    with (daemon(arguments.twinhopd, subscribe=True) as relay,
          socket.socket(type=socket.SOCK_DGRAM) as sender,
          socket.socket(type=socket.SOCK_DGRAM) as receiver):
        for own in sender, receiver:
            own.bind(("127.0.0.1", 0))
        size = f"{arguments.peers + 2:,} peers"
        if arguments.in_file:
            starts = []
            for _ in range(arguments.rounds):
                call, seconds = start_afresh(relay, sender, receiver, arguments.peers)
                starts.append(seconds)
            report(f"First start, {size}, from exec", starts)
        else:
            relay.add(arguments.peers)
            call = Call(relay, sender, receiver)
            for name, peer in call.peers.items():
                relay.connection.request("PUT", f"/v1/rooms/call/peers/{name}", peer)
            call.wait_for_media()
        for ending in signal.SIGTERM, signal.SIGKILL:
            starts, outages = [], []
            for _ in range(arguments.rounds):
                began = time.perf_counter()
                relay.stop(ending)
                starts.append(start(call))
                outages.append(time.perf_counter() - began)
            report(f"{ending.name}, {size}, from the signal", outages)
            report(f"{ending.name}, {size}, from exec", starts)


if __name__ == "__main__":
    main()
