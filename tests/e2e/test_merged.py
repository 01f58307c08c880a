"""A simulcast group that a subscriber gets as one stream, under its merged SSRC."""
import struct

import pytest

from harness import CM_80, GCM_128, feedback, rtcp, wait_until
from harness.feedback import PLI
from harness.repair import Fec, fec_spec, rtx_spec, unwrap_rtx
from harness.scripted_relay import Camera, assert_spliced, steps

LOW, HIGH, MERGED, RTX = 1111, 1112, 5000, 5001


def layers(*ssrcs, merged=MERGED):
    return [{"ssrc": ssrc, "kind": "video", "codec": "vp8",
             "simulcast": {"layer": ssrc - LOW, "merged_ssrc": merged}} for ssrc in ssrcs]


class Call:
    def __init__(self, relay, publish=(LOW, HIGH), suite=GCM_128, **subscription):
        self.relay = relay
        self.subscription = {"ssrc": MERGED, **subscription}
        self.viewer = relay.join("viewer", suite=suite, subscribe=[self.subscription])
        self.publisher = relay.join("publisher", suite=GCM_128, publish=layers(*publish))
        self.cameras = {ssrc: Camera(ssrc) for ssrc in (LOW, HIGH)}

    def picture(self, ssrc, **frame):
        sent = [self.publisher.send(packet) for packet in self.cameras[ssrc].frame(**frame)]
        self.relay.sync()
        return sent

    def change(self, **settings):
        self.viewer.subscribe(**{**self.subscription, **settings})

    def nack(self, *received):
        self.viewer.send_rtcp(rtcp.receiver_report(7),
                              feedback.nack(7, MERGED, [packet.hop.seq for packet in received]))
        self.relay.sync()
        return self.viewer.drain()

    def switch_up(self, **settings):
        """From the low layer to the high one. Returns what the viewer is due."""
        self.change(max_layer=0, **settings)
        self.picture(HIGH, keyframe=True)
        due = self.picture(LOW, keyframe=True)
        self.change(**settings)
        self.picture(HIGH)
        due += self.picture(LOW) + self.picture(HIGH, keyframe=True)
        self.picture(LOW)
        return due


def assert_one_stream(received, due):
    assert_spliced([packet.hop for packet in received], due, MERGED)


@pytest.mark.parametrize("suite", [GCM_128, CM_80])
def test_switches_and_thinning_leave_no_trace(any_relay, suite):
    call = Call(any_relay, suite=suite)
    due = call.switch_up(max_temporal_layer=0)
    for _ in range(3):
        call.picture(HIGH, temporal=1)
        due += call.picture(HIGH)
    call.change(max_layer=0)
    call.picture(LOW)
    due += call.picture(HIGH) + call.picture(LOW, keyframe=True)
    assert_one_stream(call.viewer.drain(), due)
    assert call.viewer.state()["subscriptions"] == [
        {"ssrc": MERGED, "forwarding": True, "layer": 0, "temporal_layer": 0}]
    assert any_relay.drops() == {}


def test_a_retransmission_has_the_rewritten_bytes(relay):
    call = Call(relay)
    call.switch_up(max_temporal_layer=0)
    call.picture(HIGH, temporal=1)
    call.picture(HIGH)
    received = call.viewer.drain()
    assert [packet.wire for packet in call.nack(*received[-4:])] == [
        packet.wire for packet in received[-4:]]
    with relay.dropping(not_in_history=1):
        assert call.nack(received[0]) == []


def test_rtx_and_fec_cover_the_rewritten_packets(relay):
    call = Call(relay, rtx=rtx_spec(RTX), fec=fec_spec(5002, block=2))
    call.switch_up()
    *_, first, second, repair = call.viewer.drain()
    assert Fec(repair.hop).recover(first.hop.seq, [bytes(second.hop)]) == bytes(first.hop)
    rtx, = call.nack(first)
    assert (rtx.hop.ssrc, unwrap_rtx(call.viewer, rtx, MERGED)) == (RTX, bytes(first.hop))


def test_a_late_packet_of_a_picture_that_was_left_out_only_fills_its_gap(relay):
    call = Call(relay, publish=[LOW], max_temporal_layer=0)
    call.picture(LOW, keyframe=True)
    start, late = call.cameras[LOW].frame(temporal=1)
    call.publisher.send(start)
    call.picture(LOW)
    call.publisher.send(late)
    relay.sync()
    *media, filler = [packet.hop for packet in call.viewer.drain()]
    assert (filler.padded, filler.payload, filler.marker) == (True, b"\1", False)
    assert steps([packet.seq for packet in media[:2] + [filler] + media[2:]], 0x10000) == [1] * 4


