"""DTLS in both roles, and records that the client did not send."""
import contextlib
import itertools
import random
import re
import struct

import pytest
from OpenSSL import SSL

from harness import CM_80, GCM_128, GCM_256, wait_until
from harness.webrtc import (Client, assert_flows, counters, posted, start, wait_for_counters,
                            wait_until_empty)

CHANGE_CIPHER_SPEC, ALERT, HANDSHAKE = 20, 21, 22
LAST_SEQUENCE = 2**48 - 1
DROPS = "bad_dtls", "dtls_unexpected", "dtls_auth", "dtls_replay"

in_each_role = pytest.mark.parametrize("passive", [False, True], ids=["active", "passive"])


@pytest.fixture
def relay(lab):
    return start(lab)


def record(kind, body, epoch=0, sequence=LAST_SEQUENCE):
    return struct.pack("!BHQH", kind, 0xfefd, epoch << 48 | sequence, len(body)) + body


def message(kind, number, body):
    length = len(body).to_bytes(3, "big")
    return record(HANDSHAKE, bytes([kind]) + length + struct.pack("!H3x", number) + length + body)


def records(datagram):
    while datagram:
        length = 13 + int.from_bytes(datagram[11:13], "big")
        yield datagram[:length]
        datagram = datagram[length:]


def forgeries():
    chance = random.Random(1)
    yield bytes.fromhex("17 fefd 0001 0000000003e8 0001 00")
    for kind, epoch, length in itertools.product(range(20, 26), (0, 1, 2), (0, 1, 15, 23, 24, 40)):
        yield record(kind, chance.randbytes(length), epoch)
    yield from (record(ALERT, alert) for alert in (b"\1\0", b"\2\x28", *[b"\1\x5a"] * 6))
    yield record(CHANGE_CIPHER_SPEC, b"\1") + record(HANDSHAKE, bytes(5), 1) + record(23, b"", 1)
    yield from (record(HANDSHAKE, bytes(30))[:length] for length in (1, 12, 20))
    for kind, number in itertools.product((0, 1, 2, 4, 11, 12, 13, 15, 16, 20), range(5)):
        yield message(kind, number, chance.randbytes(40))
    yield message(14, 3, b"") + message(14, 4, b"")
    yield message(11, 1, bytes(3)) + message(16, 2, b"\x20" + chance.randbytes(32))


def send_all(client, datagrams):
    """In batches that no queue drops. The relay answers a check after all that came before it."""
    held = []
    for number, datagram in enumerate(datagrams, 1):
        client.transmit(datagram)
        if number % 50 == 0 or number == len(datagrams):
            check = client.check_message()
            client.transmit(check)
            client.next(lambda data: data[8:20] == check[8:20] or held.append(data))
    return [data for data in held if 20 <= data[0] < 64]


def dropped(relay):
    """A worker drops what is too short for a record's header."""
    now = counters(relay)
    return sum(now[name] for name in DROPS) + relay.stats()["drops"]["malformed"]


@in_each_role
@pytest.mark.parametrize("cipher", ["AES128-GCM-SHA256", "AES256-GCM-SHA384", "CHACHA20-POLY1305"])
def test_only_the_clients_own_close_notify_ends_a_session(relay, passive, cipher):
    publisher = Client(relay, "publish", passive=passive, prepare=lambda context:
                       context.set_cipher_list(f"ECDHE-ECDSA-{cipher}".encode())).connect()
    viewer = Client(relay, "watch").connect()
    publisher.dtls.send(b"ignored")
    data = publisher.dtls.bio_read(2048)
    publisher.dtls.shutdown()
    close = publisher.dtls.bio_read(2048)
    send_all(publisher, [data])
    before = dropped(relay)
    forged = [*forgeries(), data, Client(relay, "publish").flight(),
              *(close[:at] + bytes([close[at] ^ 1]) + close[at + 1:]
                for at in range(1, len(close)))]
    send_all(publisher, forged)
    assert_flows(publisher, viewer)
    assert dropped(relay) - before == len(forged)
    assert all(counters(relay)[name] for name in DROPS)
    publisher.transmit(record(23, b"\0", 1) + close)
    wait_until_empty(relay)
    assert "the client closed DTLS" in relay.log


@in_each_role
def test_forged_records_before_each_flight_do_not_stop_a_handshake(relay, passive):
    publisher = posted(relay, passive=passive)
    publisher.check()
    transmit = publisher.transmit

    def forge_first(flight):
        publisher.transmit = transmit
        for data in send_all(publisher, list(forgeries())):
            publisher.dtls.bio_write(data)
        transmit(flight)
        publisher.transmit = forge_first

    publisher.transmit = forge_first
    publisher.handshake()
    publisher.transmit = transmit
    wait_for_counters(relay, handshakes=1)
    assert_flows(publisher, Client(relay, "watch").connect())


