"""One key with an MKI (RFC 3711 3.1). The MKI is under no tag, so the test can put it in itself."""
import pytest

from harness import CM_32, CM_80, DOUBLE_128, GCM_256, encode_key, new_key, originals, rtcp
from harness.libsrtp import Session

# How many bytes follow the MKI, in SRTP and SRTCP.
BEHIND = {CM_80: (10, 10), CM_32: (4, 10), GCM_256: (0, 0), DOUBLE_128: (0, 0)}


def with_mki(peer, wire, mki):
    at = len(wire) - BEHIND[peer.suite][rtcp.is_rtcp(wire)]
    return wire[:at] + mki + wire[at:]


def without_mki(peer, wire, mki):
    at = len(wire) - BEHIND[peer.suite][rtcp.is_rtcp(wire)]
    assert wire[at - len(mki):at] == mki
    return wire[:at - len(mki)] + wire[at:]


def put_params(peer, key, params):
    peer.spec[key] = encode_key(getattr(peer, key)) + params
    peer.put()


@pytest.mark.parametrize("suite", BEHIND)
@pytest.mark.parametrize("params, mki", [("|2^31|1:1", b"\1"), ("|258:4", b"\0\0\1\2")])
def test_packets_with_the_mki_pass_and_others_do_not(relay, suite, params, mki):
    a, b = relay.pair(suite=suite)
    put_params(a, "rx_key", params)
    relay.restart()
    sent = [a.packet() for _ in range(3)]
    with relay.dropping():
        for packet in sent:
            a.send_raw(with_mki(a, a.protect(packet), mki))
        a.send_raw(with_mki(a, a.protect_rtcp(rtcp.sender_report(1111)), mki))
    assert originals(b.receive_many(3)) == sent
    b.receive_rtcp(rtcp.SR)
    with relay.dropping(auth=2):
        a.send()
        a.send_raw(with_mki(a, a.protect(a.packet()), bytes(len(mki))))


@pytest.mark.parametrize("suite", BEHIND)
def test_a_subscriber_is_sent_its_mki(relay, suite):
    a, b = relay.pair(suite=suite)
    put_params(b, "tx_key", "|7:2")
    sent = a.send()
    a.send_rtcp(rtcp.sender_report(1111))
    b.socket.settimeout(20)
    media, report = sorted((without_mki(b, b.socket.recv(2000), b"\0\7") for _ in range(2)),
                           key=rtcp.is_rtcp)
    assert b.open(media).original == sent
    assert rtcp.split(Session(suite, b.tx_key).unprotect_rtcp(report))[0].type == rtcp.SR


def test_the_old_key_keeps_its_mki_through_a_rekey(relay):
    a, b = relay.pair(suite=CM_80)
    put_params(a, "rx_key", "|1:1")
    sent = [a.packet(), a.packet()]
    delayed = with_mki(a, a.protect(sent[0]), b"\1")
    a.configure(rx_key=new_key(CM_80))
    put_params(a, "rx_key", "|2:1")
    a.send_raw(delayed)
    a.send_raw(with_mki(a, a.protect(sent[1]), b"\2"))
    assert originals(b.receive_many(2)) == sent


def test_half_of_a_declared_lifetime_is_reported(relay):
    a, b = relay.pair()
    put_params(b, "tx_key", "|2^9")
    with relay.api.events() as next_event:
        a.send_many(300)
        assert next_event("key_near_limit")["key"] == "tx_key"
