"""What RTCP says (RFC 3550, 3611, 4585, 5104, transport-wide feedback), and the header extensions
that the relay reads. Each builder gives an Rtcp, and each reader takes one."""
import struct
from typing import NamedTuple

from .rtcp import BYE, PSFB, RR, RTPFB, SDES, SR, Rtcp

XR = 207
# The type and format, as Peer.receive_rtcp takes them.
NACK, TRANSPORT, PLI, FIR = (RTPFB, 1), (RTPFB, 15), (PSFB, 1), (PSFB, 4)
REFERENCE_TIME, DLRR = 4, 5
RELAY_SSRC = 0x74776870

AUDIO_LEVEL_URI = "urn:ietf:params:rtp-hdrext:ssrc-audio-level"
FRAME_MARKING_URI = "urn:ietf:params:rtp-hdrext:framemarking"
TRANSPORT_URI = "http://www.ietf.org/id/draft-holmer-rmcat-transport-wide-cc-extensions-01"


def audio_level(dbov):
    """RFC 6464 3."""
    return bytes([-dbov])


def frame_marking(start=True, keyframe=False, temporal=0):
    """RFC 9626 3.1."""
    return bytes([start << 7 | keyframe << 5 | temporal, 0])


def of_kind(kind, packets):
    return [packet for packet in packets if packet[:2] == kind]


def _words(data):
    return data + bytes(-len(data) % 4)


class Block(NamedTuple):
    ssrc: int
    fraction_lost: int = 0
    lost: int = 0
    highest: int = 0
    jitter: int = 0
    lsr: int = 0
    dlsr: int = 0


def report(ssrc, *blocks):
    return Rtcp(RR, len(blocks), ssrc, b"".join(
        struct.pack("!6I", block.ssrc, block.fraction_lost << 24 | block.lost, *block[3:])
        for block in blocks))


def read_blocks(packet):
    body = packet.body[20 if packet.type == SR else 0:]
    assert len(body) == 24 * packet.count
    return [Block(ssrc, loss >> 24, loss & 0xFFFFFF, *rest)
            for ssrc, loss, *rest in struct.iter_unpack("!6I", body)]


def short_ntp(ntp):
    return ntp >> 16 & 0xFFFFFFFF


def cname(ssrc, text):
    return Rtcp(SDES, 1, ssrc, _words(bytes([1, len(text)]) + text + b"\0"))


def bye(ssrc):
    return Rtcp(BYE, 1, ssrc)


def _feedback(kind, sender, media, control=b""):
    return Rtcp(*kind, sender, struct.pack("!I", media) + _words(control))


def media_ssrc(packet):
    return int.from_bytes(packet.body[:4], "big")


def nack(sender, media, seqs):
    entries = []
    for seq in seqs:
        distance = (seq - entries[-1][0]) % 0x10000 if entries else 0
        if 1 <= distance <= 16:
            entries[-1][1] |= 1 << distance - 1
        else:
            entries.append([seq % 0x10000, 0])
    return _feedback(NACK, sender, media, b"".join(struct.pack("!HH", *e) for e in entries))


def read_nack(packet):
    return [(first + step) % 0x10000 for first, mask in struct.iter_unpack("!HH", packet.body[4:])
            for step in range(17) if step == 0 or mask >> step - 1 & 1]


def pli(sender, media):
    return _feedback(PLI, sender, media)


def fir(sender, media, number):
    return _feedback(FIR, sender, 0, struct.pack("!IB3x", media, number))


def remb(sender, rate):
    exponent = max(0, rate.bit_length() - 18)
    return _feedback((PSFB, 15), sender, 0,
                     struct.pack("!4sI", b"REMB", exponent << 18 | rate >> exponent))


def transport(sender, media, base, arrivals):
    """`arrivals` are seconds, or None for a lost packet. Every chunk is a two-bit vector."""
    ticks = [round(time * 4000) for time in arrivals if time is not None]
    reference = ticks[0] // 256
    deltas = iter(after - before for before, after in zip([256 * reference] + ticks, ticks))
    symbols, encoded = [], b""
    for time in arrivals:
        delta = None if time is None else next(deltas)
        symbols.append(0 if delta is None else 1 if 0 <= delta < 256 else 2)
        encoded += b"" if delta is None else struct.pack("!B" if symbols[-1] == 1 else "!h", delta)
    chunks = (0xC000 | sum(symbol << 12 - 2 * n for n, symbol in enumerate(symbols[at:at + 7]))
              for at in range(0, len(symbols), 7))
    return _feedback(TRANSPORT, sender, media,
                     struct.pack("!HHI", base, len(symbols), reference << 8)
                     + b"".join(struct.pack("!H", chunk) for chunk in chunks) + encoded)


def read_transport(packet):
    """{transport-wide number: its arrival in seconds, or None}."""
    base, count, word = struct.unpack_from("!HHI", packet.body, 4)
    at, symbols = 12, []
    while len(symbols) < count:
        chunk, = struct.unpack_from("!H", packet.body, at)
        at += 2
        if not chunk & 0x8000:
            symbols += [chunk >> 13] * (chunk & 0x1FFF)
        elif chunk & 0x4000:
            symbols += [chunk >> shift & 3 for shift in range(12, -1, -2)]
        else:
            symbols += [chunk >> shift & 1 for shift in range(13, -1, -1)]
    ticks, arrivals = word & ~0xFF, {}
    for number, symbol in enumerate(symbols[:count], base):
        ticks += int.from_bytes(packet.body[at:at + symbol], "big", signed=symbol == 2)
        at += symbol
        arrivals[number % 0x10000] = ticks / 4000 if symbol else None
    assert 0 <= len(packet.body) - at < 4
    return arrivals


def extended(ssrc, block_type, content):
    return Rtcp(XR, 0, ssrc, struct.pack("!BxH", block_type, len(content) // 4) + content)


def read_extended(packet):
    """The type and the content of the only block."""
    block_type, words = struct.unpack_from("!BxH", packet.body)
    assert len(packet.body) == 4 + 4 * words
    return block_type, packet.body[4:]
