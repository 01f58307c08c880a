"""A real WebRTC stack, in a process of its own, as a WHIP or WHEP client.

A program in clients/ takes its role, its video codec and, to open a data channel, "data". It prints
a line of JSON with its offer, reads the answer from standard input, and then keeps printing how
many frames of each kind it has decoded.
"""
import json
import re
import subprocess
from pathlib import Path

from .process import TIMEOUT, wait_until
from .webrtc import counters, mint, request, wait_for_counters


class RealClient:
    """stack: aiortc or gstreamer. It starts at once, so that several can load side by side."""

    def __init__(self, relay, stack, role, codec, *extras):
        relay.lab.network.require_root()  # Neither stack gathers a candidate on loopback.
        self.relay, self.role = relay, role
        self.process = relay.lab.spawn(
            "/usr/bin/python3", "-B", Path(__file__).parent / "clients" / f"with_{stack}.py", role,
            codec, *extras, stdin=subprocess.PIPE)

    def _latest(self):
        assert self.process.running, self.process.log
        lines = re.findall(r"^(\{.*\})\n", self.process.log, re.M)
        return json.loads(lines[-1]) if lines else {}

    def connect(self, without=None):
        """`without` names an attribute that is taken out of the offer."""
        self.offer = wait_until(self._latest, "the offer", 3 * TIMEOUT)["offer"]
        if without:
            self.offer = re.sub(f"a={without}.*\n", "", self.offer)
        before = counters(self.relay)["handshakes"]
        path = f"/{'whip' if self.role == 'publish' else 'whep'}/room/camera"
        answer = request(self.relay, "POST", path, self.offer.encode(),
                         mint(self.relay, self.role)["token"])
        print(self.offer, answer.body.decode(), sep="\n")
        assert answer.status == 201
        with self.process.popen.stdin as pipe:
            pipe.write(answer.body)
        wait_for_counters(self.relay, handshakes=before + 1)
        return self

    def decoded(self, kind):
        return self._latest().get(kind, 0)

    def play(self, frames, kinds=("audio", "video")):
        """Waits until it has decoded that many more frames of each kind."""
        targets = {kind: self.decoded(kind) + frames for kind in kinds}
        wait_until(lambda: all(self.decoded(kind) >= targets[kind] for kind in kinds),
                   lambda: f"{targets} frames, but there are {self._latest()}")
