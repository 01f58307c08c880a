"""A call under a double suite, whose viewers each have a link, an endpoint and an ffmpeg."""
import base64
import collections
import itertools
import re
import socket
import struct
import time
from typing import NamedTuple

from harness import DOUBLE_128, Endpoint, keygen, rtcp, wait_until
from harness.layer import Layer
from harness.scripted_relay import EXTENSIONS
from shaping import Downlink

ROOM = "double"
CODEC = "--codec", "96=vp8"
_ETH_P_ALL, _SO_RCVBUFFORCE, _SOL_PACKET, _PACKET_STATISTICS = 3, 33, 263, 6


class Figures(NamedTuple):
    """Of one viewer, over some seconds."""
    fps: float
    freeze_s: float  # the longest time without a frame
    widths: dict  # how many frames had each width
    kbps: int  # of all that passed its link, if that is shaped
    link_drops: int
    estimate_kbps: int


class Viewer:
    """ffmpeg decodes nothing between a lost VP8 frame and the next keyframe, so a fault shows."""

    def __init__(self, call, name, kbps):
        lab, self.kbps = call.relay.lab, kbps
        host, port = lab.network.host(), lab.free_port()
        self.link = kbps and Downlink(lab, host, kbps)
        sdp = lab.directory / f"{name}.sdp"
        sdp.write_text(f"v=0\nc=IN IP4 127.0.0.1\nm=video {port} RTP/AVP 96\n"
                       "a=rtpmap:96 VP8/90000\n")
        # Each frame is logged with the time of its decoding.
        self.decoder = lab.spawn(
            "ffmpeg", "-nostdin", "-nostats", "-protocol_whitelist", "file,udp,rtp", "-threads", 1,
            "-probesize", 32, "-max_delay", 1_000_000, "-i", sdp, "-fps_mode", "passthrough",
            "-vf", "settb=AVTB,setpts=RTCTIME,showinfo=checksum=0", "-autoscale", 0, "-f", "null",
            "-", host=host)
        host.wait_for_udp_port(port)
        self.endpoint = Endpoint(call.relay, call.keys, name, ROOM, host, subscribe="all").start(
            "receive", "--to", f"127.0.0.1:{port}", *EXTENSIONS, *CODEC, "--layers", call.layers)

    @property
    def state(self):
        return self.endpoint.relay.api.get(self.endpoint.path)["state"]

    def frames(self):
        """The time and the width of each frame that has been decoded."""
        return [(int(at) / 1e6, int(width)) for at, width in
                re.findall(r" pts: *(\d+) .* s:(\d+)x", self.decoder.log)]

    def wait_for_width(self, width, timeout=20):
        wait_until(lambda: width in dict(self.frames()[-1:]).values() or time.sleep(0.2),
                   lambda: f"a width of {width}: {self.state}", timeout)

    def begin(self):
        self._start, self._before = time.time(), self._link_counters()

    def figures(self):
        """Since `begin`."""
        end, link = time.time(), self._link_counters()
        frames = [frame for frame in self.frames() if self._start <= frame[0] <= end]
        times = [self._start, *(at for at, _ in frames), end]
        made = Figures(
            fps=round(len(frames) / (end - self._start), 1),
            freeze_s=round(max(after - before for before, after in itertools.pairwise(times)), 2),
            widths=dict(collections.Counter(width for _, width in frames)),
            kbps=round((link["bytes"] - self._before["bytes"]) / 125 / (end - self._start)),
            link_drops=link["drops"] - self._before["drops"],
            estimate_kbps=self.state.get("estimate_bps", 0) // 1000)
        print(f"link of {self.kbps or 'unlimited'} kbit/s: {made}")
        return made

    def _link_counters(self):
        return self.link.counters() if self.link else {"bytes": 0, "drops": 0}


class Call:
    """Alice's endpoint takes the layers `ssrcs` at `input`, which is a port of the hub."""

    def __init__(self, relay, ssrcs, *alice_options):
        self.relay, lab = relay, relay.lab
        lab.network.require_root()
        self.layers = "+".join(map(str, ssrcs))
        self.keys = keygen(lab, "--adaptive", f"alice={self.layers}", "bob", "carol", "dave")
        self._names = iter(["bob", "carol", "dave"])
        with lab.network.hub.entered():
            self._tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        lab.cleanup.enter_context(self._tap)
        self._tap.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 256 << 20)
        self._tap.bind((relay.host.bridge_port, _ETH_P_ALL))
        self._tap.setblocking(False)
        self.input = f"127.0.0.1:{lab.free_port()}"
        self.alice = Endpoint(relay, self.keys, "alice", ROOM).start(
            "send", "--from", self.input, *EXTENSIONS, *alice_options)
        self._viewers = []

    def viewer(self, kbps=None):
        self._viewers.append(Viewer(self, next(self._names), kbps))
        return self._viewers[-1]

    def measure(self, seconds):
        for viewer in self._viewers:
            viewer.begin()
        time.sleep(seconds)
        return [viewer.figures() for viewer in self._viewers]

    def finish(self):
        """No endpoint may have warned. All their traffic goes through the nonce checker."""
        layers = {}
        endpoints = [self.alice, *(viewer.endpoint for viewer in self._viewers)]
        sent = 0
        for endpoint in endpoints:
            counters = endpoint.stop()
            print(endpoint.path, {name: count for name, count in counters.items() if count})
            sent += counters["sent_rtp"] + counters["sent_rtcp"] + counters["received_rtp"]
            assert "warning" not in endpoint.process.log and "dropped" not in endpoint.process.log
            uplink = int(endpoint.address.split(":")[1]), self.relay.port
            for key, ports in ("rx_key", uplink), ("tx_key", uplink[::-1]):
                layers[ports] = Layer(DOUBLE_128, base64.b64decode(endpoint.spec[key]))
        nonces = self.relay.lab.nonces
        for ports, wire in self._captured():
            if layer := layers.get(ports):
                unprotect = layer.unprotect_rtcp if rtcp.is_rtcp(wire) else layer.unprotect
                assert unprotect(wire, nonces)
        assert len(nonces) >= sent

    def _captured(self):
        _, dropped = struct.unpack("II", self._tap.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
        assert dropped == 0
        while True:
            try:
                packet = self._tap.recv(65536)
            except BlockingIOError:
                return
            if packet[0] == 0x45 and packet[9] == socket.IPPROTO_UDP:
                yield struct.unpack_from("!HH", packet, 20), packet[28:]
