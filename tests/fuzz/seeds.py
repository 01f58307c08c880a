"""Writes the first inputs of every fuzz target to DIRECTORY/TARGET/. Each target's file says how
it reads them."""
import base64
import ipaddress
import json
import random
import struct
import sys
import zlib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
STEP = b"\n--\n"
MAC, PEER_MAC = bytes([2, 0, 0, 0, 0, 1]), bytes([2, 0, 0, 0, 0, 2])
RELAY4, PEER4, RELAY6, PEER6 = (ipaddress.ip_address(text).packed for text in (
    "192.0.2.1", "192.0.2.10", "2001:db8::1", "2001:db8::11"))


def words(data):
    return data + bytes(-len(data) % 4)


def ethernet(kind, body):
    return MAC + PEER_MAC + struct.pack("!H", kind) + body


def ipv4(protocol, body):
    return ethernet(0x0800, struct.pack("!BBHIBBH", 0x45, 0, 20 + len(body), 0, 64, protocol, 0)
                    + PEER4 + RELAY4 + body)


def ipv6(protocol, body):
    return ethernet(0x86dd, struct.pack("!IHBB", 6 << 28, len(body), protocol, 255)
                    + PEER6 + RELAY6 + body)


def arp(operation, sender=PEER4):
    return ethernet(0x0806, struct.pack("!HHBBH", 1, 0x0800, 6, 4, operation)
                    + PEER_MAC + sender + bytes(6) + RELAY4)


def frame():
    udp = struct.pack("!HHHH", 6000, 5004, 12, 0) + b"data"
    frames = [ipv4(17, udp), ipv6(17, udp), arp(1), arp(2), ipv4(1, b"\x08" + bytes(11)),
              ipv6(58, b"\x80" + bytes(11)),
              ipv6(58, b"\x87" + bytes(7) + RELAY6 + b"\x01\x01" + PEER_MAC),
              ipv6(58, b"\x88\0\0\0\x60\0\0\0" + PEER6 + b"\x02\x01" + PEER_MAC)]
    yield from (b"\x04" + each for each in frames)
    yield b"\x05" + frames[0][:12] + b"\x81\0\0\x07" + frames[0][12:]


