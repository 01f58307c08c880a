"""The relay's end of a `twinhop endpoint`'s hop, played packet by packet, with VP8 to send."""
import collections
import itertools
import os
import select
import struct
from typing import NamedTuple

from . import feedback, ohb, rtcp
from .lone_endpoint import LoneEndpoint
from .process import TIMEOUT, wait_until
from .reference import Reference
from .rtp import Rtp, one_byte
from .suites import DOUBLE_128, DOUBLES

TRANSPORT_ID, MARKING_ID, DEPENDENCY_ID = 1, 2, 3
EXTENSIONS = "--extensions", "1=transport-cc,2=frame-marking,3=dependency-descriptor"
SYNC_SSRC = 7


class Vp8(NamedTuple):
    """A payload with every field of the descriptor (RFC 7741 4.2)."""
    picture: int
    tl0: int
    temporal: int
    start: bool
    data: bytes

    def __bytes__(self):
        return struct.pack("!BBHBB", 0x80 | self.start << 4, 0xE0, 0x8000 | self.picture, self.tl0,
                           self.temporal << 6) + self.data

    @staticmethod
    def parse(payload):
        first, _, picture, tl0, layer = struct.unpack_from("!BBHBB", payload)
        return Vp8(picture & 0x7FFF, tl0, layer >> 6, bool(first & 0x10), payload[6:])


class Camera:
    """One layer of 30 frames a second. Its counters follow from its SSRC, and so are its own."""

    def __init__(self, ssrc):
        self.ssrc = ssrc
        self.seq = self.picture = self.tl0 = 7 * ssrc
        self.timestamp = 1_000_000 * ssrc

    def frame(self, keyframe=False, temporal=0, packets=2):
        self.picture += 1
        self.tl0 += temporal == 0
        self.timestamp += 3000
        self.seq += packets
        tag = b"\0\0\0\x9d\x01\x2a" if keyframe else b"\x01"
        return [Rtp(self.ssrc, (self.seq - packets + n) % 0x10000,
                    bytes(Vp8(self.picture % 0x8000, self.tl0 % 256, temporal, n == 0,
                              tag + os.urandom(20))),
                    timestamp=self.timestamp % 2**32, marker=n == packets - 1)
                for n in range(packets)]


def steps(values, modulus):
    return [(after - before) % modulus for before, after in itertools.pairwise(values)]


def assert_spliced(delivered, sent, ssrc):
    """Nothing in what was delivered shows that it had several sources, or was thinned."""
    payloads = [Vp8.parse(packet.payload) for packet in delivered]
    assert [vp8.data for vp8 in payloads] == [Vp8.parse(packet.payload).data for packet in sent]
    assert {packet.ssrc for packet in delivered} == {ssrc}
    assert set(steps([packet.seq for packet in delivered], 0x10000)) == {1}
    starts = [vp8.start for vp8 in payloads[1:]]
    assert steps([vp8.picture for vp8 in payloads], 0x8000) == starts
    assert steps([vp8.tl0 for vp8 in payloads], 256) == [
        vp8.start and vp8.temporal == 0 for vp8 in payloads[1:]]
    ticks = steps([packet.timestamp for packet in delivered], 2**32)
    assert [step > 0 for step in ticks] == starts and max(ticks) < 20 * 90000


