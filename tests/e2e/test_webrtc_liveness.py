"""Where a WebRTC client is, and whether it is still there. test_ice.c has the exact times."""
import re
import time

import pytest

from harness import GCM_128, wait_until
from harness.rtp import Rtp
from harness.webrtc import (Client, assert_flows, assert_refused, counters, is_rtp, mint, pair,
                            posted, start, wait_for_counters)


@pytest.fixture
def relay(lab):
    return start(lab)


def is_at(client):
    """Whether the relay has a peer at the client's present socket."""
    port = client.socket.getsockname()[1]
    return any(peer.get("address", "").endswith(f":{port}")
               for peer in client.relay.api.get("/v1/rooms/room")["peers"].values())


def test_fresh_packets_keep_a_session_alive_and_no_others_do(lab):
    relay = start(lab, {"consent_timeout": 3})
    publisher, viewer = pair(relay)
    stale = Client(relay, "publish", peer="stale").connect()
    media = stale.tx.protect(Rtp(ssrc=stale.video, pt=96, seq=1, payload=b"once"))
    replays = [media, stale.report(), stale.check_message(), media[:3] + b"\2" + media[4:]]

    def only_two_left():
        assert_flows(publisher, viewer)
        viewer.report()
        for datagram in replays:
            stale.transmit(datagram)
        return counters(relay)["sessions"] <= 2

    wait_until(only_two_left)
    assert re.findall(r"peer (\S+): the session ended: (.*)", relay.log) == [
        ("stale", "consent expired")]
    assert_flows(publisher, viewer)


def test_the_packets_of_an_operators_peer_keep_no_session_alive(relay):
    publisher = Client(relay, "publish").connect()
    successor = relay.join("camera", suite=GCM_128, publish=[{"ssrc": 1111}])
    successor.send_many(5)
    publisher.wait_for_close()
    assert "its peer was deleted or replaced" in relay.log


def test_an_old_nomination_from_another_port_moves_nothing(relay):
    publisher = Client(relay, "publish").connect()
    viewer = posted(relay, "watch")
    first = viewer.check_message()
    viewer.transmit(first)
    viewer.handshake()
    for _ in range(10):
        for _ in range(30):
            viewer.transmit(viewer.check_message(nominate=False))
        viewer.check(nominate=False)
    for _ in range(10):
        viewer.new_socket().sendto(first, viewer.remote)
    wait_for_counters(relay, stun_replay=10)
    assert_flows(publisher, viewer)


def test_a_copy_that_overtakes_a_check_keeps_nothing(relay):
    publisher, viewer = pair(relay)
    for client in publisher, viewer:
        check = client.check_message()
        client.new_socket().sendto(check, client.remote)
        client.transmit(check)
        client.next(lambda data: data[8:20] == check[8:20])
    assert_flows(publisher, viewer)


def test_clients_are_followed_to_a_new_port_after_one_check(relay):
    publisher, viewer = pair(relay)
    steady = Client(relay, "watch").connect()
    spare = steady.new_socket()
    for _ in range(10):
        publisher.send()
    for client in publisher, viewer:
        client.socket = client.new_socket()
        client.check(nominate=False)

    def both_followed():
        spare.sendto(steady.check_message(nominate=False), steady.remote)
        assert is_at(steady)
        steady.check(nominate=False)
        publisher.send()
        return any(map(is_rtp, viewer.pending()))

    wait_until(both_followed)
    assert is_at(publisher) and is_at(viewer) and is_at(steady)


def test_dead_sessions_give_way_to_their_own_token_alone(lab):
    relay = start(lab, {"max_sessions": 4})
    token = mint(relay, "publish", max_sessions=1)["token"]
    watch = mint(relay, "watch", max_sessions=2)["token"]
    old = Client(relay, "publish", token=token).connect()
    live = Client(relay, "publish", peer="live").connect()
    dead_viewer, viewer = (Client(relay, "watch", peer="live", token=watch).connect()
                           for _ in range(2))
    for seq in 30000, 60000, 10:
        old.send(seq=seq)
    new = Client(relay, "publish", token=token)
    new.offer = new.offer.replace(f"{new.audio} ", f"{old.audio} ").replace(
        f"{new.video} ", f"{old.video} ")
    new.audio, new.video = old.audio, old.video
    clashing = Client(relay, "publish", token=token)
    clashing.offer = live.offer
    old.check()
    assert_refused(clashing.post(), 429, "too_many_sessions")

    def old_counts_as_dead():
        live.send()
        viewer.report()
        time.sleep(0.25)  # It keeps the refusals from filling the log.
        return clashing.post().error["code"] == "ssrc_in_use"

    wait_until(old_counts_as_dead)
    assert [stream["ssrc"] for stream in old.spec["publish"]] == [old.audio, old.video]
    assert "ended" not in relay.log
    assert_refused(Client(relay, "publish").post(), 503, "too_many_sessions")

    late = Client(relay, "watch", peer="live", token=watch).connect()
    dead_viewer.wait_for_close()
    viewer.report()
    assert_refused(Client(relay, "watch", peer="live", token=watch).post(), 429,
                   "too_many_sessions")
    late.delete()
    assert_refused(Client(relay, "publish").post(), 409, "name_taken")

    relay.api.put("/v1/drain")
    new.connect()
    old.wait_for_close()
    assert_refused(old.delete(), 404, "not_found")
    assert_flows(new, Client(relay, "watch").connect())


def test_a_session_that_never_connected_is_replaced_and_a_live_one_is_not(relay):
    first = posted(relay)
    second = Client(relay, "publish", token=first.token).connect()
    assert_refused(first.delete(), 404, "not_found")
    viewer = Client(relay, "watch").connect()
    assert_flows(second, viewer)
    refusal = Client(relay, "publish", token=first.token).post()
    assert_refused(refusal, 409, "name_taken")
    assert refusal.headers["Retry-After"]
    assert_flows(second, viewer)
