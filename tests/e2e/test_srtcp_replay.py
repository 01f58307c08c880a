"""SRTCP that was accepted once is refused for as long as its key lives."""
import pytest

from harness import CM_80, DOUBLE_128, feedback, new_key, rtcp, wait_until


def sealed(peer, index, *packets):
    return peer.outer.reference.protect_rtcp(b"".join(map(bytes, packets)), index)


def report(peer, ssrc, index):
    return sealed(peer, index, rtcp.receiver_report(ssrc))


def accepted(peer, *wires):
    """How many of them the relay takes."""
    before = peer.relay.sync()["rtcp_received"]
    for wire in wires:
        peer.send_raw(wire)
    return peer.relay.sync()["rtcp_received"] - before


def publish(peer, *ssrcs):
    peer.put(publish=[{"ssrc": ssrc} for ssrc in ssrcs])


INTERRUPTIONS = {
    "a stop": lambda a: a.relay.restart(),
    "a crash": lambda a: a.relay.restart(crash=True),
    "the stream ends": lambda a: publish(a),
    "it ends and returns": lambda a: (publish(a), publish(a, 1111)),
    "it ends, then a crash": lambda a: (publish(a), a.relay.restart(crash=True)),
    "the other source becomes a stream": lambda a: publish(a, 1111, 7),
    "and ends again": lambda a: (publish(a, 7), publish(a), a.relay.restart()),
    "a new tx_key": lambda a: a.put(tx_key=new_key(a.suite)),
}


@pytest.mark.parametrize("suite", [DOUBLE_128, CM_80])
@pytest.mark.parametrize("interruption", INTERRUPTIONS)
def test_no_replay_and_no_lock_out_after(relay, interruption, suite):
    a, b = relay.pair(suite=suite)
    captured = [sealed(a, 600, rtcp.receiver_report(1111), feedback.bye(1111)),
                report(a, 7, 3), report(a, 0, 40)]
    assert accepted(a, *captured) == 3
    b.receive_rtcp(rtcp.BYE)

    INTERRUPTIONS[interruption](a)
    assert accepted(a, *captured) == 0
    assert rtcp.BYE not in {packet.type for packet in b.drain_rtcp()}
    # Each source goes on from its own index, and a new one starts at 0.
    following = [report(a, 1111, 601), report(a, 7, 4), report(a, 0, 41), report(a, 8, 0)]
    assert accepted(a, *following) == 4
    assert accepted(a, *following) == 0


def test_many_ended_streams_neither_replay_nor_hold_back_a_new_one(relay):
    a = relay.join("a")
    captured = []
    for ssrc in range(100, 130):
        early = report(a, ssrc, 0)
        assert accepted(a, early) == 1
        publish(a, ssrc)
        middle, late = report(a, ssrc, 500), report(a, ssrc, 501)
        assert accepted(a, middle) == 1
        publish(a)
        assert accepted(a, late) == 1
        captured += early, middle, late
    relay.restart(crash=True)
    assert accepted(a, *captured) == 0


def test_sources_that_lost_their_window_stay_refused_after_a_crash(relay):
    a = relay.join("a")
    captured = [report(a, 100 + index, index) for index in range(20)]
    assert accepted(a, *captured) == 20
    relay.restart(crash=True)
    publish(a, 100, 119)
    assert accepted(a, *captured) == 0


@pytest.mark.parametrize("streams", [[1111], [], [1111, 7]])
def test_the_old_key_allows_no_replay_during_its_overlap(relay, streams):
    a = relay.join("a", publish=[{"ssrc": 1111}])
    captured = [report(a, 1111, 600), report(a, 7, 3)]
    delayed = [report(a, 1111, 601), report(a, 7, 4)]
    assert accepted(a, *captured) == 2
    a.put(rx_key=new_key(a.suite))
    assert accepted(a, *delayed) == 2
    publish(a, *streams)
    publish(a, *streams, 9)
    assert accepted(a, *captured, *delayed) == 0
    assert accepted(a, report(a, 1111, 0), report(a, 7, 0)) == 2


def test_a_replay_moves_no_peer_after_a_restart(relay):
    a = relay.join("a", publish=[{"ssrc": 1111}], rtcp_ssrc=7, address=None)
    captured = [report(a, 1111, 600), report(a, 7, 3)]
    assert accepted(a, *captured) == 2
    home = a.address
    wait_until(lambda: a.state().get("address") == home, "the address to be learned")
    relay.restart(crash=True)
    a.rebind()
    assert accepted(a, *captured) == 0
    assert a.state()["address"] == home
