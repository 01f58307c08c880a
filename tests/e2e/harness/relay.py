"""One twinhopd on a host of its own."""
import contextlib
import re
import signal
import socket

import yaml

from .api import Api, peer_path
from .network import join_address
from .peer import Peer
from .process import ROOT, program, wait_until
from .suites import DOUBLE_128, encode_key, new_key

_DROP_STAGES = dict(re.findall(r'X\(\w+,\s*"(\w+)",\s*(LINK|RX|TX),',
                               (ROOT / "lib/datapath/runtime/stats.h").read_text()))


def _dropped(stats, stage):
    return sum(count for reason, count in stats["drops"].items() if _DROP_STAGES[reason] == stage)


def _adds_up(stats):
    return (stats["rx_packets"] == stats["rx_accepted"] + _dropped(stats, "RX")
            and stats["tx_attempts"] == stats["tx_packets"] + _dropped(stats, "TX"))


class Relay:
    """Made by Lab.relay.

    driver: udp, af_xdp or af_packet. family: 4 or 6. queues: those of its veth, eth0.
    port: more keys for that section. Other keyword arguments are top-level keys of `config`, which
    is written out at each start and reload.
    """

    def __init__(self, lab, driver="udp", workers=1, family=4, queues=1, host=None, port=None,
                 executable=None, **config):
        if driver != "udp":
            lab.network.require_root()
        self.lab, self.driver, self.workers, self.family = lab, driver, workers, family
        self.executable = executable or program("twinhopd")
        self.host = host or lab.network.host(addressed=driver == "udp", queues=queues)
        self.port = 5004 if lab.network.private else lab.free_port()
        self.directory = lab.new_directory("relay")
        self.config_path = self.directory / "twinhop.yaml"
        self.state_dir = self.directory / "state"
        self.api = Api(self.directory / "control.sock")
        self.process = None
        self.datagrams_sent = 0  # by peers, since it started
        device = {"driver": "udp"} if driver == "udp" else {
            "driver": "dpdk", "device": f"net_{driver}0,iface=eth0"}
        self.config = {
            "port": {**device, "listen": self.listen, **(port or {})},
            "workers": workers,
            "control": {"socket": str(self.api.socket_path), **config.pop("control", {})},
            "state_dir": str(self.state_dir),
            **config,
        }

    @property
    def listen(self):
        return join_address(self.host.ips[self.family], self.port)

    def address_for(self, socket_family):
        return self.host.ips[6 if socket_family == socket.AF_INET6 else 4], self.port

    # Peers

    def peer(self, name, **options):
        """A Peer that the relay has not been told of."""
        return Peer(self, name, **options)

    def join(self, name, **options):
        """A Peer, declared by the API or, if the relay is not running, in `config`."""
        peer = self.peer(name, **options)
        if self.process:
            peer.put()
        else:
            room = self.config.setdefault("rooms", {}).setdefault(peer.room, {})
            room.setdefault("peers", {})[name] = peer.spec
        return peer

    def pair(self, a=None, b=None, **both):
        """Peer a, which publishes SSRC 1111, and b, which gets all. The dicts hold more options."""
        return (self.join("a", **{"publish": [{"ssrc": 1111}], **both, **(a or {})}),
                self.join("b", **{"subscribe": "all", **both, **(b or {})}))

    def link(self, other, here=None, there=None, room="room", suite=DOUBLE_128):
        """Makes two relays each other's peer "link". The dicts go into each one's peer object."""
        keys = [encode_key(new_key(suite)) for _ in range(2)]
        for relay, far, spec, (rx_key, tx_key) in ((other, self, there, keys),
                                                   (self, other, here, keys[::-1])):
            relay.api.put(peer_path(room, "link"), {
                "address": far.listen, "suite": suite, "rx_key": rx_key, "tx_key": tx_key,
                **(spec or {})})

    # The process

    def write_config(self):
        self.config_path.write_text(yaml.safe_dump(self.config, sort_keys=False))

    def spawn(self, *arguments, write_config=True, **popen):
        """Runs the daemon and returns the Process, for a start that is meant to fail."""
        if write_config:
            self.write_config()
        return self.lab.spawn(self.executable, "--config", self.config_path, *arguments,
                              host=self.host, **popen)

    def start(self, *arguments, **options):
        """`spawn`, then waits until it forwards."""
        self.process = self.spawn(*arguments, **options)
        self.datagrams_sent = 0
        wait_until(self._ready, "the relay to start")
        return self

    def stop(self):
        """Checks the counters, sends SIGTERM, and checks the exit."""
        try:
            assert self.process.running, f"the relay died: {self.process.popen.returncode}"
            wait_until(lambda: _adds_up(self.stats()), lambda: f"{self.stats()} to add up")
        finally:
            status = self._end(signal.SIGTERM)
        assert status == 0, f"the relay exited with {status}"

    def kill(self):
        assert self._end(signal.SIGKILL) == -signal.SIGKILL, "the relay had already died"

    def restart(self, crash=False):
        (self.kill if crash else self.stop)()
        self.start()

    def reload(self):
        self.write_config()
        self.process.popen.send_signal(signal.SIGHUP)

    @property
    def log(self):
        """Of the running daemon."""
        return self.process.log

    def wait_for_log(self, text):
        wait_until(lambda: text in self.log, f"{text!r} in the log")

    # Counters

    def stats(self):
        return self.api.get("/v1/stats")

    def drops(self):
        """The RX and TX drops that are not zero. The kernel's own chatter makes LINK ones vary."""
        return {reason: count for reason, count in self.stats()["drops"].items()
                if count and _DROP_STAGES[reason] != "LINK"}

    def wait_for(self, **at_least):
        """Waits for counters or drop reasons to reach these values, and returns the stats."""
        def reached():
            stats = self.stats()
            counts = {**stats, **stats["drops"]}
            return all(counts[name] >= value for name, value in at_least.items()) and stats
        return wait_until(reached, lambda: f"{at_least} in {self.stats()}")

    def sync(self):
        """Waits until all that peers have sent is dealt with. Not for a path that loses packets."""
        def settled():
            stats = self.stats()
            return stats["rx_packets"] >= self.datagrams_sent and _adds_up(stats) and stats
        return wait_until(settled, lambda: f"{self.datagrams_sent} datagrams in {self.stats()}")

    @contextlib.contextmanager
    def dropping(self, **expected):
        """Asserts that what peers send in the block causes exactly these drops."""
        self.sync()
        before = self.drops()
        yield
        self.sync()
        added = {reason: count - before.get(reason, 0) for reason, count in self.drops().items()}
        assert {reason: count for reason, count in added.items() if count} == expected

    def _ready(self):
        assert self.process.running, f"the relay did not start:\n{self.log}"
        with contextlib.suppress(OSError):
            return self.api.request("GET", "/v1/status").status == 200

    def _end(self, signal_number):
        process, self.process = self.process, None
        status = process.stop(signal_number)
        log = process.log
        for peer in self.lab.peers:
            for key in peer.keys:
                assert encode_key(key)[:20] not in log and key[:16].hex() not in log, "a logged key"
        return status
