"""An endpoint makes one ordinary stream of the layers that the relay switches between."""
import itertools
import struct
import time

import pytest

from harness import DOUBLE_128, GCM_128, Rtp, feedback, one_byte, rtcp, wait_until
from harness.scripted_relay import (EXTENSIONS, MARKING_ID, Camera, ScriptedRelay, Vp8,
                                    assert_spliced, steps)

LOW, MIDDLE, HIGH, MERGED, PROGRAM = 1111, 1112, 1113, 5000, 99
LAYERS = "--layers", f"{MERGED}={LOW}+{MIDDLE}+{HIGH}"


def start(lab, *options, **relay_options):
    relay = ScriptedRelay(lab, *EXTENSIONS, *LAYERS, "--codec", "96=vp8", *options, **relay_options)
    return relay, Camera(LOW), Camera(HIGH)


def in_order(packets):
    return sorted(packets, key=lambda packet: (packet.seq - packets[0].seq) % 0x10000)


def assert_one_stream(delivered, sent):
    assert_spliced(in_order(delivered), sent, MERGED)


@pytest.mark.parametrize("suite, numbers", [(DOUBLE_128, True), (DOUBLE_128, False),
                                            (GCM_128, True)])
def test_switches_at_keyframes_leave_no_trace(lab, suite, numbers):
    relay, low, high = start(lab, suite=suite, numbers=numbers)
    sent = []
    for chosen in low, high, low, high:
        for n, camera in itertools.product(range(60), (low, high)):
            frame = camera.frame(keyframe=n == 0)
            sent += relay.forward(frame) if camera is chosen else []
    assert_one_stream(relay.delivered(), sent)
    assert {block.lost for block in relay.next_blocks().values()} == {0}
    counters = relay.stop()
    assert counters["layer_switches"] == 3 and counters["drops"] == {} and relay.requests() == []


def test_a_loss_shows_and_its_repair_takes_its_place_even_after_a_switch(lab):
    relay, low, high = start(lab)
    sent = low.frame(keyframe=True, packets=4)
    wires = relay.seal(sent)
    relay.feed([wires[0], wires[1], wires[3]])
    relay.wait_for_request(wires[2])
    sent += relay.forward(high.frame(keyframe=True))
    before = relay.delivered()
    assert steps([packet.seq for packet in before], 0x10000) == [1, 2, 1, 1]
    asked = relay.requests()
    relay.next_blocks()
    assert relay.requests() == asked
    relay.feed([wires[2]])
    assert_one_stream(before + relay.delivered(), sent)


@pytest.mark.parametrize("numbers", [True, False])
def test_stragglers_do_not_switch_back_even_with_a_keyframe(lab, numbers):
    relay, low, high = start(lab, numbers=numbers)
    sent = relay.forward(low.frame(keyframe=True))
    stragglers = relay.seal(low.frame() + low.frame(keyframe=True))
    sent += relay.forward(high.frame(keyframe=True))
    relay.feed(stragglers[1:])
    sent += relay.forward(high.frame())
    assert_one_stream(relay.delivered(), sent)
    relay.next_blocks()
    assert relay.stop()["drops"] == {"not_merged": 3} and relay.requests() == []


def test_the_lost_end_of_a_layer_is_no_loss_when_it_returns(lab):
    relay, low, high = start(lab)
    sent = relay.forward(low.frame(keyframe=True))
    relay.seal(low.frame(packets=20))
    sent += relay.forward(high.frame(keyframe=True)) + relay.forward(low.frame(keyframe=True))
    assert_one_stream(relay.delivered(), sent)
    assert relay.next_blocks()[LOW].lost == 0
    assert relay.stop()["drops"] == {} and relay.requests() == []


@pytest.mark.parametrize("suite", [DOUBLE_128, GCM_128])
def test_the_lost_start_of_a_switch_is_asked_for(lab, suite):
    relay, low, high = start(lab, "--rtx", f"{HIGH}:3333:96=97", suite=suite)
    sent = relay.forward(low.frame(keyframe=True))
    keyframe = high.frame(keyframe=True, packets=4)
    wires = relay.seal(keyframe)
    relay.feed(wires[2:])
    for lost in wires[1], wires[0]:
        relay.wait_for_request(lost)
        relay.feed([relay.seal_rtx(lost, 3333)])
    assert_one_stream(relay.delivered(), sent + keyframe)
    assert relay.stop()["drops"] == {}


