"""Starts a relay on one core, in a private network namespace at the far end of a veth pair."""
import contextlib
import ctypes
import ipaddress
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from relays import TIMEOUT, Failure, Relay, Rtpengine, Twinhop

GENERATOR_IP = "10.78.0.2"
RELAY_IP = "10.78.0.1"
# The generator takes all of these, so that each subscriber has an address of its own.
SINKS = ipaddress.ip_network("10.79.0.0/16")
RELAY_MAC = "02:78:00:00:00:01"
NAMES = ("af_xdp", "udp", "rtpengine")
_CLONE_NEWNET = 0x40000000


def _leave_network() -> None:
    """Moves this process into a new, empty namespace; the old one ends with its last process."""
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET) != 0:
        raise Failure(f"network namespaces need root: {os.strerror(ctypes.get_errno())}")


def _ip(*lines: str) -> None:
    subprocess.run(["ip", "-batch", "-"], input="\n".join(lines), text=True, check=True)


def _twinhopd(name: str, twinhopd: Path, directory: Path) -> tuple[Relay, list[str]]:
    relay = Twinhop(str(directory / "control.sock"), (RELAY_IP, 5004))
    port = {"driver": "dpdk", "device": "net_af_xdp0,iface=eth0", "gateway": GENERATOR_IP}
    config = directory / "twinhop.yaml"
    # JSON is YAML too.
    config.write_text(json.dumps({
        "port": {**(port if name == "af_xdp" else {"driver": "udp"}), "listen": f"{RELAY_IP}:5004"},
        "control": {"socket": relay.socket_path}, "state_dir": str(directory / "state")}))
    return relay, [str(twinhopd), "--config", str(config)]


def _rtpengine() -> tuple[Relay, list[str]]:
    # Table -1 keeps it from the kernel module.
    return Rtpengine((RELAY_IP, 2223)), [
        "rtpengine", "--config-file=none", "--table=-1", f"--interface={RELAY_IP}",
        f"--listen-ng={RELAY_IP}:2223", "--num-threads=1", "--foreground", "--log-stderr",
        "--log-level=3", "--delete-delay=0"]


def _wait_until_ready(relay: Relay, process: "subprocess.Popen[bytes]", log: Path) -> None:
    deadline = time.monotonic() + TIMEOUT
    while not relay.ready():
        if process.poll() is not None or time.monotonic() > deadline:
            raise Failure(f"the relay did not start:\n{log.read_text(errors='replace')}")
        time.sleep(0.05)


@contextlib.contextmanager
def started(name: str, twinhopd: Path, cpu: int) -> Iterator[tuple[Relay, int]]:
    """Gives the relay and its process id. The caller stays in the generator's namespace."""
    with contextlib.ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="twinhop-wire-")))
        relay, command = (_rtpengine() if name == "rtpengine"
                          else _twinhopd(name, twinhopd, directory))

        _leave_network()
        relay_side = stack.enter_context(open("/proc/self/ns/net", "rb"))
        relay_path = f"/proc/{os.getpid()}/fd/{relay_side.fileno()}"
        _leave_network()
        _ip(f"link add eth0 type veth peer name eth0 address {RELAY_MAC} netns {relay_path}",
            f"address add {GENERATOR_IP}/24 dev eth0", "link set eth0 up", "link set lo up",
            f"route add local {SINKS} dev lo",
            f"neighbour add {RELAY_IP} lladdr {RELAY_MAC} dev eth0")
        inside = ["nsenter", f"--net={relay_path}"]
        subprocess.run([*inside, "ip", "link", "set", "eth0", "up"], check=True)
        if name != "af_xdp":
            subprocess.run([*inside, "ip", "address", "add", f"{RELAY_IP}/24", "dev", "eth0"],
                           check=True)
            subprocess.run([*inside, "ip", "route", "add", str(SINKS), "via", GENERATOR_IP],
                           check=True)

        log = directory / "log"
        process = stack.enter_context(subprocess.Popen(
            [*inside, "taskset", "-c", str(cpu), "setpriv", "--pdeathsig", "KILL", *command],
            stdout=stack.enter_context(log.open("wb")), stderr=subprocess.STDOUT))
        stack.callback(process.terminate)
        _wait_until_ready(relay, process, log)
        yield relay, process.pid
