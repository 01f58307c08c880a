"""A peer gets the feedback that it agreed to, and what it asks for has an effect."""
import pytest

from harness import feedback, one_byte, rtcp, wait_until
from harness.feedback import FIR, NACK, PLI, TRANSPORT, TRANSPORT_URI

pytest_plugins = ["harness.hops"]

RTX = {"ssrc": 2222, "payload_types": {"96": 97}}


def feedback_until_a_report(peer):
    """The kinds that come before a report block, which is due later than any feedback."""
    kinds = set()
    while not ((packet := peer.receive_rtcp()).type == rtcp.RR and packet.count):
        if packet.type in (rtcp.RTPFB, rtcp.PSFB):
            kinds.add(packet[:2])
    return kinds


@pytest.mark.parametrize("on_stream", [False, True], ids=["peer", "stream"])
@pytest.mark.parametrize("agreed, request_kind, expected", [
    ([], PLI, set()),
    (["nack"], FIR, {NACK}),
    (["pli"], FIR, {PLI}),
    (["fir"], PLI, {FIR}),
    (["transport-cc"], PLI, {TRANSPORT}),
    (["nack", "pli", "transport-cc"], PLI, {NACK, PLI, TRANSPORT}),
])
def test_a_publisher_gets_only_the_feedback_that_it_takes(relay, agreed, request_kind, expected,
                                                          on_stream):
    stream = {"ssrc": 1111, "nack": True, **({"feedback": agreed} if on_stream else {})}
    a, b = relay.pair(a={"publish": [stream], "extensions": {"1": TRANSPORT_URI},
                         "feedback": ["fir", "nack"] if on_stream else agreed})
    b.send_rtcp(feedback.pli(5, 1111) if request_kind == PLI else feedback.fir(5, 1111, 0))
    for seq in 1, 3:
        a.send(a.packet(seq=seq, extension=one_byte({1: seq.to_bytes(2, "big")})))
    first, _ = b.receive_many(2)
    assert feedback_until_a_report(a) == expected

    # The subscriber's hop is repaired whatever the publisher takes.
    b.send_rtcp(feedback.nack(5, 1111, [first.hop.seq]))
    assert b.receive().wire == first.wire


def test_feedback_survives_a_restart_and_is_validated(relay):
    a = relay.join("a", feedback=["pli"], publish=[{"ssrc": 1}, {"ssrc": 2, "feedback": []}])
    relay.restart()
    shown = relay.api.get(a.path)
    assert (shown["feedback"], shown["publish"]) == (a.spec["feedback"], a.spec["publish"])
    error = relay.api.request("PUT", a.path, {**a.spec, "feedback": ["remb"]}).error
    assert error["field"] == "feedback[0]" and "transport-cc" in error["message"]


@pytest.mark.parametrize("stream", [{}, {"kind": "audio"}], ids=["plain", "audio"])
@pytest.mark.parametrize("order", ["publisher first", "subscriber first", "publisher again"])
def test_a_subscription_with_rtx_is_repaired_on_any_stream(hop, stream, order):
    def subscriber():
        return hop.join("b", subscribe=[{"ssrc": 1111, "rtx": RTX}])

    b = subscriber() if order == "subscriber first" else None
    a = hop.join("a", publish=[{"ssrc": 1111, **stream}])
    b = b or subscriber()
    if order == "publisher again":
        a.put(idle_timeout=600)
    a.send(a.packet(seq=1))
    a.send(a.packet(seq=3))
    lost = b.receive_many(2)[0].hop
    b.send_rtcp(feedback.nack(5, 1111, [lost.seq]))
    again = b.receive().hop
    assert (again.ssrc, again.payload[:2]) == (2222, lost.seq.to_bytes(2, "big"))
    assert hop.relay.sync()["nacks_sent"] == 0


def test_simulcast_layers_with_no_kind_are_asked_for_keyframes(relay):
    a, _ = relay.pair(a={"publish": [{"ssrc": 10 + n, "simulcast": {"layer": n}} for n in (0, 1)]})
    assert feedback.media_ssrc(a.receive_rtcp(*PLI)) == 11


def test_settings_that_can_have_no_effect_are_named(relay):
    options = {"ssrc": 1111, "mid": "0", "max_layer": 0, "max_temporal_layer": 0}
    a, b = relay.pair(b={"subscribe": [options]})
    assert b.state()["subscriptions"][0]["no_effect"] == ["max_layer", "max_temporal_layer", "mid"]
    a.put(publish=[{"ssrc": 1111, "simulcast": {"layer": 0}}],
          extensions={"1": feedback.FRAME_MARKING_URI})
    b.put(extensions={"2": "urn:ietf:params:rtp-hdrext:sdes:mid"})
    assert "no_effect" not in b.state()["subscriptions"][0]


@pytest.mark.parametrize("padding", [bytes(254) + b"\xff", b""], ids=["padding", "empty"])
def test_a_layer_that_goes_on_with_padding_alone_is_left(hop, padding):
    a = hop.join("a", publish=[{"ssrc": 10 + n, "kind": "video", "simulcast": {"layer": n}}
                               for n in (0, 1)])
    b = hop.join("b", subscribe="all")

    def layers_with_media(**top):
        a.send(a.packet(10))
        a.send(a.packet(11, **top))
        hop.relay.sync()
        return {packet.hop.ssrc for packet in b.drain() if packet.original.payload != padding}

    assert layers_with_media() == {11}
    wait_until(lambda: layers_with_media(payload=padding, padded=bool(padding)) == {10},
               "the layer below")
    for _ in range(5):
        assert layers_with_media(payload=padding, padded=bool(padding)) == {10}
    # Media that happens to be padded is media.
    wait_until(lambda: layers_with_media(payload=bytes(299) + b"\4", padded=True) == {11},
               "the top layer again")
