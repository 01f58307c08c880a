"""Each kind of bad packet is dropped under its own reason, and the call goes on."""
import random
import struct

import pytest

from harness import CM_32, DOUBLE_128, GCM_256, one_byte, rtcp
from harness.rtp import ONE_BYTE, TWO_BYTE


def flipped(wire, at):
    changed = bytearray(wire)
    changed[at] ^= 1
    return bytes(changed)


def assert_dropped(a, b, cases, ekt=b""):
    for reason, wires in cases.items():
        for wire in wires:
            with a.relay.dropping(**{reason: 1}):
                a.send_raw(wire)
    sent = a.send(ekt=ekt)
    assert b.receive().original == sent


def test_what_is_not_an_authentic_packet(any_relay):
    a, b = any_relay.pair()
    good = a.protect(a.packet(extension=one_byte({1: b"x"})))
    assert_dropped(a, b, {
        "malformed": [b"", good[:1], good[:11], good[:20 + 15], b"\xc0" + good[1:],
                      b"\x40" + good[1:], b"\x8f" + good[1:40]],
        "unknown_stream": [flipped(good, 11)],
        "auth": [flipped(good, at) for at in (1, 3, 7, 17, 30, -1)] + [good[:-1], good + b"\0"],
    })


def test_bad_ohbs(relay):
    a, b = relay.pair()
    reserved_bits = [bytes([bit]) for bit in (0x10, 0x20, 0x40, 0x80)]
    marker_value_alone, eight_bit_pt = b"\x08", b"\xe0\x02"
    bad = [a.protect_inner(a.packet(), block)
           for block in (*reserved_bits, marker_value_alone, eight_bit_pt)]
    no_room_for_the_inner_tag = b"", b"\0", bytes(15) + b"\0", bytes(18) + b"\x03"
    bad += [a.packet(payload=payload) for payload in no_room_for_the_inner_tag]
    assert_dropped(a, b, {"bad_ohb": [a.protect(packet, repair=True) for packet in bad]})


@pytest.mark.parametrize("suite", [DOUBLE_128, CM_32])
@pytest.mark.parametrize("cryptex", ["off", "on"])
def test_bad_extension_blocks(relay, suite, cryptex):
    a, b = relay.pair(suite=suite, a={"cryptex": cryptex})
    elements_past_the_end = [(ONE_BYTE, b"\x13abc"), (ONE_BYTE, b"\x10a\0\x20"),
                             (TWO_BYTE, b"\x01\x03ab"), (TWO_BYTE, b"\x01\x01a\x02")]
    wires = [a.protect(a.packet(extension=block)) for block in elements_past_the_end]
    longer_than_the_packet = wires[0][:14] + b"\x01\x00" + wires[0][16:]
    assert_dropped(a, b, {"bad_extension": [*wires, longer_than_the_packet]})


def test_cryptex_on_a_hop_without_it(relay):
    a, b = relay.pair()
    wire = a.protect(a.packet(extension=one_byte({1: b"x"})), cryptex=True)
    assert_dropped(a, b, {"cryptex_off": [wire]})


def test_a_block_that_cryptex_cannot_hide_is_not_sent_in_the_clear(relay):
    a, b = relay.pair(b={"cryptex": "required"})
    assert_dropped(a, b, {"unsealable": [a.protect(a.packet(extension=(0xABCD, b"mine")))]})


def test_bad_ekt_fields(relay):
    a, b = relay.pair(ekt=True)
    fields = [bytes(44) + struct.pack("!HB", length, 2) for length in (0, 3, 7, 2000, 65535)]
    assert_dropped(a, b, {"bad_ekt": [a.protect(a.packet()) + field
                                      for field in (*fields, b"\x01")]}, ekt=b"\0")


def test_bad_srtcp(relay):
    a, b = relay.pair()
    report = bytes(rtcp.sender_report(1111))
    too_long, reports_missing = report[:3] + b"\x40" + report[4:], b"\x82" + report[1:]
    good = a.protect_rtcp(report)
    assert_dropped(a, b, {
        "malformed": [good[:7], good[:20]],
        "auth": [flipped(good, 10), flipped(good, -1)],
        "bad_rtcp": [a.protect_rtcp(too_long), a.protect_rtcp(reports_missing)],
    })


@pytest.mark.parametrize("suite", [DOUBLE_128, GCM_256, CM_32])
def test_no_damaged_packet_is_forwarded(relay, suite):
    a, b = relay.pair(suite=suite, cryptex="on", encrypted_extensions=[1])
    chance = random.Random(1)
    for number in range(2000):
        packet = a.packet(csrcs=(1, 2), extension=one_byte({1: b"ab"}))
        wire = bytearray(a.protect(packet, cryptex=number % 2))
        wire[chance.randrange(chance.choice([28, len(wire)]))] ^= chance.randrange(1, 256)
        a.send_raw(wire[:chance.choice([len(wire), chance.randrange(len(wire))])])
        if number % 64 == 0:
            relay.sync()
    assert relay.sync()["rx_accepted"] == 0
    assert_dropped(a, b, {})


@pytest.mark.parametrize("kind", [2, 3], ids=["full", "extension"])
@pytest.mark.parametrize("length", [64, 200, 1000])
def test_a_copy_with_junk_as_its_ekt_field_does_not_displace_the_packet(relay, kind, length):
    a, b = relay.pair(ekt=True)
    packet = a.packet()
    wire = a.protect(packet)
    with relay.dropping(bad_ekt=1):
        a.send_raw(wire + bytes(length - 3) + length.to_bytes(2, "big") + bytes([kind]))
        a.send_raw(wire + b"\0")
    received = b.receive()
    assert (received.original, received.ekt) == (packet, b"\0")
