#!/usr/bin/python3
"""Finds the highest packet rate that a relay on one core forwards with under 0.1% loss.

Each stream has one subscriber with another key, and a sample of the output is opened with that key.
A packet that takes over 50 ms counts as lost, so that a deep queue cannot pass for speed. The delay
is that of the whole way from the generator through the relay and back.

By default it compares relays across a veth pair in private network namespaces, which needs root
and two cores. On veth a packet's receive interrupt runs on the core that sent it, for both sides.
rtpengine is Debian's rtpengine-daemon, in userspace.

To load a twinhopd on another host instead, forward its control socket, as with
`ssh -N -L /tmp/relay.sock:/run/twinhop/control.sock HOST`, and give --remote.
"""
import argparse
import contextlib
import dataclasses
import ipaddress
import json
import operator
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import testbed
from relays import Failure, Relay, Twinhop

LOSS_LIMIT = 0.001
LATE_MS = 50
FIRST_RATE = 40_000
LIGHT_RATE = 5_000
BISECTIONS = 4
SEND_PORT, RECEIVE_PORT = 6000, 6002


@dataclasses.dataclass
class Trial:
    rate: float
    planned: int
    sent: int
    received: int
    late: int
    own_drops: int
    verified: int
    p50_us: float
    p99_us: float
    cpu_ns: int  # the relay's; 0 if it is remote

    @property
    def loss(self) -> float:
        return 1 - self.received / max(self.sent, 1)

    @property
    def generator_limited(self) -> bool:
        """It fell short of the rate, or dropped packets itself, while the relay lost too few."""
        behind = self.sent < 0.99 * self.planned or self.own_drops > 0
        return behind and self.loss - self.own_drops / max(self.sent, 1) < LOSS_LIMIT

    @property
    def passed(self) -> bool:
        return self.loss < LOSS_LIMIT and not self.generator_limited


@dataclasses.dataclass
class Bench:
    name: str
    relay: Relay
    pid: int | None
    local_ip: str
    options: argparse.Namespace

    def cpu_ns(self) -> int:
        """Of all the relay's threads, with the interrupts that ran in their time."""
        tasks = Path(f"/proc/{self.pid}/task").glob("*/schedstat") if self.pid else ()
        return sum(int(task.read_text().split()[0]) for task in tasks)

    def generate(self, plan: dict[str, Any]) -> Trial:
        with subprocess.Popen([self.options.build / "bench/wire/twinhop-load"], text=True,
                              stdin=subprocess.PIPE, stdout=subprocess.PIPE) as generator:
            assert generator.stdin and generator.stdout
            with generator.stdin:
                json.dump(plan, generator.stdin)
            lines = [(line, self.cpu_ns()) for line in generator.stdout]
        if generator.returncode != 0:
            raise Failure(f"twinhop-load failed on {self.name}")
        (_, start), (_, stop), (counts, _) = lines
        return Trial(rate=plan["rate"], cpu_ns=stop - start, **json.loads(counts))

    def trial(self, rate: float, burst: int) -> Trial:
        source = self.local_ip, SEND_PORT
        # With one address for all, as on a remote run, GSO can join different subscribers' packets.
        sinks = [str(testbed.SINKS[1 + number]) if self.pid else self.local_ip
                 for number in range(self.options.streams)]
        receive_at = "0.0.0.0" if self.pid else self.local_ip, RECEIVE_PORT
        with contextlib.ExitStack() as calls:
            streams = [
                calls.enter_context(self.relay.call(ssrc, source, (sink, RECEIVE_PORT)))._asdict()
                for ssrc, sink in enumerate(sinks, 1000)]
            trial = self.generate({
                "rate": rate, "seconds": self.options.seconds, "payload": self.options.payload,
                "burst": burst, "late_ms": LATE_MS, "send_from": source, "receive_at": receive_at,
                "send_suite": self.relay.send_suite, "receive_suite": self.relay.receive_suite,
                "gso": not self.options.no_gso, "gro": self.options.gro, "streams": streams})
        print(f"{self.name}: {rate:9,.0f} packets/s, sent {trial.sent / trial.planned:6.1%}, "
              f"lost {trial.loss:7.2%}", file=sys.stderr)
        return trial

    def attempt(self, rate: float) -> Trial:
        """Each rate gets two tries, as one hiccup of the host costs more than 0.1%."""
        trial = self.trial(rate, self.options.burst)
        return trial if trial.passed else self.trial(rate, self.options.burst)

    def search(self) -> tuple[Trial, Trial]:
        """The fastest trial that passed, and the slowest that did not."""
        best, limit = None, self.attempt(FIRST_RATE)
        while limit.passed:
            best, limit = limit, self.attempt(2 * limit.rate)
        for _ in range(BISECTIONS):
            trial = self.attempt(((best.rate if best else 0) + limit.rate) / 2)
            best, limit = (trial, limit) if trial.passed else (best, trial)
        if not best:
            raise Failure(f"{self.name} loses {limit.loss:.1%} even at {limit.rate:.0f} packets/s")
        return best, limit

    def measure(self) -> dict[str, Any]:
        light = self.trial(LIGHT_RATE, burst=1)
        if light.received == 0:
            raise Failure(f"no packet came back from {self.name}")
        best, limit = self.search()
        return {"relay": self.name, "pps": round(best.rate), "loss": best.loss,
                "cpu_ns_per_packet": round(best.cpu_ns / best.received) if self.pid else None,
                "p50_us": best.p50_us, "p99_us": best.p99_us, "light_p50_us": light.p50_us,
                "light_p99_us": light.p99_us, "verified": best.verified,
                "generator_gso": not self.options.no_gso, "generator_gro": self.options.gro,
                "limit": "generator" if limit.generator_limited else "relay"}