@in_each_role
def test_a_flight_from_another_handshake_is_not_taken(relay, passive):
    earlier = Client(relay, "publish", peer="earlier", passive=passive)
    flights, transmit = [], earlier.transmit
    earlier.transmit = lambda data: (flights.append(data), transmit(data))
    earlier.connect()
    publisher = posted(relay, passive=passive)
    publisher.check()
    if not passive:
        publisher.transmit(publisher.flight())
    for flight in flights[1:]:
        publisher.transmit(flight)
    publisher.handshake()
    wait_for_counters(relay, handshakes=2, dtls_auth=1)


@in_each_role
def test_a_request_to_renegotiate_is_declined(relay, passive):
    publisher = Client(relay, "publish", passive=passive).connect()
    viewer = Client(relay, "watch").connect()
    publisher.dtls.renegotiate()
    publisher.transmit(publisher.flight())
    assert publisher.next(lambda data: 20 <= data[0] < 64)[0] == ALERT
    assert_flows(publisher, viewer)


def test_a_forged_request_for_a_cookie_is_overruled_by_the_server_hello(relay):
    publisher = posted(relay, passive=True)
    publisher.check()
    publisher.dtls.bio_write(publisher.next(lambda data: data[0] == HANDSHAKE))
    publisher.transmit(message(3, 0, b"\xfe\xff\2ab") + publisher.flight())
    publisher.handshake()
    wait_for_counters(relay, handshakes=1)


@in_each_role
def test_fragments_may_come_in_any_order(relay, passive):
    publisher = Client(relay, "publish", passive=passive, use_rsa=True, mtu=300)
    transmit = publisher.transmit

    def backwards(data):
        for part in [data] if data[0] < 4 else reversed(list(records(data))):
            transmit(part)

    publisher.transmit = backwards
    publisher.connect()
    publisher.transmit = transmit
    assert_flows(publisher, Client(relay, "watch").connect())


def test_a_client_with_no_shared_cipher_is_told_so(relay):
    client = posted(relay, prepare=lambda context: context.set_cipher_list(b"AES128-SHA"))
    client.check()
    with pytest.raises(SSL.Error, match="handshake failure"):
        client.handshake()
    wait_until_empty(relay)
    assert "no shared cipher" in relay.log


def test_a_plaintext_alert_is_named_when_the_session_times_out(lab):
    relay = start(lab, {"consent_timeout": 2})
    client = posted(relay)
    client.check()
    client.transmit(record(ALERT, b"\2\x2a"))
    wait_until_empty(relay)
    assert "bad certificate" in relay.log and counters(relay)["handshakes_failed"] == 1


# The relay as the DTLS client


def test_passive_clients_publish_and_watch_with_each_profile(relay):
    publisher = Client(relay, "publish", passive=True, suite=CM_80,
                       prepare=lambda context: context.set_verify(SSL.VERIFY_NONE)).connect()
    assert publisher.attribute("setup") == "active" and publisher.spec["suite"] == CM_80
    viewers = [Client(relay, "watch", passive=True, suite=suite).connect()
               for suite in (GCM_128, GCM_256, CM_80)]
    sent = publisher.send()
    assert [viewer.receive().payload for viewer in viewers] == [sent.payload] * 3
    publisher.delete()
    viewers[0].wait_for_close()


def test_the_client_hello_follows_the_response_and_each_flight_is_repeated(relay):
    """ffmpeg ignores DTLS before the response, and reads the first ClientHello only to drop it."""
    publisher = posted(relay, passive=True)
    publisher.transmit(publisher.check_message(nominate=False))
    assert [publisher.next(bool)[0] for _ in range(2)] == [1, HANDSHAKE]
    lost = []

    def lose_the_first_finished(data):
        if not lost and any(part[3:5] == b"\0\1" for part in records(data)):
            lost.append(data)
            return True

    publisher.handshake(lose_the_first_finished)
    wait_for_counters(relay, handshakes=1)
    assert lost
    assert_flows(publisher, Client(relay, "watch").connect())


def test_a_passive_client_may_ask_for_a_cookie(relay):
    def ask(context):
        context.set_cookie_generate_callback(lambda connection: b"cookie")
        context.set_cookie_verify_callback(lambda _, cookie: cookies.append(cookie) or True)
        context.set_options(SSL.OP_COOKIE_EXCHANGE)

    cookies = []
    publisher = Client(relay, "publish", passive=True, prepare=ask).connect()
    assert cookies == [b"cookie"]
    assert_flows(publisher, Client(relay, "watch").connect())


@pytest.mark.parametrize("fault", ["fingerprint", "SRTP profile"])
def test_a_passive_client_needs_its_certificate_and_a_shared_profile(relay, fault):
    client = Client(relay, "publish", passive=True,
                    profiles=None if fault == "fingerprint" else b"SRTP_AES128_CM_SHA1_32")
    if fault == "fingerprint":
        client.offer = re.sub(r"sha-256 \S+", "sha-256 " + ":".join(["AB"] * 32), client.offer)
    client.post()
    client.check()
    with contextlib.suppress(SSL.Error):
        client.handshake()
    wait_until(lambda: fault in relay.log, "the cause in the log")
    wait_until_empty(relay)
    assert (counters(relay)["handshakes"], counters(relay)["handshakes_failed"]) == (0, 1)
