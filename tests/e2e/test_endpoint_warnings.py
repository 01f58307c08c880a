"""An endpoint says why a call does not work, says when it does again, and is otherwise silent."""
import os
import signal
import time

import pytest

from harness import DOUBLE_128, Endpoint, Rtp, encode_key, feedback, keygen, new_key, wait_until
from harness.lossy import Loss
from harness.scripted_relay import EXTENSIONS, Camera


class Sender:
    """Alice's endpoint, and the program that feeds it."""

    def __init__(self, relay, keys, *options, **spec):
        lab = relay.lab
        self.socket = lab.cleanup.enter_context(lab.network.hub.socket("127.0.0.1"))
        self.input = "127.0.0.1", lab.free_port()
        self.endpoint = Endpoint(relay, keys, "alice", **spec)
        self.endpoint.start("send", "--from", "%s:%d" % self.input, *options)
        self.seq = 0

    def send_until(self, condition, ssrcs=(1111,)):
        def step():
            self.seq += 1
            for ssrc in ssrcs:
                self.socket.sendto(bytes(Rtp(ssrc, self.seq, os.urandom(50))), self.input)
            return condition()

        wait_until(step, lambda: self.endpoint.process.log)

    def send_until_logged(self, endpoint, text, ssrcs=(1111,)):
        self.send_until(lambda: text in endpoint.process.log, ssrcs)


def listener(relay, keys, name, *options, **spec):
    return Endpoint(relay, keys, name, **{"subscribe": "all", **spec}).start(
        "receive", "--to", f"127.0.0.1:{relay.lab.free_port()}", *options)


def said(endpoint):
    return endpoint.process.log.splitlines()[1:]


@pytest.mark.parametrize("family", [4, 6])
def test_a_port_where_nothing_listens(lab, family):
    relay = lab.relay(family=family)
    bob = Endpoint(relay, keygen(lab, "alice=1111", "bob"), "bob")
    relay.stop()
    bob.start("receive", "--to", f"127.0.0.1:{lab.free_port()}")
    bob.wait_for_log(f"warning: the relay at {relay.listen} does not answer: nothing listens")
    relay.start()
    bob.wait_for_log("recovered")
    assert len(said(bob)) == 2 and bob.stop()["drops"] == {}


def test_wrong_keys_and_a_missing_peer_are_told_apart(lab, relay):
    keys = keygen(lab, "alice=1111", "deaf", "mute", "blind", "absent")
    wrong = [encode_key(new_key(DOUBLE_128)) for _ in range(3)]
    text = (keys / "blind.keys").read_text()
    (keys / "blind.keys").write_text(f"{text[:text.index('.1111')]}.1111: {wrong[2]}")
    deaf = listener(relay, keys, "deaf", tx_key=wrong[0])
    mute = listener(relay, keys, "mute", rx_key=wrong[1])
    blind = listener(relay, keys, "blind")
    absent = listener(relay, keys, "absent")
    relay.api.delete(absent.path)
    alice = Sender(relay, keys)
    alice.send_until_logged(deaf, "receive_key may not be the peer's tx_key")
    alice.send_until_logged(mute, "send_key may not be the peer's rx_key")
    alice.send_until_logged(blind, "SSRC 1111 is dropped as inner_auth")
    alice.send_until_logged(absent, "that the peer was added")
    (keys / "blind.keys").write_text(text)
    blind.process.popen.send_signal(signal.SIGHUP)
    alice.send_until_logged(blind, "recovered: SSRC 1111 opens")
    assert said(alice.endpoint) == []


def test_an_ssrc_that_the_relay_does_not_know(lab, relay):
    alice = Sender(relay, keygen(lab, "alice=1111", "bob"))
    endpoint = alice.endpoint
    alice.send_until_logged(endpoint, "does not know SSRC 4242", (1111, 4242))
    relay.api.put(endpoint.path, {**endpoint.spec, "publish": [{"ssrc": 1111}, {"ssrc": 4242}]})
    alice.send_until_logged(endpoint, "recovered: the relay receives SSRC 4242", (1111, 4242))
    assert len(said(endpoint)) == 2


def test_ekt_at_the_endpoint_alone(lab, relay):
    keys = keygen(lab, "--ekt", "alice=1111", "bob")
    alice = Sender(relay, keys, ekt=None)
    alice.send_until_logged(alice.endpoint, '"ekt" should be true')


def test_options_that_do_nothing(lab, relay):
    keys = keygen(lab, "alice=1111", "bob")
    viewer = relay.join("viewer", subscribe="all")
    bob = listener(relay, keys, "bob", "--nack", "--fec", "1111:4444:98", "--rtx", "99:100:96=97")
    alice = Sender(relay, keys, publish=[{"ssrc": 1111}])
    lab.network.require_root()
    Loss(lab, f"udp dport {bob.address.split(':')[1]} @th,128,32 1111 numgen inc mod 10 == 5")

    def warned():
        viewer.send_rtcp(feedback.pli(5, 1111))
        for _ in range(4):
            alice.send_until(lambda: True)
        return ("no NACK for SSRC 1111 is answered" in bob.process.log
                and "no FEC comes for SSRC 1111" in bob.process.log
                and "without --rtcp-to" in alice.endpoint.process.log)

    alice.send_until(warned)
    bob.stop()
    assert "the options for SSRC 99 had no effect" in bob.process.log


def test_keyframe_requests_draw_no_warning_while_keyframes_come(lab, relay):
    keys = keygen(lab, "--adaptive", "alice=1111", "bob")
    viewer = relay.join("viewer", subscribe="all")
    viewer.put(relay=True)  # so that it is never backed off
    alice, camera = Sender(relay, keys, *EXTENSIONS, "--codec", "96=vp8"), Camera(1111)

    def film(keyframe):
        viewer.send_rtcp(feedback.pli(5, 1111))
        alice.socket.sendto(bytes(camera.frame(keyframe, packets=1)[0]), alice.input)
        return said(alice.endpoint)

    end = time.monotonic() + 5.5
    wait_until(lambda: film(keyframe=True) or time.monotonic() > end)
    assert said(alice.endpoint) == []
    assert "without --rtcp-to" in wait_until(lambda: film(keyframe=False), "the warning")[0]


def test_a_healthy_or_empty_room_draws_no_warning(lab, relay):
    keys = keygen(lab, "--ekt", "alice=1111,1112:audio", "bob", "lonely", "idle=5")
    lonely = listener(relay, keys, "lonely", room="empty", address=None)
    idle = Endpoint(relay, keys, "idle").start("send", "--from", f"127.0.0.1:{lab.free_port()}")
    alice = Sender(relay, keys)
    alice.send_until(lambda: alice.seq == 20, (1111, 1112))
    bob = listener(relay, keys, "bob", "--nack")
    # Seven answers span more seconds than any warning takes. The audio has ended by then.
    alice.send_until(lambda: relay.api.get(lonely.path)["state"]["tx_packets"] > 7)
    for endpoint in lonely, idle, alice.endpoint, bob:
        endpoint.stop()
        assert said(endpoint) == []
