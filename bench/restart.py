#!/usr/bin/python3
"""Measures a restart: the time from the signal that ends twinhopd until it forwards again.

One call runs on loopback among the idle peers, which came by the API in rooms of ten. Its sender
sends a packet each millisecond while the relay is away.
"""
import argparse
import base64
import hashlib
import hmac
import os
import select
import signal
import socket
import statistics
import struct
import sys
import time
from pathlib import Path

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from control import Daemon, daemon

SSRC = 0xFFFFFFFF
TIMEOUT = 60


class Call:
    """The relay reads no payload, so the sender only has to authenticate its packets."""

    def __init__(self, relay: Daemon, sender: socket.socket, receiver: socket.socket) -> None:
        self.port, self.sender, self.receiver, self.index = relay.port, sender, receiver, 0
        master = os.urandom(30)
        # RFC 3711 4.3: label 1 gives the authentication key.
        counter = (int.from_bytes(master[16:], "big") ^ 1 << 48).to_bytes(14, "big") + bytes(2)
        self.key = Cipher(algorithms.AES(master[:16]), modes.CTR(counter)).encryptor().update(
            bytes(20))
        self._join(relay, "sender", sender, master, publish=[{"ssrc": SSRC}])
        self._join(relay, "receiver", receiver, os.urandom(30), subscribe="all")

    @staticmethod
    def _join(relay: Daemon, name: str, own: socket.socket, key: bytes, **more: object) -> None:
        own.bind(("127.0.0.1", 0))
        peer: dict[str, object] = {
            "address": f"127.0.0.1:{own.getsockname()[1]}", "suite": "AES_CM_128_HMAC_SHA1_80",
            "rx_key": base64.b64encode(key).decode(),
            "tx_key": base64.b64encode(os.urandom(30)).decode(), **more}
        relay.connection.request("PUT", f"/v1/rooms/call/peers/{name}", peer)

    def wait_for_media(self) -> None:
        """Returns once a packet arrives whose timestamp shows that this method sent it."""
        first, deadline = self.index + 1, time.monotonic() + TIMEOUT
        while time.monotonic() < deadline:
            self.index += 1
            packet = struct.pack("!BBHII", 0x80, 0, self.index & 0xFFFF, self.index, SSRC)
            packet += os.urandom(160)
            tag = hmac.digest(self.key, packet + struct.pack("!I", self.index >> 16), hashlib.sha1)
            self.sender.sendto(packet + tag[:10], ("127.0.0.1", self.port))
            while select.select([self.receiver], [], [], 0.001)[0]:
                _, kind, timestamp = struct.unpack_from("!BB2xI", self.receiver.recv(2048))
                if kind == 0 and timestamp >= first:
                    return
        sys.exit(f"no media came for {TIMEOUT} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--twinhopd", type=Path,
                        default=Path(__file__).parent.parent / "build/twinhopd")
    parser.add_argument("--peers", type=int, default=0, help="idle peers beside the call")
    parser.add_argument("--rounds", type=int, default=11, help="restarts of each kind")
    arguments = parser.parse_args()
    if arguments.rounds < 1 or arguments.peers < 0:
        parser.error("--rounds must be at least 1, and --peers at least 0")

    with (daemon(arguments.twinhopd, subscribe=True) as relay,
          socket.socket(type=socket.SOCK_DGRAM) as sender,
          socket.socket(type=socket.SOCK_DGRAM) as receiver):
        relay.add(arguments.peers)
        call = Call(relay, sender, receiver)
        call.wait_for_media()
        for ending in signal.SIGTERM, signal.SIGKILL:
            outages = []
            for _ in range(arguments.rounds):
                start = time.perf_counter()
                relay.restart(ending)
                call.wait_for_media()
                outages.append(time.perf_counter() - start)
            print(f"{ending.name}, {arguments.peers + 2:,} peers: median "
                  f"{statistics.median(outages):.3f} s, {min(outages):.3f} to {max(outages):.3f} s "
                  f"over {arguments.rounds} restarts")


if __name__ == "__main__":
    main()
