#!/usr/bin/python3
"""Measures the control core: peer PUTs a second, and resident memory per peer and subscription.

It starts twinhopd on loopback twice and fills it through one HTTP connection with rooms of ten
peers that publish a stream each: first with no subscriptions, then with everyone getting all.
No media is sent.
"""
import argparse
import base64
import contextlib
import json
import os
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

sys.path.append(str(Path(__file__).resolve().parents[1] / "devtools"))
import control_socket  # noqa: E402

ROOM_SIZE = 10
FEW = 100
ROUNDS = 31


class Daemon:
    def __init__(self, program: Path, folder: Path, subscribe: bool) -> None:
        self.subscribe, self.socket_path = subscribe, folder / "socket"
        self.made = 0
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            self.port: int = probe.getsockname()[1]
        self.config, self.log = folder / "twinhop.yaml", folder / "log"
        self.state_dir = folder / "state"
        self.configure({})
        self.command = program, "--config", self.config
        self.start()

    def configure(self, rooms: dict[str, Any]) -> None:
        """Writes the file for the next start. JSON is YAML too."""
        self.config.write_text(json.dumps({
            "port": {"driver": "udp", "listen": f"127.0.0.1:{self.port}"},
            "control": {"socket": str(self.socket_path)}, "state_dir": str(self.state_dir),
            "rooms": rooms}, indent=1))

    def start(self) -> None:
        """Returns as soon as the process exists. The connection is not made again."""
        with self.log.open("w") as stderr:
            self.process = subprocess.Popen(self.command, stderr=stderr)

    def connect(self) -> None:
        """Waits for the control socket, and opens the connection that all requests use."""
        while True:
            with contextlib.suppress(OSError):
                self.connection = control_socket.Connection(self.socket_path)
                return
            if self.process.poll() is not None:
                sys.exit(self.log.read_text())
            time.sleep(0.01)

    def stop(self, ending: signal.Signals) -> None:
        self.process.send_signal(ending)
        self.process.wait()

    def peer(self, number: int) -> dict[str, object]:
        return {
            "address": f"127.{1 + (number >> 16)}.{number >> 8 & 255}.{number & 255}:6000",
            "suite": "DOUBLE_AEAD_AES_128_GCM_AEAD_AES_128_GCM",
            "rx_key": base64.b64encode(os.urandom(28)).decode(),
            "tx_key": base64.b64encode(os.urandom(28)).decode(),
            "publish": [{"ssrc": number + 1}],
            "subscribe": "all" if self.subscribe else [],
        }

    def encode_put(self, number: int) -> bytes:
        return control_socket.encode("PUT", f"/v1/rooms/r{number // ROOM_SIZE}/peers/p{number}",
                                     self.peer(number))

    def add(self, count: int) -> float:
        """Returns the PUTs a second."""
        requests = [self.encode_put(self.made + i) for i in range(count)]
        self.made += count
        start = time.perf_counter()
        for request in requests:
            self.connection.exchange(request)
        return count / (time.perf_counter() - start)

    def join_rate(self) -> float:
        """The median over rounds in which a few peers join, and leave again untimed."""
        rates = []
        for _ in range(ROUNDS):
            first = self.made
            rates.append(self.add(FEW))
            for room in range(first // ROOM_SIZE, self.made // ROOM_SIZE):
                self.connection.request("DELETE", f"/v1/rooms/r{room}")
        return statistics.median(rates)

    def resident(self) -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(status.split("VmRSS:")[1].split()[0])


@contextlib.contextmanager
def daemon(program: Path, subscribe: bool) -> Iterator[Daemon]:
    with tempfile.TemporaryDirectory() as name:
        relay = Daemon(program, Path(name), subscribe)
        try:
            relay.connect()
            with contextlib.closing(relay.connection):
                yield relay
        except control_socket.ControlError as error:
            sys.exit(str(error))
        finally:
            relay.stop(signal.SIGTERM)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--twinhopd", type=Path,
                        default=Path(__file__).parent.parent / "build/twinhopd")
    parser.add_argument("--peers", type=int, default=50000)
    arguments = parser.parse_args()
    peers = max(arguments.peers // ROOM_SIZE * ROOM_SIZE, 2 * FEW)

    growth = {}
    for subscribe in False, True:
        with daemon(arguments.twinhopd, subscribe) as relay:
            relay.add(FEW)
            with_few = relay.join_rate()
            before = relay.resident()
            filling = relay.add(peers - FEW)
            growth[subscribe] = (relay.resident() - before) / (peers - FEW)
            with_many = relay.join_rate()
    print(f"PUTs a second with {FEW} peers present: {with_few:,.0f}")
    print(f"PUTs a second with {peers:,} peers present: {with_many:,.0f}")
    print(f"PUTs a second on the way there: {filling:,.0f}")
    print(f"Bytes per peer with one stream: {growth[False]:,.0f}")
    print(f"Bytes per subscription: {(growth[True] - growth[False]) / (ROOM_SIZE - 1):,.0f}")


if __name__ == "__main__":
    main()
