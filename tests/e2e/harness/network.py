"""Private hosts on one bridge.

A host is a network namespace with no name: it lasts as long as our descriptor and the processes in
it, so not even a killed test run leaves one behind. Without root, every host is this machine and
every address is loopback.
"""
import contextlib
import ctypes
import os
import socket
import subprocess

import pytest

from .process import TIMEOUT, wait_until

_CLONE_NEWNET = 0x40000000
_SO_RCVBUFFORCE = 33
_OWN_NAMESPACE = "/proc/thread-self/ns/net"
_libc = ctypes.CDLL(None, use_errno=True)


def _check(result):
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@contextlib.contextmanager
def _returning_home():
    home = os.open(_OWN_NAMESPACE, os.O_RDONLY)
    try:
        yield
    finally:
        _check(_libc.setns(home, _CLONE_NEWNET))
        os.close(home)


def join_address(ip, port):
    return f"[{ip}]:{port}" if ":" in ip else f"{ip}:{port}"


class Host:
    """`ips` maps the family, 4 or 6, to its address on the bridge."""

    def __init__(self, private):
        self.ips = {4: "127.0.0.1", 6: "::1"}
        self.bridge_port = None
        self._fd = None
        if private:
            with _returning_home():
                _check(_libc.unshare(_CLONE_NEWNET))
                self._fd = os.open(_OWN_NAMESPACE, os.O_RDONLY)
            self.sysctl("net.ipv6.conf.default.accept_dad", 0)
            self.ip("link set lo up")

    @property
    def path(self):
        """What `ip link ... netns` takes."""
        return f"/proc/{os.getpid()}/fd/{self._fd}"

    @contextlib.contextmanager
    def entered(self):
        """Sockets and processes that this thread makes meanwhile belong to the host."""
        if self._fd is None:
            yield
            return
        with _returning_home():
            _check(_libc.setns(self._fd, _CLONE_NEWNET))
            yield

    def run(self, *command, check=True, input="", timeout=TIMEOUT, **options):
        """subprocess.run on this host, with text output captured."""
        with self.entered():
            done = subprocess.run([str(word) for word in command], input=input, text=True,
                                  capture_output=True, timeout=timeout, **options)
        assert not check or done.returncode == 0, f"{command}: {done.stderr}"
        return done

    def ip(self, *lines):
        self._require_private()
        return self.run("ip", "-batch", "-", input="\n".join(lines) + "\n").stdout

    def nft(self, script):
        self._require_private()
        return self.run("nft", "-f", "-", input=script).stdout

    def sysctl(self, name, value):
        self._require_private()
        with self.entered(), open("/proc/sys/" + name.replace(".", "/"), "w") as file:
            file.write(str(value))

    def socket(self, ip, port=0):
        """A bound UDP socket with room for many thousands of packets."""
        with self.entered():
            made = socket.socket(socket.AF_INET6 if ":" in ip else socket.AF_INET,
                                 socket.SOCK_DGRAM)
        option = socket.SO_RCVBUF if self._fd is None else _SO_RCVBUFFORCE
        made.setsockopt(socket.SOL_SOCKET, option, 32 << 20)
        made.bind((ip, port))
        return made

    def wait_for_udp_port(self, port):
        """Waits until some program has bound it."""
        wait_until(lambda: self.run("ss", "-Huan", f"sport = :{port}").stdout, f"port {port}")

    def close(self):
        if self._fd is not None:
            os.close(self._fd)

    def _require_private(self):
        if self._fd is None:
            pytest.skip("network namespaces need root")


class Network:
    """`hub` has the bridge br0, at 10.77.0.1/24 and fd77::1/64. Peers live there by default."""

    def __init__(self):
        self.private = os.geteuid() == 0
        self.hub = Host(self.private)
        self._hosts = [self.hub]
        if self.private:
            self.hub.ips = self._ips(1)
            self.hub.ip("link add name br0 address 02:77:00:00:00:01 type bridge mcast_snooping 0",
                        *self._address_lines(self.hub, "br0"), "link set br0 up")

    def require_root(self):
        if not self.private:
            pytest.skip("network namespaces need root")

    def bare_host(self):
        """A host with only loopback, for `connect`."""
        self.require_root()
        self._hosts.append(Host(private=True))
        return self._hosts[-1]

    def host(self, addressed=True, queues=1):
        """A host whose eth0 is on the bridge. Unless `addressed`, its kernel does not own `ips`."""
        if not self.private:
            return self.hub
        host = self.bare_host()
        number = len(self._hosts)
        host.ips = self._ips(number)
        host.bridge_port = f"port{number}"
        self.connect(self.hub, host.bridge_port, host, "eth0", queues)
        self.hub.ip(f"link set {host.bridge_port} master br0")
        # Taps and loss rules must see datagrams as on a wire, and veth passes GSO messages whole.
        host.run("ethtool", "-K", "eth0", "tx-udp-segmentation", "off")
        if addressed:
            host.ip(*self._address_lines(host, "eth0"))
        wait_until(lambda: "state forwarding" in self.hub.run(
            "bridge", "link", "show", "dev", host.bridge_port).stdout, "the bridge port")
        return host

    @staticmethod
    def connect(one, one_name, other, other_name, queues=1):
        """Joins two hosts by a veth pair, up and without addresses."""
        size = f"numrxqueues {queues} numtxqueues {queues}"
        one.ip(f"link add name {one_name} {size} type veth "
               f"peer name {other_name} {size} netns {other.path}", f"link set {one_name} up")
        other.ip(f"link set {other_name} up")
        for host, name in (one, one_name), (other, other_name):
            wait_until(lambda: "state UP" in host.ip(f"link show {name}"), f"{name} to come up")

    def close(self):
        for host in self._hosts:
            host.close()

    @staticmethod
    def _ips(number):
        return {4: f"10.77.0.{number}", 6: f"fd77::{number}"}

    @staticmethod
    def _address_lines(host, device):
        return (f"address add {host.ips[4]}/24 dev {device}",
                f"address add {host.ips[6]}/64 dev {device} nodad")
