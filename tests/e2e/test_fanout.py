"""Copies that are sealed together, for subscribers that are alike and for those that are not."""
import pathlib

import pytest

from harness import DOUBLE_256, feedback, new_key, one_byte, originals, two_byte

# Neighbours in this list differ in one thing that the copies of one fan-out must have in common.
KINDS = [{}, {"suite": DOUBLE_256}, {"suite": DOUBLE_256, "cryptex": "on"}, {"cryptex": "on"},
         {"encrypted_extensions": [1]}, {"encrypted_extensions": [2]},
         {"encrypted_extensions": [2], "overrides": [{"ssrc": 1111, "first_seq": 9}]}]
ALIKE = 5  # more than one register of lanes, with one left over
SECRETS = {1: b"crimson", 2: b"circular"}
SHAPES = [{"extension": one_byte(SECRETS)}, {"extension": one_byte(SECRETS), "size": 1200},
          {"extension": two_byte({3: bytes(70), **SECRETS})},
          {"extension": one_byte(SECRETS), "csrcs": (7, 8)}, {"extension": one_byte(SECRETS)}]


def hidden(peer):
    return {1, 2} if "cryptex" in peer.spec else set(peer.spec.get("encrypted_extensions", ()))


@pytest.mark.parametrize("crypto", ["ipsec-mb", "openssl", "vaes"])
def test_each_gets_its_own_copy_and_the_same_bytes_again(lab, crypto):
    if crypto == "vaes" and " vaes" not in pathlib.Path("/proc/cpuinfo").read_text():
        pytest.skip("this CPU has no VAES")
    relay = lab.relay(crypto=crypto)
    a = relay.join("a", publish=[{"ssrc": 1111, "nack": True}])
    peers = [relay.join(f"p{number}-{copy}", subscribe="all", **kind)
             for number, kind in enumerate(KINDS) for copy in range(ALIKE)]
    for _ in "first keys", "second keys":
        sent = [a.send(a.packet(**shape)) for shape in SHAPES]
        for peer in peers:
            received = peer.receive_many(len(sent))
            assert originals(received) == sent
            for packet in received:
                assert {id for id in SECRETS if SECRETS[id] not in packet.wire} == hidden(peer)
            # A retransmission is sealed by itself.
            peer.send_rtcp(feedback.nack(5, 1111, [packet.hop.seq for packet in received]))
            assert [packet.wire for packet in peer.receive_many(len(sent))] == [
                packet.wire for packet in received]
            peer.put(tx_key=new_key(peer.suite))
    assert relay.drops() == {}