def test_a_switch_between_keyframes_asks_for_one_and_waits(lab):
    relay, low, high = start(lab)
    sent = relay.forward(low.frame(keyframe=True))
    useless = []

    def asked():
        useless.extend(relay.forward(high.frame()))
        return (HIGH, None) in relay.requests()

    wait_until(asked, "a keyframe request")
    sent += relay.forward(high.frame(keyframe=True))
    assert_one_stream(relay.delivered(), sent)
    assert relay.stop()["drops"] == {"not_merged": len(useless)}


def test_a_keyframe_is_asked_for_until_it_comes(lab):
    relay, low, _ = start(lab)
    wait_until(lambda: relay.forward(low.frame()) and len(relay.requests()) > 1, "two requests")
    relay.forward(low.frame(keyframe=True))
    relay.next_blocks()
    asked = relay.requests()
    for _ in range(2):
        relay.forward(low.frame())
        relay.next_blocks()
    assert relay.requests() == asked and set(asked) == {(LOW, None)}


def test_temporal_layers_that_are_left_out_leave_no_gap(lab):
    relay, low, _ = start(lab)
    sent = relay.forward(low.frame(keyframe=True))
    for limit, temporal in itertools.product((2, 1, 0, 2), (2, 1, 2, 0)):
        frame = low.frame(temporal=temporal)
        sent += relay.forward(frame) if temporal <= limit else []
    assert_one_stream(relay.delivered(), sent)
    assert relay.next_blocks()[LOW].lost == 0 and relay.requests() == []


@pytest.mark.parametrize("repaired", [True, False])
def test_a_picture_lost_between_those_left_out(lab, repaired):
    relay, low, _ = start(lab)
    frames = [low.frame(n == 0, (0, 2, 1, 2)[n % 4], packets=1) for n in range(7)]
    sent = [frame[0] for frame in frames[::2]]
    first, lost, *rest = relay.seal(sent)
    relay.feed([first, *rest])
    relay.wait_for_request(lost)
    if repaired:
        relay.feed([lost])
        assert_one_stream(relay.delivered(), sent)
        return
    delivered = []

    def given_up():
        relay.forward(low.frame(packets=1))
        delivered.extend(relay.delivered())
        return len(delivered) > 3

    wait_until(given_up, "the packets behind the loss")
    assert steps([packet.seq for packet in delivered[:3]], 0x10000) == [2, 1]
    assert steps([Vp8.parse(packet.payload).picture for packet in delivered[:3]], 0x8000) == [4, 1]


def test_a_pause_is_no_loss(lab):
    relay, low, _ = start(lab)
    sent = low.frame(keyframe=True, packets=3)
    first, late, last = relay.seal(sent)
    relay.feed([first, last])
    relay.wait_for_request(late)
    relay.feed([late])
    delivered = relay.delivered()
    asked = relay.requests()
    relay.seal(low.frame())
    time.sleep(0.7)
    withheld = [low.frame() for _ in range(19)]
    sent += relay.forward(low.frame(keyframe=True))
    delivered += relay.delivered()
    assert_one_stream(delivered, sent)
    assert delivered[-1].timestamp - delivered[0].timestamp == 3000 * (len(withheld) + 2)
    relay.next_blocks()
    assert relay.stop()["drops"] == {} and relay.requests() == asked


def test_a_withheld_base_layer_stays_visible(lab):
    relay, low, _ = start(lab)
    frames = [low.frame(keyframe=n == 0, packets=1) for n in range(3)]
    relay.forward(frames[0] + frames[2])
    assert steps([Vp8.parse(packet.payload).picture for packet in relay.delivered()], 0x8000) == [2]


def test_frame_marking_does_without_the_codec(lab):
    relay = ScriptedRelay(lab, *EXTENSIONS, "--layers", f"{LOW}+{HIGH}")
    for ssrc, seq, keyframe in (LOW, 1, True), (HIGH, 1, False), (LOW, 2, False), (HIGH, 2, True):
        marking = one_byte({MARKING_ID: feedback.frame_marking(keyframe=keyframe)})
        relay.forward([Rtp(ssrc, seq, b"%d" % (ssrc + seq), timestamp=3000 * seq,
                           extension=marking)])
    assert [(packet.ssrc, packet.payload) for packet in relay.delivered()] == [
        (LOW, b"1112"), (LOW, b"1113"), (LOW, b"1115")]


