"""Stops, crashes, reloads and damaged state. The lab checks every packet for a reused nonce."""
import concurrent.futures
import contextlib
import copy
import http.client
import itertools
import os
import random
import signal
import stat
import subprocess
import threading
import time

import pytest

from harness import DOUBLE_128, GCM_128, encode_key, new_key, originals, peer_path, rtcp, wait_until
from harness.boot import boot

SSRC = 1111
FIRST_SLOT = 4096  # see docs/state.md
MARK_STEP = 128  # the most indexes that a crash skips


def fresh_keys():
    return {"rx_key": new_key(DOUBLE_128), "tx_key": new_key(DOUBLE_128)}


def bare_spec(**more):
    """A peer that never sends."""
    keys = {name: encode_key(key) for name, key in fresh_keys().items()}
    return {"address": "10.77.0.1:9", "suite": DOUBLE_128, **keys, **more}


def file_peers(relay, room="room"):
    return relay.config["rooms"][room]["peers"]


def rekey_in_file(relay, *peers):
    for peer in peers:
        peer.configure(**fresh_keys())
        file_peers(relay, peer.room)[peer.name] = peer.spec


def reload(relay):
    """Returns whether the relay took the file."""
    def outcomes():
        return relay.log.count("reloaded the rooms"), relay.log.count("reload of")
    before = outcomes()
    relay.reload()
    wait_until(lambda: outcomes() != before, "the reload")
    return outcomes()[0] > before[0]


def assert_flows(sender, *receivers):
    """Sends at the rate of a voice call until each receiver has opened one of these packets."""
    sent, waiting = set(), set(receivers)

    def arrived():
        sent.add(sender.send().payload)
        time.sleep(0.02)
        waiting.difference_update([receiver for receiver in waiting if any(
            packet.payload in sent for packet in originals(receiver.drain()))])
        return not waiting
    wait_until(arrived, "the call to go on")


def assert_refused(relay, *peers):
    assert relay.api.get("/v1/status")["refused_peers"] == len(peers)
    for peer in peers:
        assert "new keys" in relay.api.get(f"/v1/rooms/{peer.room}")["refused"][peer.name]
        for answer, code in ((relay.api.request("GET", peer.path), "peer_refused"),
                             (relay.api.request("PUT", peer.path, peer.spec), "key_reused")):
            assert (answer.status, answer.error["code"]) == (409, code)
            assert "new keys" in answer.error["message"]
        assert f"peer {peer.name} is refused" in relay.log and "new keys" in relay.log


def two_calls(lab, **options):
    """A relay with a call from the file and one from the API."""
    relay = lab.relay(start=False, **options)
    a, b = relay.pair()
    relay.start()
    c = relay.join("c", room="api", publish=[{"ssrc": 2222}])
    d = relay.join("d", room="api", subscribe=[{"ssrc": 2222, "first_seq": 65500}])
    assert_flows(a, b)
    assert_flows(c, d)
    return relay, a, b, c, d


@pytest.mark.parametrize("crash", [False, True], ids=["SIGTERM", "SIGKILL"])
@pytest.mark.parametrize("driver", ["udp", "af_xdp"])
def test_calls_go_on_with_the_first_packet_after_a_restart(lab, driver, crash):
    relay, a, b, c, d = two_calls(lab, driver=driver)
    last = {}
    for sender, receiver in (a, b), (c, d):
        sent = sender.send()
        while (received := receiver.receive()).original != sent:
            pass
        last[receiver] = received.index
    relay.restart(crash)
    for sender, receiver in (a, b), (c, d):
        sent = sender.send()
        received = receiver.receive()
        assert (received.original, received.key) == (sent, receiver.tx_key)
        assert 1 <= received.index - last[receiver] <= (1 + MARK_STEP if crash else 1)
    assert relay.drops() == {}


def test_a_clean_restart_leaves_no_gap_and_takes_no_replay(relay):
    a, b = relay.pair()
    wires = [a.protect(a.packet()) for _ in range(10)]
    for wire in wires:
        a.send_raw(wire)
    last = b.receive_many(10)[-1]
    relay.restart()
    with relay.dropping(replay=10):
        for wire in wires:
            a.send_raw(wire)
    a.send()
    assert b.receive().index == last.index + 1


