"""A sending endpoint marks frames (RFC 9626), so that a relay that cannot read them can select."""
import json

import pytest

from harness import (GCM_128, Endpoint, Rtp, feedback, keygen, ohb, one_byte, rtcp, two_byte,
                     wait_until)
from harness.reference import Reference
from harness.rtp import Extension
from harness.scripted_relay import (DEPENDENCY_ID, EXTENSIONS, MARKING_ID, Camera, ScriptedRelay,
                                    Vp8)
from harness.tool import Tool

SSRC = 1111
CODECS = "--codec", "96=vp8,98=vp9", "--codec", "102=H264"
KEYFRAME = b"\x10\0\0\0\x9d\x01\x2a"


def next_wire(relay):
    while rtcp.is_rtcp(wire := relay.lone.wire.recv(2000)):
        pass
    return wire


def send(relay, packet, encrypted_ids=()):
    """Returns the packet on the wire, and with both layers opened."""
    relay.program_sends(packet)
    wire, suite = next_wire(relay), relay.keys["suite"]
    opened = Reference(suite, relay.keys["send_key"], encrypted_ids).unprotect(wire, packet.seq)
    if "inner_key" in relay.keys:
        inner = opened.but(payload=ohb.split(opened.payload)[0], extension=None)
        inner = Reference(suite, relay.keys["inner_key"]).unprotect(bytes(inner), packet.seq)
        opened = opened.but(payload=inner.payload)
    assert opened.but(extension=None) == packet.but(extension=None)
    return wire, opened


def test_the_marking_follows_the_payload(lab):
    relay = ScriptedRelay(lab, *EXTENSIONS, *CODECS)
    rows = [  # payload type, frame, marker, payload, and S E I D B TID with LID and TL0PICIDX
        (96, 1, False, KEYFRAME, "a0"),
        (96, 1, True, b"\x00rest", "60"),
        (96, 2, True, bytes.fromhex("b0 e0 8005 09 a0 01"), "da 00 09"),
        (98, 3, False, bytes.fromhex("ac 05 00 07 00"), "e0 00 07"),
        (98, 3, True, bytes.fromhex("ac 05 03 07 00"), "e0 01 07"),
        (98, 4, False, bytes.fromhex("e8 06 20 07 00"), "81 00 07"),
        (102, 5, False, b"\x67sps", "a0"),
        (102, 5, True, b"\x65\x88", "60"),
        (102, 6, True, b"\x01\x88", "d0"),
    ]
    for seq, (pt, frame, marker, payload, marking) in enumerate(rows):
        _, opened = send(relay, Rtp(SSRC, seq, payload, pt, 3000 * frame, marker))
        assert opened.elements == {MARKING_ID: bytes.fromhex(marking)}, seq


def test_what_the_program_wrote_stays(lab):
    relay = ScriptedRelay(lab, *EXTENSIONS, *CODECS, suite=GCM_128)
    packet = Rtp(SSRC, 0, KEYFRAME, csrcs=(5, 6))
    for seq, extension in enumerate([one_byte({7: b"abc"}), two_byte({200: bytes(40), 7: b""})]):
        extended = packet.but(seq=seq, extension=extension)
        assert send(relay, extended)[1].elements == {**extended.elements, MARKING_ID: b"\xa0"}
    for seq, changes in enumerate([
            {"extension": one_byte({MARKING_ID: b"\x01"})},
            {"extension": one_byte({DEPENDENCY_ID: b"abc"})},
            {"extension": Extension(0x1234, b"abcd")},
            {"extension": two_byte(dict.fromkeys(range(10, 43), b"a"))},
            {"pt": 111}, {"payload": b"\x80"}, {"payload": b"\0\2", "padded": True}], 2):
        assert send(relay, packet.but(seq=seq, **changes))[1] == packet.but(seq=seq, **changes)


@pytest.mark.parametrize("privacy, ids", [(("--cryptex", "required"), ()),
                                          (("--encrypted-extensions", MARKING_ID), [MARKING_ID])])
def test_a_hidden_marking_is_sent_again_with_the_same_bytes(lab, privacy, ids):
    relay = ScriptedRelay(lab, *EXTENSIONS, *CODECS, *privacy)
    packet = Camera(SSRC).frame(keyframe=True)[0]
    wire, opened = send(relay, packet, ids)
    assert opened.elements == {MARKING_ID: bytes([0xA0, 0, Vp8.parse(packet.payload).tl0])}
    assert Rtp.parse(wire).extension.body != opened.extension.body
    relay.send_rtcp(feedback.nack(feedback.RELAY_SSRC, SSRC, [packet.seq]))
    assert next_wire(relay) == wire


def test_the_marking_counts_towards_the_mtu(lab):
    relay = ScriptedRelay(lab, *EXTENSIONS, *CODECS, "--mtu", 576)
    room = 576 - 28 - 12 - 33 - 8
    relay.program_sends(Rtp(SSRC, 1, KEYFRAME.ljust(room + 1)))
    assert len(send(relay, Rtp(SSRC, 2, KEYFRAME.ljust(room)))[0]) == 576 - 28
    assert relay.lone.stop()["drops"] == {"too_big": 1}


