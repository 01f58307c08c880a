"""Transport-wide numbers and feedback, which belong to one hop."""
import time

import pytest

from harness import Rtp, feedback, one_byte, rtcp, wait_until
from harness.feedback import TRANSPORT, TRANSPORT_URI
from harness.repair import RTX_PT, Source, rtx_spec

pytest_plugins = ["harness.hops"]


def numbered(number):
    return one_byte({2: (number % 0x10000).to_bytes(2, "big")})


def feedback_up_to(peer, last):
    arrivals = {}
    while not arrivals.get(last):
        packet = peer.receive_rtcp(*TRANSPORT)
        assert feedback.media_ssrc(packet) == 1111
        arrivals.update(feedback.read_transport(packet))
    return arrivals


def test_a_publisher_is_told_what_arrived_and_when(hop):
    a = hop.join("a", publish=[{"ssrc": 1111}, {"ssrc": 2222}], extensions={"2": TRANSPORT_URI})
    numbers = range(65000, 65700)
    started = time.monotonic()
    for number in numbers:
        if number % 7 != 3:
            a.send(a.packet(2222 if number % 3 else 1111, extension=numbered(number)))
        if number % 50 == 0:
            hop.relay.sync()
    hop.relay.sync()
    time.sleep(0.1)
    a.send(a.packet(extension=numbered(65700)))
    arrivals = feedback_up_to(a, 65700 % 0x10000)
    elapsed = time.monotonic() - started
    assert [arrivals[number % 0x10000] is None for number in numbers] == [
        number % 7 == 3 for number in numbers]
    times = [arrival for arrival in arrivals.values() if arrival]
    assert times == sorted(times) and times[-1] - times[-2] > 0.09
    assert times[-1] - times[0] < elapsed + 0.01


def test_probes_are_counted_in_feedback_and_go_no_further(hop):
    a = hop.join("a", publish=[{"ssrc": 1111, "rtx": rtx_spec(1112)}],
                 extensions={"2": TRANSPORT_URI})
    b = hop.join("b", subscribe="all")
    source = Source(a)
    padding = {"payload": bytes(254) + b"\xff", "padded": True}
    probes = [Rtp(0, 0, **padding), Rtp(0, 0), Rtp(1112, 0, pt=RTX_PT, **padding),
              Rtp(1112, 0, b"x", RTX_PT), Rtp(1112, 0, pt=RTX_PT)]
    for number, probe in enumerate(probes):
        source.send_repair(probe.but(extension=numbered(number)))
    # On the media's own SSRC, padding has a SEQ that the subscriber would miss.
    sent = [source.send_new(extension=numbered(5), **padding),
            source.send_new(extension=numbered(6))]
    assert [packet.original for packet in b.receive_many(2)] == sent
    arrivals = feedback_up_to(a, 6)
    assert list(arrivals) == list(range(7)) and all(arrivals.values())
    source.send_repair(source.rtx(sent[1].seq))
    assert hop.relay.sync()["probes"] == 6
    assert b.drain() == [] and hop.relay.drops() == {}


def test_each_subscriber_has_its_own_numbers_across_streams(hop):
    a = hop.join("a", publish=[{"ssrc": 1111}], extensions={"2": TRANSPORT_URI})
    c = hop.join("c", publish=[{"ssrc": 2222}], extensions={})
    both = hop.join("both", subscribe="all", extensions={"7": TRANSPORT_URI})
    one = hop.join("one", subscribe=[{"ssrc": 1111}], extensions={"20": TRANSPORT_URI})
    none = hop.join("none", subscribe="all", extensions={})
    for number in range(5):
        a.send(a.packet(extension=numbered(900 + number)))
        c.send()
    for peer, id, count in (both, 7, 10), (one, 20, 5):
        assert [packet.hop.elements for packet in peer.receive_many(count)] == [
            {id: number.to_bytes(2, "big")} for number in range(count)]
    assert {packet.hop.extension for packet in none.receive_many(10)} == {None}


def test_a_subscribers_feedback_shows_as_rate_and_loss(hop):
    a = hop.join("a", publish=[{"ssrc": 1111}], extensions={})
    b = hop.join("b", subscribe="all", extensions={"2": TRANSPORT_URI})
    a.send_many(101, size=1000)
    size = len(b.receive_many(101)[0].wire)
    # One in four is lost over a second. What was never sent does not count.
    arrivals = [None if number % 4 == 1 else 7 + number / 100 for number in range(101)]
    b.send_rtcp(rtcp.receiver_report(5), feedback.transport(5, 1111, 0, arrivals + 50 * [None]))
    shown = wait_until(lambda: b.state().get("transport_feedback"), "the figures")
    assert shown == {"loss": pytest.approx(25 / 101, abs=0.001),
                     "received_bps": pytest.approx(75 * 8 * size, rel=0.01)}
    assert a.drain_rtcp() == []


def test_the_received_rate_counts_each_packet_at_its_own_size(relay):
    a, b = relay.pair(a={"extensions": {}}, b={"extensions": {"2": TRANSPORT_URI}})
    for number in range(41):
        a.send(a.packet(size=1100 if number % 2 else 100))
    small = len(b.receive_many(41)[0].wire)
    # A full link loses the large ones.
    arrivals = [None if number % 2 else number / 40 for number in range(41)]
    b.send_rtcp(rtcp.receiver_report(5), feedback.transport(5, 1111, 0, arrivals))
    shown = wait_until(lambda: b.state().get("transport_feedback"), "the figures")
    assert shown["received_bps"] == pytest.approx(20 * 8 * small, rel=0.01)