class Churn:
    """Changes the relay until it dies, and knows which of its changes were acknowledged."""

    def __init__(self, relay, subscriber, seed):
        self.api, self.subscriber = relay.api, subscriber
        self.random = random.Random(seed)
        self.numbers = itertools.count(10000)
        self.present, self.deleted, self.unsure = {}, [], None

    def run(self):
        with contextlib.suppress(OSError, http.client.HTTPException):
            while True:
                self._change_subscription()
                self._change_peers()

    def check(self):
        stored = self.api.request("GET", "/v1/rooms/churn").json.get("peers", {})
        assert set(stored) - {self.unsure} == set(self.present) - {self.unsure}
        if self.unsure:
            self.api.request("DELETE", peer_path("churn", self.unsure))
            self.present.pop(self.unsure, None)
        for spec in self.deleted[-5:]:
            answer = self.api.request("PUT", peer_path("churn", "again"), spec)
            assert answer.error["code"] == "key_reused"
        self.subscriber.subscribe(SSRC)

    def _change_subscription(self):
        # The marker makes a packet differ from any earlier one with its index.
        self.subscriber.subscribe(SSRC, marker=self.random.choice(["set", "clear"]),
                                  paused=self.random.random() < 0.2)
        if self.random.random() < 0.2:
            self.subscriber.unsubscribe(SSRC)

    def _change_peers(self):
        if len(self.present) > 5:
            self.unsure = self.random.choice(sorted(self.present))
            self.api.delete(peer_path("churn", self.unsure))
            self.deleted.append(self.present.pop(self.unsure))
        else:
            ssrc = next(self.numbers)
            self.unsure, spec = f"p{ssrc}", bare_spec(publish=[{"ssrc": ssrc}], subscribe="all")
            self.api.put(peer_path("churn", self.unsure), spec)
            self.present[self.unsure] = spec
        self.unsure = None


@pytest.mark.parametrize("driver, workers, kills", [("udp", 2, 50), ("af_xdp", 1, 10)])
def test_kill_9_under_traffic_reuses_no_nonce(lab, driver, workers, kills):
    relay = lab.relay(start=False, driver=driver, workers=workers)
    a, b = relay.pair(b={"rtcp_ssrc": 2})
    relay.start()
    c = relay.join("c", subscribe=[{"ssrc": SSRC, "first_seq": 65000}], rtcp_ssrc=3)
    churn, chance = Churn(relay, c, seed=1), random.Random(2)
    wires, heard = [], []

    def send(count):
        for _ in range(count):
            wires.append(a.protect(a.packet()))
            a.send_raw(wires[-1])
        wires.append(a.protect_rtcp(rtcp.sender_report(SSRC, ntp=len(wires) << 32)))
        a.send_raw(wires[-1])
        b.send_rtcp(rtcp.receiver_report(2))
        c.send_rtcp(rtcp.receiver_report(3))
        heard.extend(packet.payload for packet in originals(b.drain()))
        c.drain()

    def reports_arrive():
        since = len(wires)
        send(1)
        time.sleep(0.02)
        return any(packet.type == rtcp.SR and int.from_bytes(packet.body[:4], "big") >= since - 4
                   for packet in b.drain_rtcp())

    for _ in range(kills):
        killer = threading.Timer(chance.uniform(0, 0.15), relay.process.popen.kill)
        with concurrent.futures.ThreadPoolExecutor(1) as pool:
            changes = pool.submit(churn.run)
            killer.start()
            while relay.process.running:
                send(chance.randrange(1, 40))
            changes.result()
        send(0)
        relay.restart(crash=True)
        assert relay.api.get("/v1/status")["refused_peers"] == 0
        churn.check()

        for wire in wires[:10] + chance.sample(wires, min(len(wires), 20)) + wires[-150:]:
            a.send_raw(wire)
        b.drain_rtcp()
        wait_until(reports_arrive, "a sender report")
        assert_flows(a, b, c)

    assert len(heard) == len(set(heard)), "a replayed packet was forwarded"
    assert len(lab.nonces) > 10 * kills and churn.deleted


@pytest.mark.parametrize("crash", [False, True], ids=["SIGTERM", "SIGKILL"])
def test_changes_by_the_api_outlast_an_unchanged_file(lab, crash):
    relay = lab.relay(start=False)
    a, b = relay.pair()
    gone = relay.join("gone", subscribe="all")
    relay.start()
    b.put(**fresh_keys())
    gone.leave()
    relay.api.put("/v1/rooms/room", {"last_n": 3})
    relay.restart(crash)
    assert reload(relay)
    room = relay.api.get("/v1/rooms/room")
    assert (sorted(room["peers"]), room["last_n"]) == (["a", "b"], 3)
    a.send()
    assert b.receive().key == b.tx_key


