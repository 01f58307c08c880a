"""SSRCs that nobody declared: learned, or named for the operator."""
import pytest

from harness import CM_80, DOUBLE_128, GCM_128, originals, wait_until


def learned(peer):
    return [stream["ssrc"] for stream in peer.state()["streams"] if stream.get("learned")]


def assert_forwarded(a, b, ssrc, count=3):
    sent = a.send_many(count, ssrc)
    assert originals(b.receive_many(count)) == sent


@pytest.mark.parametrize("suite", [CM_80, DOUBLE_128])
def test_a_phone_that_changes_its_ssrc_on_hold_loses_nothing(any_relay, suite):
    a, b = any_relay.pair(suite=suite, a={"publish": None, "learn_ssrcs": 2})
    for ssrc in 10, 20, 10:
        assert_forwarded(a, b, ssrc, 50)
    assert learned(a) == [10, 20]
    assert "unknown_ssrcs" not in a.state() and any_relay.drops() == {}


def test_only_an_authentic_packet_teaches_an_ssrc(relay):
    a, b = relay.pair(a={"learn_ssrcs": 1})
    stranger = relay.peer("stranger")
    with relay.dropping(unknown_stream=3):
        a.send_raw(bytes(a.packet(10, size=80)))
        a.send_raw(stranger.protect(stranger.packet(11)))
        stranger.send_raw(a.protect(a.packet(12)))
    assert learned(a) == [] and "unknown_ssrcs" not in a.state()
    assert_forwarded(a, b, 13)


def test_a_learner_cannot_take_the_ssrc_of_another(relay):
    a, b = relay.pair(a={"learn_ssrcs": 2}, b={"publish": [{"ssrc": 2222}]})
    with relay.dropping(unknown_stream=1):
        a.send(a.packet(2222))
    assert (learned(a), a.state()["unknown_ssrcs"]) == ([], [2222])


def test_an_ssrc_that_the_tables_refuse_is_dropped_and_logged(relay):
    a = relay.join("a", learn_ssrcs=2)
    relay.join("single", suite=GCM_128, subscribe=[{"ssrc": 10}])
    with relay.dropping(unknown_stream=5):
        a.send_many(5, 10)
    assert "cannot take on SSRC 10" in relay.log


def test_a_silent_stream_gives_way_and_its_packets_stay_spent(relay):
    a, b = relay.pair(a={"publish": None, "learn_ssrcs": 2})
    captured = a.protect(a.packet(10))
    a.send_raw(captured)
    b.receive()
    assert_forwarded(a, b, 20)
    with relay.dropping(unknown_stream=1):
        a.send(a.packet(30))
    assert a.state()["unknown_ssrcs"] == [30]

    def after_more_traffic():
        a.send(a.packet(20))
        a.send(a.packet(30))
        relay.sync()
        b.drain()
        return learned(a)

    wait_until(lambda: after_more_traffic() == [20, 30], "SSRC 10 to give way")
    a.put(learn_ssrcs=3)
    with relay.dropping(replay=1):
        a.send_raw(captured)
    assert learned(a) == [20, 30]
    assert_forwarded(a, b, 10)


def test_learned_streams_outlast_a_put_and_a_crash(relay):
    a, b = relay.pair(a={"publish": None, "learn_ssrcs": 3, "address": None})
    for ssrc in 10, 20, 30:
        assert_forwarded(a, b, ssrc)
    wait_until(lambda: a.state().get("address") == a.address, "the address to be learned")
    a.put(publish=[{"ssrc": 20}])
    relay.restart(crash=True)
    assert learned(a) == [10, 30]
    assert relay.api.get(a.path)["publish"] == [{"ssrc": 20}]
    for ssrc in 10, 20, 30:
        assert_forwarded(a, b, ssrc)
    a.put(learn_ssrcs=None)
    assert learned(a) == []


def test_a_running_stream_is_learned_at_its_rollover_counter(relay):
    a, b = relay.pair(suite=GCM_128, a={"learn_ssrcs": 1})
    sent = a.send(a.packet(10), roc=12345)
    assert b.receive().original == sent


def test_unknown_ssrcs_are_listed_until_they_are_declared(any_relay):
    a, b = any_relay.pair()
    with any_relay.dropping(unknown_stream=20):
        for ssrc in range(10, 20):
            a.send_many(2, ssrc)
    assert a.state()["unknown_ssrcs"] == list(range(12, 20))
    assert "unknown_ssrcs" not in b.state()
    a.put(publish=[{"ssrc": ssrc} for ssrc in range(12, 19)])
    assert a.state()["unknown_ssrcs"] == [19]