def media(seq=1, block=b"", profile=0xbede, payload=bytes(range(1, 20)) + b"\0", first=0x80):
    block = words(block)
    return (struct.pack("!BBHII", first | bool(block) << 4, 96, seq, 1, 17) + bytes(first % 16 * 4)
            + (block and struct.pack("!HH", profile, len(block) // 4) + block) + payload)


def marked(seq=1, level=10, marking=0xe0):
    """With an audio level, a frame marking and a transport-wide number."""
    return media(seq, bytes([0x10, 0x80 | level, 0x20, marking, 0x31, 0, seq % 256]))


TWO_BYTE = media(2, b"\x01\x01\x8a\0\x14\x01\xe0\x03\x02\0\x07\x04\0", 0x1000, first=0x82)
FULL_EKT = bytes(40) + struct.pack("!HHHB", 1, 0, 47, 2)


def rtcp(kind, count, body, sender=17):
    body = words(body)
    return struct.pack("!BBHI", 0x80 | count, kind, 1 + len(body) // 4, sender) + body


def compounds():
    block = struct.pack("!6I", 17, 1, 5, 0, 1, 1)
    return {
        "sender": rtcp(200, 1, bytes(range(20)) + block) + rtcp(202, 1, b"\x01\x03abc\0"),
        "receiver": rtcp(201, 1, block),
        "nack": rtcp(205, 1, struct.pack("!IHH", 17, 1, 0x1f)),
        "keyframe": (rtcp(206, 1, struct.pack("!I", 17))
                     + rtcp(206, 4, struct.pack("!III", 0, 17, 1 << 24))),
        "transport": rtcp(205, 15, struct.pack("!IHHIHH", 17, 0, 9, 256, 0x2002, 0xd800)
                          + bytes([1, 2, 3, 0, 4])),
        "extended": rtcp(207, 0, struct.pack("!BBHQBBHIII", 4, 0, 2, 1 << 40, 5, 0, 3,
                                             0x74776870, 1, 1)),
        "remb": rtcp(206, 15, struct.pack("!I4sII", 0, b"REMB", 1 << 24 | 50_000, 17)),
        "bye": rtcp(203, 1, b""),
    }


def rtp():
    yield from compounds().values()
    yield from (marked(), TWO_BYTE, media(payload=FULL_EKT), media(first=0xa0, payload=b"abc\0\2"),
                media(payload=bytes(16) + b"\x60\0\x05\x0f"))
    for flags, mask in (0, b"\x60\0"), (0, b"\xc0\0\x80\0\0\1" + bytes(8)), (0x40, b"\x03\x02"):
        yield media(first=0x81, payload=bytes([flags, 96, 0, 4, 0, 0, 0, 0, 0, 1]) + mask + b"body")
    yield media(first=0x81, payload=media())


def srtp():
    def step(packet, flags=0, epoch=0, trailer=b"\0"):
        return bytes([flags, 0, epoch, len(trailer)]) + trailer + packet

    steps = STEP.join([
        step(marked(1), 0x20), step(TWO_BYTE), step(media(3), trailer=b"\x60\0\3\x07"),
        step(media(4), 0x21, epoch=1), step(media(5), 1), step(media(6), 0x10),
        step(media(7), 0x40, trailer=FULL_EKT), step(compounds()["sender"], 4)])
    for suite, flags in (0, 0), (0, 0x45), (1, 0x70), (2, 0x22), (3, 0x84), (4, 0x11), (5, 0xb0):
        yield bytes([suite, flags]) + steps


def stun():
    def message(*attributes):
        body = b"".join(struct.pack("!HH", kind, len(value)) + words(value)
                        for kind, value in attributes)
        head = struct.pack("!HHI", 1, len(body) + 8, 0x2112a442) + bytes(range(12))
        return head + body + struct.pack("!HHI", 0x8028, 4, zlib.crc32(head + body) ^ 0x5354554e)

    request = message((6, b"relay:peer"), (0x24, bytes(4)), (0x25, b""), (8, bytes(20)))
    yield from (request, request[:-8])
    yield message((0x8029, bytes(8)), (0x20, b"\0\1" + bytes(6)))[:-8]
    yield message((0x20, b"\0\2" + bytes(18)), (0x77, b"?"))[:-8]


def dtls():
    def record(kind, body, epoch=0):
        return struct.pack("!BHHHIH", kind, 0xfefd, epoch, 0xffff, 7, len(body)) + body

    def message(kind, number, body):
        length = len(body).to_bytes(3, "big")
        return record(22, bytes([kind]) + length + struct.pack("!H3x", number) + length + body)

    signature = b"\4\3\0\x08" + bytes(8)
    certificate = message(11, 1, b"\0\0\7\0\0\4\x30\2\5\0")
    steps = STEP.join([
        record(21, b"\2\x28") + record(20, b"\1"), record(23, b"\0", 1), record(21, bytes(26), 1),
        message(1, 0, b"\xfe\xfd" + bytes(40)), message(3, 0, b"\xfe\xff\2ab"),
        certificate + message(16, 2, b"\x20" + bytes(32)) + message(15, 3, signature),
        message(2, 0, b"\xfe\xfd" + bytes(36)) + certificate
        + message(12, 2, b"\3\0\x1d\x20" + bytes(32) + signature) + message(14, 3, b"")])
    yield from (bytes([turn]) + steps for turn in range(6))


def trickle():
    yield b"m=audio 9 RTP/AVP 0\r\na=ice-ufrag:ufrg\r\na=candidate:1 1 udp 1 ::1 9 typ host\r\n"
    yield b"a=ice-ufrag:other\n\na=end-of-candidates"


def sdp():
    for path in sorted((ROOT / "tests/vectors/sdp").iterdir()):
        yield path.read_bytes()
    offer = (ROOT / "tests/vectors/sdp/gstreamer.sdp").read_bytes()
    yield offer.replace(b"a=sendonly", b"\r\n".join([
        b"a=sendrecv", b"a=cryptex", b"a=extmap-allow-mixed",
        b"a=extmap:5/sendonly urn:ietf:params:rtp-hdrext:encrypt"
        b" urn:ietf:params:rtp-hdrext:sdes:mid",
        b"a=candidate:1 1 udp 1 192.0.2.10 6000 typ host",
        b"a=crypto:2 AEAD_AES_128_GCM inline:" + key(1).encode() + b"|2^20"]))
    offer = (ROOT / "tests/vectors/sdp/chromium-simulcast.sdp").read_bytes()
    yield (offer.replace(b"m=audio 9", b"m=audio 0")
           .replace(b"send q;~h;f", b"send q,x;~h;f recv y")
           .replace(b"rid:q send", b"rid:q send pt=102,96;max-width=320;max-br=150000"))


def input():
    for encoding in "utf-8-sig", "utf-16", "utf-16-be":
        yield '{"mid": "\u00e9\U0001f4de"}\r\n'.encode(encoding)
        yield "# keys\r\rsend_key : AAAA\r\r\nport:".encode(encoding)


def key(number):
    return base64.b64encode(bytes([number]) * 28).decode()


def peer(number, **more):
    return {"suite": "AEAD_AES_128_GCM", "rx_key": key(2 * number), "tx_key": key(2 * number + 1),
            **more}


RTX = {"ssrc": 3, "payload_types": {"96": 97}}
PUBLISHER = peer(
    1, address="192.0.2.10:6000", cryptex="on", extensions={"1": "urn:x"}, idle_timeout=9,
    publish=[{"ssrc": 1, "kind": "audio", "roc": 1, "source": 1, "clock_rate": 8000},
             {"ssrc": "0x2", "kind": "video", "nack": True, "rtx": RTX,
              "fec": {"ssrc": 4, "payload_type": 98}, "simulcast": {"group": 1, "layer": 1}}])
SUBSCRIPTION = {"ssrc": 2, "paused": True, "marker": "set", "first_seq": 5, "mid": "v", "rtx": RTX,
                "payload_types": {"100": 96}, "max_layer": 1, "max_temporal_layer": 1,
                "fec": {"ssrc": 5, "payload_type": 98, "block": 4}}
VIEWER = peer(2, address="[2001:db8::11]:6000", roaming=True, ekt=True, relay=False, rtcp_ssrc=9,
              relay_ssrc=8, encrypted_extensions=[1], extmap_allow_mixed=False, subscribe="all",
              overrides=[SUBSCRIPTION], exclude=[1])


def config():
    yield (key(1) + "\r\n").encode("utf-16")
    for path in sorted((ROOT / "config").glob("*.yaml")):
        yield path.read_bytes()
    port = "port: {driver: udp, listen: [127.0.0.1:5004, '[::1]:5004'], mtu: 1400, dscp: 46}\n"
    for each in PUBLISHER, VIEWER:
        yield (port + "rooms:\n  r:\n    last_n: {audio: 1}\n    peers:\n"
               f"      a: {json.dumps(each)}\n").encode()
    merged = port + (f"rooms: {{r: {{peers: {{a: &a {json.dumps(peer(1))},\n"
                     f"  b: {{<<: *a, rx_key: 'inline:{key(8)}', tx_key: !!str {key(9)}}}}}}}}}\n")
    yield from (merged.encode(), merged.encode("utf-16"))
    yield (port + "control: {listen: '[::1]:80', token_file: t, tls: {certificate: c, key: k}}\n"
           "webrtc: {listen: '127.0.0.1:81', page: yes}\n").encode()


def api():
    def put(path, body):
        return f"PUT /v1/rooms/r{path}\n{json.dumps(body)}"

    for steps in (
            [put("/peers/a", PUBLISHER), put("/peers/b", VIEWER), "GET /v1/rooms/r/peers/b"],
            [put("/peers/a", PUBLISHER), put("/peers/a", peer(3, publish=[{"ssrc": 2}])),
             "DELETE /v1/rooms/r/peers/a"],
            [put("/peers/%62", peer(2, subscribe=[{"ssrc": 1}])), put("", {"last_n": 2}),
             put("/peers/b/subscriptions/2", SUBSCRIPTION),
             "DELETE /v1/rooms/r/peers/b/subscriptions/0x1"],
            [put("/peers/a", peer(1)), "GET /v1/rooms/r/peers/a/capture", "GET /v1/rooms/r",
             "PUT /v1/drain", "DELETE /v1/drain", "DELETE /v1/rooms/r"],
            ["GET /v1/status", "GET /v1/stats", "GET /metrics", "GET /v1/events", "GET /v1/rooms"],
            ["!PUT /v1/rooms/r HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"
             "2\r\n{}\r\n0\r\n\r\n"]):
        yield STEP.join(step.encode() for step in steps)


def state():
    """The stored state of the unit tests, taken apart."""
    def step(action, number, body=b""):
        return struct.pack("!BH", action, number) + body

    journal, marks = ((ROOT / "tests/unit/registry/format1" / name).read_bytes()
                      for name in ("journal", "marks"))
    steps, at = [step(1, 0, journal[:48]), step(4, 0)], 48
    while at < len(journal):
        kind, length = struct.unpack_from("<HI", journal, at + 6)
        steps.append(step(0, kind, journal[at + 12:at + 12 + length]))
        at += 12 + length
    steps += [step(0x81, 0, marks[:64]), step(0x84, 0), step(0x81, 4096, marks[4096:])]
    yield b"\0" + STEP.join(steps)
    yield b"\1" + STEP.join(steps)
    yield b"\0" + STEP.join(steps + [step(0x82, 4112, b"\1" + bytes(6))])
    yield b"\0" + STEP.join(steps[:7])


RTP, RUN, SEND_RTX, FEC, RTCP, AGAIN, DATAGRAM, FRAME, PASS_TIME, CHANGE, BLOCK, NACK = range(12)
LOST, IN_BURST, MOVED, NO_PRIVACY = 0x10, 0x20, 0x40, 0x80
OWN_EKT, LARGE, OWN_SSRC = 0x20, 0x40, 0x80


def act(action, body=b"", peer=0, track=1, manner=0):
    return bytes([action, manner | track << 2 | peer]) + body


def run(count, pause=0, packet=marked(), **who):
    return act(RUN, bytes([count, pause]) + packet, **who)


def wait(milliseconds):
    return act(PASS_TIME, struct.pack("!H", milliseconds))


def change(kind, argument=0, peer=0):
    return act(CHANGE, bytes([kind, argument]), peer)


def report(name, **who):
    return act(RTCP, b"\1" + compounds()[name], **who)


def random_packet(rng):
    seq = rng.choice([1] * 12 + [0, 2, 3, 70, 1100, 32767, 65535, 65534, 65530, 64500])
    packet = bytearray(rng.choice([
        marked(seq, rng.randrange(128), rng.choice([0xe0, 0xc0, 0xc1, 0xc2, 0x82, 0x42])),
        marked(seq), media(seq), media(seq, first=0x83), media(seq, b"\1\2\3", 0xabac),
        TWO_BYTE, media(seq, payload=bytes(16) + b"\x60\0\5\x0f"),
        media(seq, first=0xa0, payload=bytes(17) + b"\0\1\2")]))
    packet[1] = rng.choice([96] * 6 + [224, rng.randrange(256)])
    packet[4:8] = rng.randbytes(4)
    return bytes(packet)


def random_step(rng):
    who = {"peer": rng.choice([0, 0, 0, 1, 2, 3]), "track": rng.choice([1, 1, 1, 1, 0, 2])}
    how = rng.choice([0] * 6 + [LOST, LOST, IN_BURST, IN_BURST, MOVED, NO_PRIVACY])
    ssrc = rng.choice([17, 17, 17, 17, 16, 18, 33, 39, 49, 65])
    return rng.choices(*zip(
        (act(RTP | how, random_packet(rng), manner=rng.choice([0, 0, 0, LARGE]), **who), 20),
        (act(RTP | how, random_packet(rng) + FULL_EKT, manner=OWN_EKT, **who), 1),
        (run(rng.randrange(8), rng.choice([0, 20]), random_packet(rng), **who), 6),
        (act(SEND_RTX | how, bytes([rng.randrange(4)]), **who), 4),
        (act(FEC | how, bytes([rng.randrange(32)]), **who), 4),
        (act(NACK, bytes([ssrc, rng.randrange(32)]), rng.randrange(4), 5), 14),
        (report(rng.choice(list(compounds())), peer=rng.randrange(4)), 5),
        (act(AGAIN | how, **who), 2),
        (wait(rng.choice([3, 50, 600, 2500, 11000])), 3),
        (change(rng.choice([*range(10), 12, 13, 14]), rng.randrange(4), rng.randrange(4)), 5),
        (change(rng.randrange(16) << 4 | 15, ssrc, rng.randrange(4)), 5)))[0]


def random_call(seed):
    """Mutating bytes is slow to find a long sequence of sensible steps, so some are given."""
    rng = random.Random(seed)
    return bytes([seed % 4]) + STEP.join(random_step(rng) for _ in range(64))


def worker():
    nacks = [report("nack", peer=peer, track=5) for peer in (1, 2, 3)]
    scripts = [
        [run(3), act(RTP | LOST, marked()), run(1), wait(30), act(SEND_RTX, b"\1"),
         act(RTP | LOST, marked()), run(1), act(FEC, b"\7"), *nacks, act(AGAIN)],
        [run(4), report("sender"), wait(1100), report("bye"),
         *(report(name, peer=1) for name in ("receiver", "keyframe", "transport", "extended"))],
        [change(2, 1), run(20, 20, track=0), run(2, track=2), run(2, 5, marked(marking=0xc2)),
         run(30, 30, marked(level=1), peer=1, track=0), run(2, peer=1), wait(3000), run(2)],
        [run(2), change(0, 1), run(2), change(0, 2, peer=1), run(2), change(0x1f, 17, peer=3),
         run(2), change(0x2f, 17, peer=3), run(2), *nacks, change(3), run(2), change(1), change(0)],
        [run(3), change(0xef, 17, peer=3), act(NACK, b"\x11\3", peer=3), run(3), change(4),
         act(NACK, b"\x11\3", peer=2), run(3), change(6, peer=3), act(NACK, b"\x11\3", peer=3)],
        [act(RTP | IN_BURST, TWO_BYTE, peer=2), act(RTP | MOVED, marked(), peer=2),
         act(RTP, marked() + FULL_EKT, peer=2, manner=OWN_EKT), run(2, manner=LARGE),
         run(3, packet=media(30000), peer=3), act(BLOCK), run(1), act(DATAGRAM, bytes(20))],
        [run(3, peer=3, manner=OWN_SSRC), change(1), run(3, peer=3, manner=OWN_SSRC), wait(6000),
         report("bye", peer=3, manner=OWN_SSRC), change(13, peer=3), act(AGAIN, peer=3),
         report("sender", peer=3, manner=OWN_SSRC), change(14, 1, peer=1), run(2, peer=1)],
    ]
    for number, script in enumerate(scripts):
        yield from (bytes([double | number % 2 * 2]) + STEP.join(script) for double in (0, 1))
    yield b"\4" + STEP.join([run(2, peer=1), act(FRAME, arp(1)), run(2, peer=1), wait(1500)])
    yield from map(random_call, range(20))


def endpoint():
    def key(number, size=28):
        return base64.b64encode(bytes([number]) * size).decode()

    hop = f"send_key: {key(1)}\nreceive_key: inline:{key(2)} # hop\n"
    double = "suite: DOUBLE_AEAD_AES_128_GCM_AEAD_AES_128_GCM\n" + hop
    for text in ("suite: AEAD_AES_128_GCM\n" + hop,
                 double + f"inner_key: '{key(3)}'\r\ninner_key.0x457: {key(4)}\r\n",
                 double + f"ekt_key: {key(5, 16)}\nekt_salt: {key(6, 12)}\nekt_spi: 7"):
        yield from (b"\0" + text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be"))
    records = b"".join(struct.pack("!16xIIQ32x", kind, 1111, 5000) for kind in (0, 1, 3, 16, 32))
    yield b"\3" + b"twinhop endpoint state, version 1\n".ljust(64, b"\0") + records


def video():
    """Chromium's first packets, of which the second half is spliced on as another source's."""
    for path in sorted((ROOT / "tests/vectors/video").glob("*.txt")):
        codec = 1 + ["vp8", "vp9", "h264", "av1"].index(path.name.split("-")[0])
        packets = [bytes.fromhex(line.split()[2])[:160] for line in path.read_text().splitlines()
                   if line.startswith("packet")][:16]
        steps = [bytes([(number == 0) << 5 | (31 if number < 5 else number), 40]) + packet
                 for number, packet in enumerate(packets)]
        yield from (bytes([sources | codec]) + STEP.join(2 * steps) for sources in (0, 8))
    yield b"\x10" + STEP.join(b"\1\x20" + marked(seq, marking=marking)
                              for seq, marking in enumerate(b"\xe0\xc2\xc9\x80\x40"))


def merge():
    def vp8(picture, keyframe):
        return (struct.pack("!BBHBB", 0x90, 0xe0, 0x8000 | picture, picture, 0)
                + (b"\0\0\0\x9d\x01\x2a" if keyframe else b"\1"))

    reports = [bytes([side, 0, 0]) + compound for side in (0, 16)
               for compound in compounds().values()]
    for seed in range(20):
        rng = random.Random(seed)
        steps, layer = [], 0
        for seq in range(1, 80):
            layer = rng.choice([layer] * 8 + [0, 1, 2])
            packet = rng.choice([media(seq, payload=vp8(seq, rng.random() < 0.2))] * 4
                                + [marked(seq, marking=rng.choice([0xe0, 0xc1])), TWO_BYTE])
            step = bytes([layer | seed & 4 | rng.choice([0] * 20 + [8, 16, 16]),
                          rng.choice([0] * 6 + [1, 2, 254]), rng.choice([0, 0, 3, 3, 60])])
            steps.append(rng.choice([step + packet] * 7 + [rng.choice(reports)]))
        yield bytes([seed % 8 if seed % 2 else 1]) + STEP.join(steps)


def main(directory):
    for target in (frame, rtp, srtp, stun, dtls, trickle, sdp, config, api, state, worker, endpoint,
                   merge, input, video):
        folder = directory / target.__name__
        folder.mkdir(parents=True, exist_ok=True)
        for number, seed in enumerate(target()):
            (folder / f"{number:02}").write_bytes(seed)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
