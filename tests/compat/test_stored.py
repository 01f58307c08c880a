"""What users stored with a release still opens, whole."""
import itertools
import json
import signal

import pytest

import configuration
import endpoint_state
import relay_state
from harness import rtcp, wait_until
from harness.boot import boot
from harness.tool import Tool
from recording import RELEASES, UsedIndexes, assert_kept, read_facts, unpack

CONFIGURATIONS = [(path, encoding) for path in sorted(RELEASES.glob("*/config/*.yaml"))
                  for encoding in configuration.ENCODINGS
                  if encoding == "utf-8" or path.stem == "spellings"]


@pytest.mark.parametrize("path, encoding", CONFIGURATIONS, ids=[
    f"{path.parts[-3]}-{path.stem}-{encoding}" for path, encoding in CONFIGURATIONS])
def test_a_configuration_gives_the_same_peers(lab, path, encoding):
    assert_kept(read_facts(path.with_suffix(".txt")), configuration.observe(lab, path, encoding))


def hops(peers):
    """Each peer that receives, with each SSRC that it should get."""
    return {(to, sender.spec["publish"][0]["ssrc"])
            for to, sender in itertools.permutations(peers, 2) if to.room == sender.room}


def assert_calls_go_on(relay, peers):
    """Sends until media and a sender report have crossed every hop."""
    media, reports, sent = hops(peers), hops(peers), set()

    def crossed():
        for peer in peers:
            sent.update(relay_state.send(peer)[0].payload for _ in range(16))
            for _ in range(16 if reports else 0):
                relay_state.report(peer)
            relay.sync()
        for peer in peers:
            for packet in peer.drain():
                assert packet.original.payload in sent
                media.discard((peer, packet.hop.ssrc))
            reports.difference_update((peer, packet.ssrc) for packet in peer.drain_rtcp()
                                      if packet.type == rtcp.SR)
        return not media and not reports
    wait_until(crossed, lambda: [(peer.path, ssrc) for peer, ssrc in media | reports])


def assert_as_recorded(relay, peers, recorded):
    assert_kept(recorded["facts"], configuration.settings_of_rooms(relay.api))
    assert [key for key in recorded["keys"] if not configuration.is_taken(relay.api, key)] == []
    for path in recorded["refused"]:
        assert relay.api.request("GET", path).error["code"] == "peer_refused"
    for peer, described in zip(peers, recorded["peers"]):
        for wire in described["last"]:
            peer.send_raw(bytes.fromhex(wire))
    assert relay.sync()["rx_accepted"] == 0, "a packet that the release took was taken again"


@pytest.mark.parametrize("crash", [False, True], ids=["then-stopped", "then-killed"])
@pytest.mark.parametrize("ending", relay_state.ENDINGS)
def test_calls_go_on_under_the_same_keys(lab, release, ending, crash):
    relay, peers, recorded = relay_state.restore(lab, release, ending)
    boot(relay, recorded["boot_id"] if ending == "killed" else None)
    relay.start()
    # The second start reads what the first one migrated.
    for _ in range(2):
        assert_as_recorded(relay, peers, recorded)
        assert_calls_go_on(relay, peers)
        relay.restart(crash)


def test_after_a_clean_stop_the_numbering_has_no_gap(lab, release):
    relay, peers, recorded = relay_state.restore(lab, release, "stopped")
    relay.start()
    for peer in peers:
        relay_state.send(peer)
    relay.sync()
    assert {(peer, packet.hop.ssrc): packet.index for peer in peers for packet in peer.drain()} == {
        (peer, ssrc): recorded["used"][UsedIndexes.name("SRTP", peer.tx_key, ssrc)] + 1
        for peer, ssrc in hops(peers)}


def test_a_crash_in_another_boot_still_refuses_every_key(lab, release):
    relay, peers, recorded = relay_state.restore(lab, release, "killed")
    assert relay.start().api.get("/v1/status")["peers"] == 0
    assert [key for key in recorded["keys"] if not configuration.is_taken(relay.api, key)] == []


@pytest.mark.parametrize("call", endpoint_state.CALLS)
def test_an_endpoint_goes_on_above_its_indexes(lab, release, call):
    folder = unpack(release / f"endpoint-{call}.tar.gz", lab.new_directory("keys"))
    used = json.loads((folder / "used.json").read_text())
    sent = {}
    # The second run reads what the first one migrated.
    for ending in signal.SIGKILL, signal.SIGTERM:
        lab.nonces = UsedIndexes(used)
        alice = endpoint_state.Alice(lab, folder, call)
        talked = alice.talk()
        sent = sent or talked
        alice.end(ending)
        used = {**used, **lab.nonces.highest}

    relay, hub = lab.relay(), lab.network.hub
    tool, bob = Tool(lab, relay.api.socket_path), f"{hub.ips[4]}:{lab.free_port()}"
    tool("peer", "add", "room", "alice", "--file", folder / "alice.relay.json")
    tool("peer", "add", "room", "bob", "--file", folder / "bob.relay.json", "--subscribe", "all",
         "--address", bob)
    with hub.socket(hub.ips[4]) as socket:
        endpoint_state.start(lab, "receive", "--keys", folder / "bob.keys", "--bind", bob,
                             "--relay", relay.listen, "--to", "%s:%d" % socket.getsockname())
        with hub.socket(hub.ips[4]) as uplink:
            for wire, payload in sent.items():
                uplink.sendto(wire, relay.address_for(uplink.family))
                assert endpoint_state.next_datagram(socket)[12:] == payload
