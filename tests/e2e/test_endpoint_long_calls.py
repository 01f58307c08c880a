"""Endpoints that join or restart far into a call, and that repair it with no options but --nack."""
import base64
import itertools
import os
import select
import signal

import pytest

from harness import CM_80, Endpoint, Rtp, feedback, keygen, rtcp, wait_until
from harness.lone_endpoint import HOP, STATE_HEADER, LoneEndpoint, state_record
from harness.lossy import Loss
from harness.process import TIMEOUT
from harness.repair import FEC_PT, RTX_PT, fec_spec, rtx_spec


class Call:
    """Alice sends SSRC 1111 to Bob. A packet's timestamp is its number."""

    def __init__(self, relay, keygen_arguments, send=(), receive=(), alice=None, bob=None):
        self.lab = lab = relay.lab
        keys = keygen(lab, *keygen_arguments)
        self.source, self.sink = (lab.cleanup.enter_context(lab.network.hub.socket("127.0.0.1"))
                                  for _ in range(2))
        self.sink.settimeout(TIMEOUT)
        self._input = "127.0.0.1", lab.free_port()
        self._send, self._receive = send, receive
        self.alice = Endpoint(relay, keys, "alice", **alice or {})
        self.bob = Endpoint(relay, keys, "bob", **bob or {"subscribe": "all"})
        self.count = 0
        self.arrived = set()

    def start_alice(self):
        self.alice.start("send", "--from", "%s:%d" % self._input,
                         "--rtcp-to", "%s:%d" % self.source.getsockname(), *self._send)

    def start_bob(self):
        self.bob.start("receive", "--to", "%s:%d" % self.sink.getsockname(), *self._receive)

    def send(self, count, stride=1):
        """Returns the packets' numbers."""
        numbers = range(self.count, self.count + count, stride)
        for number in numbers:
            self.source.sendto(b"\x80\x60" + (number % 65536).to_bytes(2, "big")
                               + number.to_bytes(4, "big") + b"\0\0\x04\x57" + os.urandom(20),
                               self._input)
        self.count += count
        return numbers

    def wait_for(self, numbers):
        for number in numbers:
            while number not in self.arrived:
                self.read()

    def read(self):
        number = int.from_bytes(self.sink.recv(2000)[4:8], "big")
        assert number not in self.arrived, "delivered twice"
        self.arrived.add(number)

    def carry(self, count, stride=1):
        end = self.count + count
        while self.count < end:
            self.wait_for(self.send(min(end - self.count, 500), stride))

    def catch_up(self):
        """Sends until a new packet arrives, and returns how many that took."""
        first = self.count

        def arrives():
            self.send(1)
            while select.select([self.sink], [], [], 0)[0]:
                self.read()
            return self.arrived.intersection(range(first, self.count))

        return min(wait_until(arrives, "a packet")) - first + 1


@pytest.mark.parametrize("options, stride", [(["--ekt"], 1), ([], 100), (["--suite", CM_80], 100)],
                         ids=["ekt", "keys", "cm"])
def test_restarts_after_140000_packets(relay, options, stride):
    """With a stride the local program leaves out numbers, which gets there sooner."""
    call = Call(relay, [*options, "alice=1111", "bob"])
    call.start_bob(), call.start_alice()
    call.carry(140000, stride)
    for forget in False, True:
        call.bob.process.stop(signal.SIGKILL)
        if forget:
            call.bob.lose_state()
        call.start_bob()
        # Under EKT the inner key comes with the next Full field.
        assert call.catch_up() == 1 or options == ["--ekt"]
        call.carry(600)
    call.alice.process.stop(signal.SIGKILL)
    call.start_alice()
    call.carry(600)
    assert "auth" not in {**call.bob.stop()["drops"], **relay.drops()}
    assert call.bob.process.log.count("\n") == 1