def test_a_learned_address_comes_back(relay):
    a, b = relay.pair(b={"address": None, "publish": [{"ssrc": 2222}]})
    wait_until(lambda: b.send() and b.state().get("address") == b.address, "b's address")
    relay.restart(crash=True)
    assert_flows(a, b)


def test_a_peer_that_cannot_run_keeps_its_keys_for_a_later_start(lab):
    relay = lab.relay(start=False)
    both = [relay.listen, f"[{relay.host.ips[6]}]:{relay.port}"]
    relay.config["port"]["listen"] = both
    relay.start()
    a, b = relay.pair(b={"ip": lab.network.hub.ips[6]})
    assert_flows(a, b)

    relay.config["port"]["listen"] = both[:1]
    relay.restart()
    assert "peer b cannot be brought back" in relay.log
    assert relay.api.request("GET", b.path).error["code"] == "peer_refused"
    relay.config["port"]["listen"] = both
    relay.restart()
    assert_flows(a, b)


def test_the_state_is_private_and_not_shared(lab):
    relay, a, b, _, _ = two_calls(lab)
    assert stat.S_IMODE(relay.state_dir.stat().st_mode) == 0o700
    assert {path.name: stat.S_IMODE(path.stat().st_mode) for path in relay.state_dir.iterdir()} == {
        "journal": 0o600, "marks": 0o600}
    second = lab.relay(start=False, state_dir=str(relay.state_dir)).spawn()
    assert second.wait() != 0
    assert "in use by another twinhopd" in second.log
    assert_flows(a, b)


def rewrite(path, change):
    path.write_bytes(change(path.read_bytes()))


def flip(offset):
    return lambda data: data[:offset] + bytes([data[offset] ^ 4]) + data[offset + 1:]