class ScriptedRelay:
    """It numbers each SSRC without gaps, as the relay does, and with `numbers` the transport."""

    def __init__(self, lab, *options, suite=DOUBLE_128, numbers=True):
        self.lone = LoneEndpoint(lab)
        self.keys = keys = self.lone.new_keys(suite)
        self._hop = Reference(suite, keys["receive_key"])
        self._inner = Reference(suite, keys["inner_key"]) if suite in DOUBLES else None
        self._indexes = collections.defaultdict(lambda: 65530)
        self._numbers = numbers
        self._rtcp_index = 0
        self._syncs = Camera(SYNC_SSRC)
        self.number = 65530  # the transport-wide one of the last packet
        self.cryptex = "--cryptex" in options
        self.rtcp_to = lab.cleanup.enter_context(lab.network.hub.socket("127.0.0.1"))
        self.rtcp_to.settimeout(TIMEOUT)
        self.lone.start(self.lone.write("keys", keys), *options,
                        "--rtcp-to", "%s:%d" % self.rtcp_to.getsockname())

    def seal_hop(self, packet, renumber=True):
        self._indexes[packet.ssrc] += 1
        index = self._indexes[packet.ssrc]
        if self._numbers and renumber:
            self.number = (self.number + 1) % 0x10000
            packet = packet.but(extension=one_byte(
                {**packet.elements, TRANSPORT_ID: struct.pack("!H", self.number)}))
        return self._hop.protect(packet.but(seq=index % 0x10000), index, self.cryptex)

    def seal(self, packets, **changes):
        """The wire bytes of each, not yet sent. `changes` are the relay's, such as `marker`."""
        wires = []
        for packet in packets:
            sent = packet.but(**changes)
            if self._inner:
                sealed = Rtp.parse(self._inner.protect(packet.but(extension=None), packet.seq))
                block = ohb.build(seq=packet.seq, **{key: getattr(packet, key) for key in changes})
                sent = sent.but(payload=sealed.payload + block)
            wires.append(self.seal_hop(sent))
        return wires

    def seal_rtx(self, wire, ssrc, pt=97):
        """RFC 4588 4, and under a double suite RFC 8723 7.1."""
        original = Rtp.parse(wire)
        if not self._inner:
            original = self._hop.unprotect(wire, original.seq + (original.seq < 0x8000) * 0x10000)
        payload = struct.pack("!H", original.seq) + original.payload
        return self.seal_hop(original.but(ssrc=ssrc, pt=pt, payload=payload), not self._inner)

    def seal_probe(self, ssrc=0, pt=97):
        return self.seal_hop(Rtp(ssrc, 0, bytes(254) + b"\xff", pt, padded=True))

    def feed(self, wires):
        for wire in wires:
            self.lone.feed(wire)

    def forward(self, packets, **changes):
        self.feed(self.seal(packets, **changes))
        return packets

    def send_rtcp(self, *packets):
        self._rtcp_index += 1
        self.lone.feed(self._hop.protect_rtcp(b"".join(map(bytes, packets)), self._rtcp_index))

    def program_sends(self, *packets):
        self.lone.program.sendto(b"".join(map(bytes, packets)), self.lone.input)

    def delivered(self):
        """All the RTP that the program gets for what was fed: what comes before a last packet."""
        self.forward(self._syncs.frame(packets=1))
        packets = []
        while (packet := Rtp.parse(self.lone.delivered())).ssrc != SYNC_SSRC:
            packets.append(packet)
        return packets

    def delivered_rtcp(self):
        return rtcp.split(self.rtcp_to.recv(2000))

    def heard(self, kind):
        """The endpoint's RTCP of this type and format so far."""
        self.lone.read_wire()
        return feedback.of_kind(kind, self.lone.sent_rtcp)

    def requests(self):
        """(SSRC, SEQ) for each packet that was asked for, and (SSRC, None) for each PLI."""
        return [(feedback.media_ssrc(packet), seq) for packet in self.heard(feedback.NACK)
                for seq in feedback.read_nack(packet)] + [
            (feedback.media_ssrc(packet), None) for packet in self.heard(feedback.PLI)
            if feedback.media_ssrc(packet) != SYNC_SSRC]

    def wait_for_request(self, wire):
        packet = Rtp.parse(wire)
        wait_until(lambda: (packet.ssrc, packet.seq) in self.requests(), "a NACK")

    def next_blocks(self):
        """Waits for the endpoint's next regular report, and returns its blocks by SSRC."""
        self.lone.read_wire()
        before = len(self.lone.sent_rtcp)
        while True:
            assert select.select([self.lone.wire], [], [], TIMEOUT)[0], "no report came"
            self.lone.read_wire()
            for packet in self.lone.sent_rtcp[before:]:
                if packet.type == rtcp.RR and packet.count:
                    return {block.ssrc: block for block in feedback.read_blocks(packet)}

    def stop(self):
        """Returns the counters. The endpoint must have had nothing to warn of."""
        counters = self.lone.stop()
        assert [line for line in self.lone.process.log.splitlines()[1:]
                if "does not answer" not in line] == []
        return counters