def test_repair_streams_go_on_from_a_high_rollover_counter(lab, relay):
    """The relay has never seen these SSRCs, as if it had been replaced far into the call."""
    call = Call(relay, ["alice=1111", "bob"],
                ["--fec", f"1111:1113:{FEC_PT}:4", "--rtx", f"1111:1112:96={RTX_PT}"],
                alice={"publish": [{"ssrc": 1111, "rtx": rtx_spec(1112), "fec": fec_spec(1113)}]})
    key = base64.b64decode(call.alice.spec["rx_key"])
    call.alice.key_file.with_suffix(".keys.state").write_bytes(STATE_HEADER + b"".join(
        state_record(key, HOP, ssrc, 5 << 16) for ssrc in (1111, 1112, 1113)))
    call.start_bob(), call.start_alice()
    call.catch_up()
    Loss(lab, "@th,72,8 96 @th,128,32 1111 @th,96,32 { 1021, 1050, 1051, 1052 } ip daddr "
              + relay.listen.split(":")[0])
    call.count = 1000
    call.carry(100)
    assert min(relay.stats()["fec_recovered"], relay.stats()["rtx_recovered"]) >= 1


def test_a_forged_epoch_does_not_outlast_a_rekey(lab):
    """No tag covers the epoch. Here the path sets it to ffff in every Full field of one key."""
    sender, receiver = LoneEndpoint(lab), LoneEndpoint(lab)
    keys = sender.new_keys(inner_key=None, ekt_key=os.urandom(16), ekt_salt=os.urandom(12))
    sender.start(sender.write("a.keys", keys))
    receiver.start(receiver.write("b.keys", receiver.new_keys(
        like=keys, send_key=keys["receive_key"], receive_key=keys["send_key"])))
    seqs = itertools.count()

    def carry(forge=False):
        payload = sender.offer(next(seqs))
        while rtcp.is_rtcp(wire := sender.wire.recv(2000)):
            pass
        receiver.feed(wire[:-5] + b"\xff\xff" + wire[-3:] if forge and wire[-1] else wire)
        assert Rtp.parse(receiver.delivered()).payload == payload
        return wire[-1] != 0

    carry(forge=True)
    assert "keys reloaded" in sender.reload()
    # The first three Full fields come at once and the others 100 ms apart; the old key lasts 250.
    full = itertools.accumulate(iter(carry, None))
    wait_until(lambda: next(full) > 8, "the new key to be in use")
    sender.kill()
    sender.start(sender.directory / "a.keys")
    carry()


@pytest.mark.parametrize("stream, lost", [("1111", 0), ("1111", 7), ("1111:audio", 19)])
def test_with_keygens_peers_nack_brings_every_packet(lab, relay, stream, lost):
    """Every twentieth packet to Bob is lost, be it the very first or the very last."""
    call = Call(relay, [f"alice={stream}", "bob"], receive=["--nack"])
    call.start_bob(), call.start_alice()
    loss = Loss(lab, f"udp dport {call.bob.address.split(':')[1]} @th,72,8 96 "
                     f"numgen inc mod 20 == {lost}")
    for _ in range(20):
        call.wait_for(call.send(50)[1:-2])
    call.wait_for(range(1000))
    assert sum(loss.dropped()) >= 50
    call.bob.stop()
    assert "warning" not in call.bob.process.log


def test_the_last_packet_before_a_pause_reaches_the_relay(lab, relay):
    call = Call(relay, ["alice=1111", "bob"], receive=["--nack"])
    call.start_bob(), call.start_alice()
    Loss(lab, f"udp sport {call.alice.address.split(':')[1]} @th,72,8 96 @th,96,32 {{ 3, 9 }} "
              "quota until 200 bytes")
    call.wait_for(call.send(10))


@pytest.mark.parametrize("joins_by", ["subscribing", "starting"])
def test_a_joiner_brings_a_keyframe_request(relay, joins_by):
    call = Call(relay, ["alice=1111", "bob"], receive=["--nack"],
                bob={"subscribe": "all" if joins_by == "starting" else []})
    call.start_alice()

    def requests():
        call.send(1)
        found = []
        while select.select([call.source], [], [], 0)[0]:
            found += feedback.of_kind(feedback.PLI, rtcp.split(call.source.recv(2000)))
        return found

    wait_until(lambda: not requests() and relay.stats()["rtcp_sent"] > 2, "the stream to flow")
    if joins_by == "starting":
        call.start_bob()
    else:
        relay.api.put(f"{call.bob.path}/subscriptions/1111", {})
    assert feedback.media_ssrc(wait_until(requests, "a keyframe request")[0]) == 1111
