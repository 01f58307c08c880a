"""A three-party call under double SRTP, with every packet verified, then a quick benchmark.

Each party is a `twinhop endpoint`. This script plays their cameras and screens: it gives plain RTP
to one endpoint, and expects exactly those bytes from the other two.
"""
import argparse
import json
import os
import select
import signal
import socket
import struct
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from demo_testbed import TIMEOUT, DemoError, Testbed, run

NAMES = "alice", "bob", "carol"
WORKLOAD = "meeting"
# A slow machine slows the senders down instead of overflowing a socket.
MOST_IN_FLIGHT = 64


@dataclass
class Stream:
    ssrc: int
    payload_type: int
    payload_bytes: int
    per_second: int
    sent: int = 0

    def next_packet(self) -> bytes:
        """SEQ starts high: the relay then renumbers, so each OHB is updated, and it rolls over."""
        self.sent += 1
        return struct.pack("!BBHII", 0x80, self.payload_type, (65000 + self.sent) % 65536,
                           90 * self.sent % 2**32, self.ssrc) + os.urandom(self.payload_bytes)


class Party:
    def __init__(self, name: str, first_ssrc: int) -> None:
        self.name = name
        self.streams = [Stream(first_ssrc, 111, 160, 50), Stream(first_ssrc + 1, 96, 1200, 1000)]
        self.expected: set[bytes] = set()
        self.verified = 0
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.input = Testbed.free_address("127.0.0.1")

    def fileno(self) -> int:
        return self.socket.fileno()

    def join(self, testbed: Testbed, tool: Path) -> None:
        address = "%s:%d" % testbed.free_address(testbed.peer_ip)
        peer = json.loads((testbed.directory / f"{self.name}.relay.json").read_text())
        testbed.api("PUT", f"/v1/rooms/demo/peers/{self.name}",
                    {**peer, "address": address, "subscribe": "all"})
        endpoint = testbed.spawn(
            self.name, tool, "endpoint", "send", "--keys", testbed.directory / f"{self.name}.keys",
            "--relay", testbed.relay_address, "--bind", address, "--from", "%s:%d" % self.input,
            "--to", "%s:%d" % self.socket.getsockname(), "--original-header")
        endpoint.wait_until(lambda: "endpoint: ready" in endpoint.log)

    def verify_one(self) -> None:
        packet = self.socket.recv(2048)
        if packet not in self.expected:
            raise DemoError(f"{self.name} got a packet that is changed, repeated or not its own")
        self.expected.remove(packet)
        self.verified += 1


class Call:
    def __init__(self, testbed: Testbed) -> None:
        self.testbed = testbed
        self.parties = [Party(name, 1000 * number) for number, name in enumerate(NAMES, 1)]
        tool = testbed.build / "app/twinhop/twinhop"
        # These keys end with the demonstration, and so should the endpoints' ledger of them.
        os.environ["STATE_DIRECTORY"] = str(testbed.directory)
        run(tool, "keygen", "--out", testbed.directory,
            *(f"{party.name}={','.join(str(stream.ssrc) for stream in party.streams)}"
              for party in self.parties))
        for party in self.parties:
            party.join(testbed, tool)

    @property
    def in_flight(self) -> int:
        return sum(len(party.expected) for party in self.parties)

    def run(self, seconds: int) -> None:
        print(f"{'':4}{'relay in/s':>12}{'relay out/s':>13}{'Mbit/s out':>12}{'dropped':>9}"
              + "".join(f"{name + ' verified':>16}" for name in NAMES))
        start = then = time.monotonic()
        before = self.testbed.api("GET", "/v1/stats")
        for second in range(1, seconds + 1):
            while (now := time.monotonic()) < start + second:
                self._send_what_is_due(now - start)
                self._receive()
            stats = self.testbed.api("GET", "/v1/stats")
            rx, tx, tx_bytes = ((stats[name] - before[name]) / max(now - then, 1e-3)
                                for name in ("rx_packets", "tx_packets", "tx_bytes"))
            # The kernel's own IPv6 chatter reaches a DPDK port too, and counts as foreign.
            dropped = sum(stats["drops"].values()) - stats["drops"]["foreign"]
            print(f"{second:2} s{rx:12,.0f}{tx:13,.0f}{tx_bytes * 8e-6:12.1f}{dropped:9,}"
                  + "".join(f"{party.verified:16,}" for party in self.parties), flush=True)
            then, before = now, stats
            for child in self.testbed.children:
                child.check()

    def finish(self) -> int:
        """Waits for what is on its way, and returns how many packets were verified."""
        deadline = time.monotonic() + TIMEOUT
        while self.in_flight:
            if time.monotonic() > deadline:
                raise DemoError(f"{self.in_flight} packets never arrived")
            self._receive()
        return sum(party.verified for party in self.parties)

    def _send_what_is_due(self, elapsed: float) -> None:
        for sender in self.parties:
            for stream in sender.streams:
                if stream.sent < elapsed * stream.per_second and self.in_flight < MOST_IN_FLIGHT:
                    packet = stream.next_packet()
                    sender.socket.sendto(packet, sender.input)
                    for receiver in self.parties:
                        if receiver is not sender:
                            receiver.expected.add(packet)

    def _receive(self) -> None:
        for party in select.select(self.parties, [], [], 0.0005)[0]:
            party.verify_one()


def show_call(build: Path, seconds: int) -> None:
    with Testbed(build) as testbed:
        port = testbed.start_relay()
        status = testbed.api("GET", "/v1/status")
        print(f"\ntwinhopd {status['version']}: {port}; "
              f"{status['crypto_driver']} on {status['instruction_set']}")
        print("Three parties send audio and video. The relay holds only their outer keys.\n")
        call = Call(testbed)
        call.run(seconds)
        verified = call.finish()
        testbed.stop_children()
    print(f"\nAll {verified:,} packets arrived, each the same to the bit as it was sent.")


def show_speed(build: Path) -> None:
    # Debian's libsrtp is built on NSS, which is no fair baseline.
    flags = ["--quick", "--no-libsrtp", "--workload", WORKLOAD]
    print("\nMeasuring one core: twinhop-bench", *flags, flush=True)
    results = json.loads(run(build / "bench/twinhop-bench", "--json", *flags))
    ours = next(result for result in results if result["engine"] == "twinhop")
    names = {"twinhop": "the relay", "floor": "its cipher alone"}
    for result in results:
        print(f"  {names[result['engine']]:18}{result['pps']:12,.0f} packets/s")
    print(f"\nThis machine: {ours['pps']:,.0f} packets per second ({ours['gbps']:.1f} Gbit/s) "
          "on one core, on an in-memory port.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="the build directory")
    parser.add_argument("--seconds", type=int, default=6, help="the length of the call")
    arguments = parser.parse_args()
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.default_int_handler)
    try:
        show_call(arguments.build.resolve(), arguments.seconds)
        show_speed(arguments.build.resolve())
    except (DemoError, OSError) as error:
        print(f"demo: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nInterrupted; everything is cleaned up.", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
