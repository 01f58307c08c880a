"""Where a demonstration runs: a relay, on af_xdp in private namespaces or else on loopback."""
import contextlib
import ctypes
import json
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import control_socket

CLONE_NEWNET = 0x40000000
TIMEOUT = 20.0


class DemoError(Exception):
    pass


def run(*command: object, stdin: str = "") -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, input=stdin, text=True, capture_output=True)
    if done.returncode:
        raise DemoError(f"{' '.join(words)} failed:\n{done.stderr}")
    return done.stdout


def enter_new_namespace() -> str:
    """Returns a path to it. It has no name, so it ends with this process and its children."""
    if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    run("ip", "link", "set", "lo", "up")
    return f"/proc/{os.getpid()}/fd/{os.open('/proc/self/ns/net', os.O_RDONLY)}"


class Child:
    """A background program. It has its own session, so that Ctrl-C lets us stop it in order."""

    def __init__(self, name: str, directory: Path, command: list[object]) -> None:
        self.name = name
        self._log = directory / f"{name}.log"
        with open(self._log, "w") as log:
            self._popen = subprocess.Popen(
                ["setpriv", "--pdeathsig", "TERM", *map(str, command)], start_new_session=True,
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def check(self) -> None:
        if self._popen.poll() is not None:
            raise DemoError(f"{self.name} ended early:\n{self.log}")

    def wait_until(self, ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + TIMEOUT
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise DemoError(f"{self.name} did not start:\n{self.log}")
            time.sleep(0.02)

    def stop(self) -> int:
        self._popen.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._popen.wait(TIMEOUT)
        self._popen.kill()
        return self._popen.wait()


class Testbed(contextlib.ExitStack):
    """A context manager that stops every child and removes every file at its end."""

    def __init__(self, build: Path) -> None:
        super().__init__()
        self.build = build
        self.directory = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="twinhop-")))
        self.children: list[Child] = []
        self.peer_ip = "127.0.0.1"
        self.relay_address = ""
        self.sections: dict[str, object] = {}  # more of the relay's configuration
        self._control = self.directory / "control.sock"

    def spawn(self, name: str, *command: object) -> Child:
        child = Child(name, self.directory, list(command))
        self.children.append(child)
        self.callback(child.stop)
        return child

    def stop_children(self) -> None:
        while self.children:
            child = self.children.pop()
            if child.stop():
                raise DemoError(f"{child.name} did not stop cleanly:\n{child.log}")

    @staticmethod
    def free_address(ip: str) -> tuple[str, int]:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind((ip, 0))
            return ip, probe.getsockname()[1]

    def start_relay(self) -> str:
        """Starts twinhopd on the best port to be had, and returns a description of that port."""
        if os.geteuid() != 0:
            print("Not root, so no DPDK port: falling back to udp on loopback.")
        else:
            try:
                self._start_on_veth()
                return "DPDK af_xdp on veth, in private namespaces"
            except (OSError, DemoError) as error:
                print(f"{error}\naf_xdp does not work here: falling back to udp on loopback.")
                while self.children:
                    self.children.pop().stop()
        self.start_on_loopback()
        return "kernel UDP sockets on loopback"

    def start_on_loopback(self) -> None:
        self._start("%s:%d" % self.free_address("127.0.0.1"), {"driver": "udp"})

    def api(self, method: str, path: str, body: object = None) -> Any:
        try:
            return control_socket.request(self._control, method, path, body, timeout=TIMEOUT)
        except control_socket.ControlError as error:
            raise DemoError(error) from error

    def _start_on_veth(self) -> None:
        relay_namespace = enter_new_namespace()
        enter_new_namespace()
        on_relay_host = "nsenter", f"--net={relay_namespace}"
        run("ip", "-batch", "-", stdin=f"""
            link add name peers type veth peer name relay netns {relay_namespace}
            address add 10.77.0.2/24 dev peers
            link set peers up
            """)
        run(*on_relay_host, "ip", "link", "set", "relay", "up")
        self._start("10.77.0.1:5004", {"driver": "dpdk", "device": "net_af_xdp0,iface=relay"},
                    *on_relay_host)
        self.peer_ip = "10.77.0.2"

    def _start(self, address: str, port: dict[str, str], *wrapper: str) -> None:
        config = self.directory / "twinhop.yaml"
        config.write_text(json.dumps({"port": {**port, "listen": address},
                                      "control": {"socket": str(self._control)},
                                      "state_dir": str(self.directory / "state"),
                                      **self.sections}))
        relay = self.spawn("twinhopd", *wrapper, self.build / "app/twinhopd/twinhopd",
                           "--config", config)
        relay.wait_until(self._forwards)
        self.relay_address = address

    def _forwards(self) -> bool:
        try:
            return bool(self.api("GET", "/v1/status")["link_up"])
        except (OSError, DemoError):
            return False
