"""`twinhop keygen` and `twinhop endpoint`, as a participant runs them."""
import json
import os
import tempfile

from .api import peer_path
from .network import join_address
from .process import program, wait_until

# Every program that a test starts inherits this, so no endpoint keeps its ledger in the real home.
_STATE_HOME = tempfile.TemporaryDirectory(prefix="twinhop-ledger-")
os.environ["XDG_STATE_HOME"] = _STATE_HOME.name
os.environ.pop("STATE_DIRECTORY", None)


def keygen(lab, *arguments):
    """Returns the directory with the key files."""
    directory = lab.new_directory("keys")
    lab.network.hub.run(program("twinhop"), "keygen", "--out", directory, *arguments)
    return directory


class Endpoint:
    """Joins `name` from the `keys` directory to the relay. Keyword arguments go into its spec."""

    def __init__(self, relay, /, keys, name, room="room", host=None, **spec):
        self.relay, self.lab = relay, relay.lab
        self.host = host or self.lab.network.hub
        self.key_file = keys / f"{name}.keys"
        self.path = peer_path(room, name)
        self.address = join_address(self.host.ips[relay.family], self.lab.free_port())
        spec = {**json.loads((keys / f"{name}.relay.json").read_text()),
                "address": self.address, **spec}
        self.spec = {key: value for key, value in spec.items() if value is not None}
        self.process = None
        self._environment = None
        self._counters = keys / f"{name}.counters"
        relay.api.put(self.path, self.spec)

    def start(self, command, *arguments):
        """`command` is send or receive; the keys and the hop's addresses are filled in."""
        with open(self._counters, "w") as counters:
            self.process = self.lab.spawn(
                program("twinhop"), "endpoint", command, "--keys", self.key_file,
                "--relay", self.relay.listen, "--bind", self.address, *arguments, stdout=counters,
                host=self.host, env=self._environment)
        wait_until(lambda: "endpoint: ready" in self.process.log or not self.process.running,
                   "the endpoint to start")
        assert self.process.running, self.process.log
        return self

    def lose_state(self):
        """The next run is as on another machine, with nothing but the key file."""
        self.key_file.with_suffix(".keys.state").unlink()
        self._environment = {**os.environ, "XDG_STATE_HOME": str(self.lab.new_directory("home"))}

    def wait_for_log(self, text):
        wait_until(lambda: text in self.process.log, lambda: f"{text!r} in {self.process.log!r}")

    def stop(self):
        """Returns its counters, without the drops that are zero."""
        assert self.process.stop() == 0
        counters = json.loads(self._counters.read_text())
        return {**counters, "drops": {key: n for key, n in counters["drops"].items() if n}}