def test_with_nothing_to_tell_keyframes_by_the_switch_is_immediate(lab):
    relay = ScriptedRelay(lab, *LAYERS, numbers=False)
    sent = relay.forward(Camera(LOW).frame() + Camera(HIGH).frame())
    delivered = relay.delivered()
    assert [packet.payload for packet in delivered] == [packet.payload for packet in sent]
    assert steps([packet.seq for packet in delivered], 0x10000) == [1, 1, 1]
    wait_until(lambda: (HIGH, None) in relay.requests(), "a keyframe request")


@pytest.mark.parametrize("options, markers", [(("--layers", LOW), [False, True]),
                                              ((), [False, False])])
def test_the_relays_marker_ends_a_picture_of_fewer_spatial_layers(lab, options, markers):
    relay = ScriptedRelay(lab, *options)
    first, second, _ = Camera(LOW).frame(packets=3)
    relay.forward([first])
    relay.forward([second], marker=True)
    assert [packet.marker for packet in relay.delivered()] == markers


def report(relay, camera, seconds):
    relay.send_rtcp(rtcp.sender_report(camera.ssrc, seconds << 32, camera.timestamp, 900, 90000),
                    feedback.cname(camera.ssrc, b"alice"))


def test_sender_reports_and_bye_are_the_merged_streams(lab):
    relay, low, high = start(lab)
    relay.forward(low.frame(keyframe=True) + high.frame(keyframe=True))
    delivered = relay.delivered()
    report(relay, low, 50)
    report(relay, high, 60)
    octets = sum(len(packet.payload) for packet in delivered)
    assert relay.delivered_rtcp() == [
        rtcp.sender_report(MERGED, 60 << 32, delivered[-1].timestamp, 4, octets),
        feedback.cname(MERGED, b"alice")]
    for ssrc in HIGH, 42, LOW, MIDDLE:
        relay.send_rtcp(rtcp.Rtcp(rtcp.BYE, 1, ssrc))
    assert [relay.delivered_rtcp(), relay.delivered_rtcp()] == [[feedback.bye(42)],
                                                                [feedback.bye(MERGED)]]
    again = relay.forward(high.frame(keyframe=True))
    assert steps([packet.seq for packet in delivered[-1:] + relay.delivered()], 0x10000) == [
        1] * len(again)


def test_sender_reports_relate_the_timestamps(lab):
    relay, low, high = start(lab)
    report(relay, low, 50)
    report(relay, high, 50)
    relay.forward(low.frame(keyframe=True, packets=1))
    high.frame()
    relay.forward(high.frame(keyframe=True, packets=1))
    assert steps([packet.timestamp for packet in relay.delivered()], 2**32) == [3000]


def test_the_programs_requests_go_to_the_layer(lab):
    relay, low, high = start(lab)
    relay.forward(low.frame(keyframe=True))
    wires = relay.seal(high.frame(keyframe=True))
    relay.feed(wires)
    seqs = [packet.seq for packet in relay.delivered()]
    relay.program_sends(feedback.report(PROGRAM, feedback.Block(MERGED), feedback.Block(42)),
                        feedback.nack(PROGRAM, MERGED, seqs[1:]), feedback.pli(PROGRAM, MERGED),
                        feedback.fir(PROGRAM, MERGED, 5), feedback.pli(PROGRAM, 42))
    wait_until(lambda: relay.heard(feedback.FIR), "the requests")
    assert [packet for packet in relay.lone.sent_rtcp if packet.ssrc == PROGRAM] == [
        feedback.report(PROGRAM, feedback.Block(42)),
        feedback.nack(PROGRAM, HIGH, [struct.unpack_from("!H", wire, 2)[0] for wire in wires]),
        feedback.pli(PROGRAM, HIGH), feedback.fir(PROGRAM, HIGH, 5), feedback.pli(PROGRAM, 42)]
