"""Encrypted Key Transport (RFC 8870): the field crosses the relay, and endpoints use it."""
import os
import select
import struct

from harness import Endpoint, Rtp, keygen, wait_until
from harness.process import TIMEOUT

SHORT = b"\0"


def full_field(ciphertext_len=40):
    return os.urandom(ciphertext_len) + struct.pack("!HHHB", 1, 0, ciphertext_len + 7, 2)


def test_the_field_is_carried_untouched(any_relay):
    a, b = any_relay.pair(ekt=True, b={"subscribe": [{"ssrc": 1111, "first_seq": 5000}]})
    without = any_relay.join("without", subscribe="all")
    for field in full_field(), SHORT, full_field(56):
        sent = a.send(ekt=field)
        received = b.receive()
        assert (received.original, received.ekt) == (sent, field)
        assert without.receive().original == sent


def test_a_sender_without_ekt_gets_a_short_field(relay):
    a, b = relay.pair(b={"ekt": True})
    sent = a.send()
    received = b.receive()
    assert (received.original, received.ekt) == (sent, SHORT)


class Call:
    """Plain RTP into alice's endpoint, and out of the others'."""

    def __init__(self, relay, *keygen_options):
        self.relay, self.lab = relay, relay.lab
        self.keys = keygen(self.lab, *keygen_options, "alice=1111", "bob", "carol")
        self._input = ("127.0.0.1", self.lab.free_port())
        self._source = self._socket()
        self._seq = 65500
        Endpoint(relay, self.keys, "alice").start("send", "--from", "%s:%d" % self._input)

    def listen(self, name, *options):
        """Returns the Endpoint and the socket that it delivers to."""
        sink = self._socket()
        endpoint = Endpoint(self.relay, self.keys, name, subscribe=[{"ssrc": 1111}])
        return endpoint.start("receive", "--to", "%s:%d" % sink.getsockname(), *options), sink

    def send(self, witness, skip=0):
        """Sends one packet, and returns its payload once the witness has it."""
        self._seq += 1 + skip
        payload = os.urandom(100)
        self._source.sendto(bytes(Rtp(1111, self._seq % 65536, payload)), self._input)
        assert Rtp.parse(witness.recv(2000)).payload == payload
        return payload

    def _socket(self):
        made = self.lab.cleanup.enter_context(self.lab.network.hub.socket("127.0.0.1"))
        made.settimeout(TIMEOUT)
        return made


def assert_catches_up(call, witness, sink):
    """Sends until the sink gets something; from there on it must get everything."""
    sent = []

    def delivered():
        sent.append(call.send(witness))
        return select.select([sink], [], [], 0)[0]

    wait_until(delivered, "a packet to be delivered")
    sent += [call.send(witness) for _ in range(20)]
    for payload in sent[sent.index(Rtp.parse(sink.recv(2000)).payload) + 1:]:
        assert Rtp.parse(sink.recv(2000)).payload == payload


def test_a_late_joiner_learns_the_inner_key_and_rollover_counter(relay):
    call = Call(relay, "--ekt")
    _, bob = call.listen("bob")
    for _ in range(100):
        call.send(bob)
    _, carol = call.listen("carol")
    assert_catches_up(call, bob, carol)


def test_a_subscriber_resumed_after_a_long_pause_catches_up(relay):
    call = Call(relay, "--ekt")
    (_, bob), (carol, sink) = call.listen("bob"), call.listen("carol")
    assert call.send(bob) == Rtp.parse(sink.recv(2000)).payload
    relay.api.put(f"{carol.path}/subscriptions/1111", {"paused": True})
    for _ in range(60):
        call.send(bob, skip=2500)
    relay.api.put(f"{carol.path}/subscriptions/1111", {"paused": False})
    assert_catches_up(call, bob, sink)


def test_without_ekt_the_application_may_give_the_rollover_counter(relay):
    call = Call(relay)
    _, bob = call.listen("bob", "--original-header")
    for _ in range(70):
        call.send(bob, skip=2500)
    roc = relay.api.get("/v1/rooms/room/peers/alice")["state"]["streams"][0]["roc"]
    assert roc >= 2
    _, carol = call.listen("carol", "--inner-roc", f"1111={roc}")
    assert call.send(bob) == Rtp.parse(carol.recv(2000)).payload