def test_a_call_from_keygen_switches_at_keyframes_and_thins(lab, relay):
    keys = keygen(lab, "--adaptive", "alice=1111+1112,2222:audio", "bob")
    advice = next(line for line in (keys / "bob.keys").read_text().splitlines() if "# --" in line)
    assert advice.split()[1:] == [*EXTENSIONS, "--layers", "1111+1112"]
    program = lab.cleanup.enter_context(lab.network.hub.socket("127.0.0.1"))
    program.settimeout(10)
    source = "127.0.0.1", lab.free_port()
    alice = Endpoint(relay, keys, "alice").start("send", "--from", "%s:%d" % source, *EXTENSIONS,
                                                 *CODECS)
    bob = Endpoint(relay, keys, "bob", subscribe="all", max_layer=0)
    bob.start("receive", "--to", "%s:%d" % program.getsockname(), *advice.split()[1:], *CODECS)
    low, high = Camera(1111), Camera(1112)
    sources, delivered = {}, []

    def film(keyframe):
        """Sends four pictures, and returns the layer and the temporal layer of those delivered."""
        for temporal in 2, 1, 2, 0:
            for camera in low, high:
                packet, = camera.frame(keyframe and not temporal, temporal, packets=1)
                last = Vp8.parse(packet.payload).data
                sources[last] = camera.ssrc, temporal, camera.picture - 7 * camera.ssrc
                program.sendto(bytes(packet), source)
        seen = []
        while not seen or seen[-1][2] != sources[last][2]:
            delivered.append(Rtp.parse(program.recv(2000)))
            seen.append(sources[Vp8.parse(delivered[-1].payload).data])
        return [row[:2] for row in seen]

    assert film(keyframe=True)[-1] == (1111, 0)
    relay.api.put(bob.path, {**bob.spec, "max_layer": 1,
                             "overrides": [{"ssrc": 1112, "max_temporal_layer": 1}]})
    assert film(keyframe=False) == [(1111, 2), (1111, 1), (1111, 2), (1111, 0)]
    wait_until(lambda: film(keyframe=True)[-1] == (1112, 0), "the switch")
    assert film(keyframe=False) == [(1112, 1), (1112, 0)]
    wait_until(lambda: film(keyframe=False) and relay.api.get(bob.path)["state"].get(
        "transport_feedback"), "the relay to use the feedback")
    pictures = [Vp8.parse(packet.payload).picture for packet in delivered]
    assert pictures == list(range(pictures[0], pictures[0] + len(pictures)))
    assert alice.stop()["drops"] == {} and bob.stop()["layer_switches"] == 1


def test_keygen_groups_layers(lab):
    keys = keygen(lab, "alice=1+2+3,4,5+6:video", "bob=7:audio")
    alice = json.loads((keys / "alice.relay.json").read_text())
    assert set(alice) == {"suite", "rx_key", "tx_key", "rtcp_ssrc", "publish"}
    assert [tuple(stream.get("simulcast", {}).values()) for stream in alice["publish"]] == [
        (0, 0), (0, 1), (0, 2), (), (1, 0), (1, 1)]
    assert (keys / "bob.keys").read_text().count("inner_key.") == 6


@pytest.mark.parametrize("arguments, cause", [
    ("alice=1+", "an SSRC is a number"),
    ("alice=1+1", "SSRC 1 is given twice"),
    ("alice=1+2:audio", "only video has layers"),
    ("alice=1:video+2", "may be followed by :audio or :video"),
    ("alice=1+2+3+4+5+6+7+8+9", "at most 8 layers"),
])
def test_bad_layers_for_keygen(lab, arguments, cause):
    assert cause in Tool(lab, "")("keygen", arguments, status=2)


@pytest.mark.parametrize("options, cause", [
    ("--extensions transport-cc", "expected --extensions ID=URI"),
    ("--extensions 0=transport-cc", "expected --extensions ID=URI"),
    ("--extensions 1=twcc", "an extension is a URI, transport-cc, frame-marking or"),
    ("--extensions 1=transport-cc,1=frame-marking", "extension id 1 is given twice"),
    ("--extensions 1=urn:other --extensions 1=frame-marking", "extension id 1 is given twice"),
    ("--extensions 1=transport-cc,2=transport-cc", "transport-cc is given twice"),
    ("--codec vp8", "expected --codec PT=NAME"),
    ("--codec 96=h265", "vp8, vp9, h264 or av1"),
    ("--codec 96=vp80", "vp8, vp9, h264 or av1"),
    ("--codec 96=vp8,96=vp9", "payload type 96 is given twice"),
    ("--layers 1,2", "expected --layers"),
    ("--layers 1+", "expected --layers"),
    ("--layers 1+2 --layers 2+3", "SSRC 2 is given as a layer twice"),
    ("--layers 1+2+3+4+5+6+7+8+9", "at most 8 layers"),
    ("--layers 9=1+2 --layers 9=3", "SSRC 9 is given to two streams"),
    ("--layers 3=1+2 --layers 9=3", "SSRC 3 is given to two streams"),
    ("--layers 9=1+2 --rtx 1:9:96=97", "SSRC 9 is given to two streams"),
    ("--layers 1+2 --to 2=127.0.0.1:9", "SSRC 2 is delivered as 1"),
])
def test_bad_options(lab, options, cause):
    assert cause in Tool(lab, "")("endpoint", "receive", "--keys", "none", "--relay", "127.0.0.1:9",
                                  "--to", "127.0.0.1:9", *options.split(), status=2)