def median(rounds: list[dict[str, Any]]) -> dict[str, Any]:
    """The round with the median rate; of two in the middle, the slower."""
    return sorted(rounds, key=operator.itemgetter("pps"))[(len(rounds) - 1) // 2]


def measure_local(options: argparse.Namespace) -> list[dict[str, Any]]:
    cpus = sorted(os.sched_getaffinity(0))
    if len(cpus) < 2:
        raise Failure("the relay and the generator need a core each")
    os.sched_setaffinity(0, cpus[:1])
    # The relays and the generator inherit this, and so lose less time to the rest of the host.
    with contextlib.suppress(PermissionError):
        os.nice(-20)
    programs = {name: options.build / "app/twinhopd/twinhopd"
                for name in options.relay or testbed.NAMES}
    if "rtpengine" in programs and not shutil.which("rtpengine"):
        print("rtpengine: skipped, as rtpengine-daemon is not installed", file=sys.stderr)
        del programs["rtpengine"]
    if options.baseline:
        programs["baseline"] = options.baseline
    results: dict[str, list[dict[str, Any]]] = {name: [] for name in programs}
    for _ in range(options.rounds):
        for name, program in programs.items():
            with testbed.started(name, program, cpus[1]) as (relay, pid):
                bench = Bench(name, relay, pid, testbed.GENERATOR_IP, options)
                results[name].append(bench.measure())
    return [median(rounds) for rounds in results.values()]


def measure_remote(options: argparse.Namespace) -> list[dict[str, Any]]:
    control_socket, relay_ip, port, local_ip = options.remote
    relay = Twinhop(control_socket, (str(ipaddress.ip_address(relay_ip)), int(port)))
    bench = Bench("remote", relay, None, local_ip, options)
    return [median([bench.measure() for _ in range(options.rounds)])]


def print_table(results: list[dict[str, Any]]) -> None:
    row = "{:<10} {:>10} {:>13} {:>16} {:>16}  {}".format
    print(row("relay", "packets/s", "CPU ns/packet", "p50/p99 us", f"at {LIGHT_RATE:,}/s", "limit"))
    for result in results:
        print(row(result["relay"], f"{result['pps']:,}", result["cpu_ns_per_packet"] or "-",
                  f"{result['p50_us']:.0f} / {result['p99_us']:.0f}",
                  f"{result['light_p50_us']:.0f} / {result['light_p99_us']:.0f}", result["limit"]))
    rates = {result["relay"]: result["pps"] for result in results}
    others = {name: rates.pop(name) for name in ("rtpengine", "baseline") if name in rates}
    for other, other_rate in others.items():
        for name, rate in rates.items():
            print(f"twinhopd on {name}: {rate / other_rate:.1f} times {other}")
    if results:
        print(f"The generator sent {'with' if results[0]['generator_gso'] else 'without'} GSO, "
              f"and received {'with' if results[0]['generator_gro'] else 'without'} GRO.")
    if any(result["limit"] == "generator" for result in results):
        print("Where the generator is the limit, the relay may go faster and need less CPU.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--relay", action="append", choices=testbed.NAMES,
                       help="measure only this one; may be repeated")
    where.add_argument("--remote", nargs=4, metavar=("SOCKET", "RELAY_IP", "PORT", "LOCAL_IP"))
    parser.add_argument("--build", type=Path, default=Path(__file__).parents[2] / "build",
                        help="the build directory")
    parser.add_argument("--payload", type=int, default=160, help="bytes (%(default)s)")
    parser.add_argument("--streams", type=int, default=100, help="(%(default)s)")
    parser.add_argument("--burst", type=int, default=16,
                        help="packets of one stream that are sent together (%(default)s)")
    parser.add_argument("--no-gso", action="store_true",
                        help="send a burst as separate datagrams, and not as one GSO message")
    parser.add_argument("--gro", action="store_true",
                        help="receive with GRO, so that veth need not cut up the relay's messages")
    parser.add_argument("--baseline", type=Path, metavar="TWINHOPD",
                        help="also measure this twinhopd on udp, under the same load")
    parser.add_argument("--rounds", type=int, default=1,
                        help="searches for each relay, in turn; the median counts (%(default)s)")
    parser.add_argument("--seconds", type=float, default=1, help="for each trial (%(default)s)")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    if not 0 < options.streams < testbed.SINKS.num_addresses:
        parser.error(f"--streams must be 1 to {testbed.SINKS.num_addresses - 1}")
    if options.baseline and options.remote:
        parser.error("--baseline cannot be used with --remote")
    try:
        results = measure_remote(options) if options.remote else measure_local(options)
    except (Failure, OSError, ValueError, subprocess.CalledProcessError) as error:
        sys.exit(f"wire.py: {error}")
    if options.json:
        print(json.dumps(results, indent=2))
    else:
        print_table(results)


if __name__ == "__main__":
    main()