def test_sender_reports_follow_the_rewritten_timestamps(relay):
    call = Call(relay)
    due = call.switch_up()
    last = call.viewer.drain()[-1].hop
    call.publisher.send_rtcp(rtcp.sender_report(LOW, timestamp=1))
    call.publisher.send_rtcp(
        rtcp.sender_report(HIGH, timestamp=due[-1].timestamp + 90, packets=999),
        feedback.cname(HIGH, b"camera"))
    relay.sync()
    report, cname = call.viewer.drain_rtcp()
    assert (report.type, report.ssrc, cname) == (rtcp.SR, MERGED, feedback.cname(MERGED, b"camera"))
    assert struct.unpack("!QIII", report.body) == (
        1 << 63, (last.timestamp + 90) % 2**32, len(due), sum(len(p.payload) for p in due))


def test_the_stream_ends_with_its_last_layer(relay):
    call = Call(relay)
    for ssrc, byes in (HIGH, []), (LOW, [MERGED]):
        call.publisher.send_rtcp(rtcp.receiver_report(ssrc), feedback.bye(ssrc))
        relay.sync()
        assert [p.ssrc for p in call.viewer.drain_rtcp() if p.type == rtcp.BYE] == byes


def test_a_keyframe_request_reaches_the_layer_that_is_being_sent(relay):
    call = Call(relay, publish=[LOW, HIGH])
    call.picture(HIGH, keyframe=True)
    assert feedback.media_ssrc(call.publisher.receive_rtcp(*PLI)) == HIGH
    call.viewer.send_rtcp(rtcp.receiver_report(7), feedback.pli(7, LOW), feedback.pli(7, MERGED))
    assert feedback.media_ssrc(call.publisher.receive_rtcp(*PLI)) == HIGH


def test_layers_may_come_and_go(relay):
    call = Call(relay, publish=[LOW], rtx=rtx_spec(RTX))
    due = call.picture(LOW, keyframe=True)
    call.publisher.put(publish=layers(LOW, HIGH))
    due += call.picture(HIGH, keyframe=True)
    call.publisher.put(publish=layers(HIGH))
    due += call.picture(HIGH)
    call.publisher.put(publish=layers(LOW))
    due += call.picture(LOW, keyframe=True)
    received = call.viewer.drain()
    assert_one_stream(received, due)
    assert call.nack(received[-1])[0].hop.ssrc == RTX


@pytest.mark.parametrize("crash", [False, True])
def test_numbering_goes_on_after_a_restart(relay, crash):
    call = Call(relay)
    call.switch_up()
    before = call.viewer.drain()[-1].index
    relay.restart(crash)
    call.picture(HIGH, keyframe=True)
    first = call.viewer.receive()
    assert first.hop.ssrc == MERGED and 0 < first.index - before <= (128 if crash else 1)


def test_other_subscribers_get_the_layers_as_they_are(relay):
    call = Call(relay)
    other = relay.join("other", suite=GCM_128, subscribe="all")
    sent = call.picture(HIGH, keyframe=True)
    assert [packet.hop for packet in other.drain()] == sent
    other.subscribe(MERGED)
    call.picture(HIGH, keyframe=True)
    assert {packet.hop.ssrc for packet in other.drain()} == {MERGED}
    wait_until(lambda: [row["ssrc"] for row in other.state()["subscriptions"]] == [MERGED])


def test_a_running_group_may_get_another_merged_ssrc(relay):
    call = Call(relay)
    other = relay.join("other", suite=GCM_128, subscribe="all", overrides=[{"ssrc": 6000}])
    for merged, first, second in (MERGED, {MERGED}, {HIGH}), (6000, set(), {6000}), (
            MERGED, {MERGED}, {HIGH}):
        call.publisher.put(publish=layers(LOW, HIGH, merged=merged))
        call.picture(HIGH, keyframe=True)
        assert [{packet.hop.ssrc for packet in peer.drain()} for peer in (call.viewer, other)] == [
            first, second]


def test_what_cannot_be_merged_is_refused_with_its_cause(relay):
    call = Call(relay)

    def refusal(peer, **changes):
        error = relay.api.request("PUT", peer.path, {**peer.spec, **changes}).error
        return error["code"], error["message"]

    other = relay.peer("other", suite=GCM_128)
    for peer, changes, code, words in (
            (relay.peer("double"), {"publish": layers(LOW, merged=1)}, "invalid", "single suite"),
            (other, {"publish": layers(1113) + layers(1114, merged=1)}, "invalid", "differ"),
            (other, {"publish": layers(1113, merged=1113)}, "invalid", "stands twice"),
            (other, {"publish": layers(1113)}, "ssrc_in_use", "already publishes SSRC 5000"),
            (other, {"publish": [{"ssrc": MERGED}]}, "ssrc_in_use", "already publishes"),
            (call.publisher, {"subscribe": [{"ssrc": MERGED}]}, "invalid", "own"),
            (relay.peer("double"), {"subscribe": [{"ssrc": MERGED}]}, "suite_mismatch", "5000")):
        got, message = refusal(peer, **changes)
        assert got == code and words in message