@pytest.mark.parametrize("name, change", [
    ("marks", None), ("marks", lambda data: b""), ("marks", lambda data: bytes(len(data))),
    ("journal", None), ("journal", lambda data: data[:len(data) // 2]), ("journal", flip(400)),
], ids=["marks-missing", "marks-empty", "marks-zeroed", "journal-missing", "journal-cut",
        "journal-flipped"])
def test_damage_refuses_the_keys_until_there_are_new_ones(lab, name, change):
    relay, a, b, c, d = two_calls(lab)
    relay.kill()
    if change:
        rewrite(relay.state_dir / name, change)
    else:
        (relay.state_dir / name).unlink()
    for _ in range(2):
        relay.start()
        assert relay.api.get("/v1/status")["peers"] == 0 and "new keys" in relay.log
        a.send()
        assert relay.sync()["tx_packets"] == 0
        for peer in a, b, c, d:
            assert relay.api.request("PUT", peer.path, peer.spec).error["code"] == "key_reused"
        relay.stop()

    rekey_in_file(relay, a, b)
    relay.start()
    c.put(**fresh_keys())
    d.put(**fresh_keys())
    assert_flows(a, b)
    assert_flows(c, d)


def test_one_damaged_slot_refuses_one_peer(lab):
    relay, a, _, c, d = two_calls(lab)
    relay.stop()
    rewrite(relay.state_dir / "marks", flip(FIRST_SLOT))
    relay.start()
    assert_refused(relay, a)
    assert_flows(c, d)


def test_keys_survive_a_reboot_but_not_a_power_loss(lab):
    lab.network.require_root()
    relay, a, b, c, d = two_calls(lab)
    daemon = relay.executable
    relay.stop()
    boot(relay)
    relay.start()
    assert_flows(a, b)

    relay.kill()
    relay.executable = daemon
    relay.start()
    assert "power loss" in relay.log
    assert_refused(relay, a, b, c, d)
    relay.restart()
    assert_refused(relay, a, b, c, d)

    rekey_in_file(relay, a, b)
    assert reload(relay)
    relay.api.delete("/v1/rooms/api")
    assert_refused(relay)
    assert_flows(a, b)


def test_a_full_disk_fails_the_call_and_leaves_media_running(lab):
    lab.network.require_root()
    # The mount belongs to a namespace of this process, and is reached through its root.
    disk = lab.new_directory("disk")
    holder = lab.spawn("unshare", "--mount", "sh", "-c",
                       'mount -t tmpfs -o size=1m tmpfs "$0" && echo mounted && exec cat', disk,
                       stdin=subprocess.PIPE)
    lab.cleanup.callback(holder.popen.stdin.close)
    wait_until(lambda: "mounted" in holder.log, "the small disk")
    disk = f"/proc/{holder.popen.pid}/root{disk}"
    relay, a, b, c, d = two_calls(lab, state_dir=f"{disk}/state")
    d.put(roaming=True, publish=[{"ssrc": 3333}])
    with pytest.raises(OSError), open(f"{disk}/ballast", "wb") as ballast:
        ballast.write(bytes(2 << 20))

    for number in range(2000):
        spec = bare_spec()
        answer = relay.api.request("PUT", peer_path("filler", str(number)), spec)
        if answer.status != 200:
            break
    assert (answer.status, answer.error["code"]) == (507, "disk_full")
    assert relay.api.request("GET", peer_path("filler", str(number))).status == 404
    a.put()
    assert_flows(a, b)
    d.rebind()
    wait_until(lambda: d.send() and d.state()["address"] == d.address, "d to move")
    assert_flows(c, d)

    relay.restart(crash=True)
    assert_flows(a, b)
    c.leave()
    os.unlink(f"{disk}/ballast")
    relay.api.put(peer_path("filler", str(number)), spec)


def test_a_reload_applies_the_difference(lab):
    relay, a, b, c, d = two_calls(lab)
    late = relay.peer("late", subscribe="all")
    file_peers(relay)["late"] = late.spec
    relay.config["rooms"]["room"]["last_n"] = 2
    b.drain()
    a.send()
    before = b.receive()
    assert reload(relay)
    a.send()
    assert b.receive().index == before.index + 1
    assert late.receive() and relay.api.get("/v1/rooms/room")["last_n"] == 2

    del file_peers(relay)["b"]
    rekey_in_file(relay, a)
    with relay.api.events() as next_event:
        assert reload(relay)
        assert next_event("peer_removed") == {
            "type": "peer_removed", "room": "room", "peer": "b", "reason": "left_file"}
    assert_flows(a, late)
    assert_flows(c, d)


def test_a_bad_file_changes_nothing(lab):
    relay, a, b, c, d = two_calls(lab)
    d.leave()
    late = relay.peer("late", subscribe="all")
    good = copy.deepcopy(relay.config)
    before = relay.api.get("/v1/rooms/room")["peers"].keys()
    faults = {
        "suite": ("room", bare_spec(suite="ROT13")),
        "rx_key": ("room", bare_spec(rx_key=c.spec["rx_key"])),
        "tx_key": ("room", bare_spec(tx_key=d.spec["tx_key"])),
        "publish[0].ssrc": ("api", bare_spec(publish=[{"ssrc": 2222}])),
        "subscribe": ("api", bare_spec(suite=GCM_128, subscribe=[{"ssrc": 2222}])),
        "address": ("new", bare_spec(address="[fd77::1]:9")),
    }
    for field, (room, spec) in faults.items():
        # The good parts come first in the file.
        relay.config = copy.deepcopy(good)
        del file_peers(relay)["b"]
        file_peers(relay)["late"] = late.spec
        relay.config["rooms"].setdefault(room, {"peers": {}})["peers"]["bad"] = spec
        assert not reload(relay)
        assert f"rooms.{room}.peers.bad.{field}" in relay.log
        assert relay.api.get("/v1/rooms/room")["peers"].keys() == before

    relay.config_path.write_text("rooms: [")
    relay.process.popen.send_signal(signal.SIGHUP)
    wait_until(lambda: relay.log.count("reload of") > len(faults), "the last refusal")
    late.put()
    assert_flows(a, b, late)


def test_silence_makes_a_peer_idle_and_then_removes_it(relay):
    with relay.api.events() as next_event:
        a, _ = relay.pair(a={"idle_timeout": 6})
        a.send()
        assert next_event("peer_active")["peer"] == "a"
        assert next_event("peer_idle")["peer"] == "a"
        assert next_event("peer_removed")["reason"] == "idle_timeout"
    relay.restart(crash=True)
    assert list(relay.api.get("/v1/rooms/room")["peers"]) == ["b"]
