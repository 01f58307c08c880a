"""What only a long call meets: far rollover counters, and more SSRCs than a short one has."""
import itertools

import pytest

from harness import CM_32, CM_80, DOUBLE_128, GCM_256, Rtp, new_key, wait_until
from harness.network import join_address

OUTAGES = {
    "silence": lambda a: None,
    "a crash": lambda a: a.relay.restart(crash=True),
    "a rekey": lambda a: a.put(rx_key=new_key(a.suite)),
}


@pytest.mark.parametrize("outage", OUTAGES)
@pytest.mark.parametrize("options", [{"suite": DOUBLE_128}, {"suite": GCM_256, "cryptex": "on"}],
                         ids=["double", "cryptex"])
def test_under_gcm_one_packet_gives_any_rollover_counter(relay, options, outage):
    a, b = relay.pair(**options)
    first = a.protect(a.packet())
    a.send_raw(first)
    b.receive()
    OUTAGES[outage](a)
    for roc in 1, 3, 70_000, 2**31 - 1:
        sent = a.send(a.packet(csrcs=(5,)), roc=roc)
        assert b.receive().original.payload == sent.payload
        assert a.state()["streams"][0]["roc"] == roc
    a.send_raw(first)
    a.send(roc=70_000)
    relay.sync()
    assert b.drain() == []


def test_a_stream_that_is_running_needs_no_declared_roc(relay):
    a, b = relay.pair()
    sent = a.send(roc=500)
    assert b.receive().original == sent


def test_the_old_key_follows_a_jump_during_its_overlap(relay):
    a, b = relay.pair(suite=GCM_256)
    a.send()
    b.receive()
    packet = a.packet()
    delayed = a.protect(packet, roc=9)
    a.put(rx_key=new_key(a.suite))
    a.send_raw(delayed)
    assert b.receive().original.payload == packet.payload


@pytest.mark.parametrize("suite, roc", [(CM_80, 1000), (CM_32, 90)])
def test_under_aes_cm_a_second_of_audio_finds_the_counter(relay, suite, roc):
    a, b = relay.pair(suite=suite)
    a.send()
    b.receive()
    wait_until(lambda: relay.api.get("/v1/status")["uptime_s"] >= 2, "the stream to fall silent")
    sent = [a.send(roc=roc) for _ in range(50)]
    relay.sync()
    assert b.drain()[-1].original.payload == sent[-1].payload


@pytest.mark.parametrize("suite", [CM_80, GCM_256])
def test_a_new_key_may_start_again_and_lose_its_first_rollover(relay, suite):
    a, b = relay.pair(suite=suite, a={"publish": [{"ssrc": 1111, "roc": 7}]})
    a.send(roc=7)
    b.receive()
    a.put(rx_key=new_key(suite), publish=[{"ssrc": 1111}])
    sent = a.send(roc=1)
    assert b.receive().original.payload == sent.payload


def pass_streams(publisher, rounds):
    ssrcs = itertools.count(10_000)
    for _ in range(rounds):
        batch = list(itertools.islice(ssrcs, 1024))
        publisher.put(publish=[{"ssrc": ssrc} for ssrc in batch])
        for ssrc in batch:
            publisher.send_raw(publisher.outer.reference.protect(Rtp(ssrc, 1, b"x"), 1))
            if ssrc % 128 == 0:
                publisher.relay.sync()
        publisher.relay.sync()


def test_a_listener_outlasts_65536_ssrcs_and_none_reuses_a_nonce(relay):
    """An SSRC that was never sent leaves no record, so each must send."""
    a, b = relay.pair(suite=GCM_256)
    a.send()
    first = b.receive()
    # Opening them all would take minutes, so they go to a socket that nobody reads.
    with b.host.socket(b.host.ips[4]) as unread:
        b.put(address=join_address(*unread.getsockname()))
        pass_streams(a, 65)
    assert b.state()["tx_packets"] == 1 + 65 * 1024

    relay.restart(crash=True)
    b.put(address=b.address)
    a.put(publish=[{"ssrc": 1111}, {"ssrc": 5}])
    a.send()
    assert b.receive().index > first.index
    a.send(a.packet(5))
    assert b.receive().index < 0x8000
