"""What the tool, the API and the metrics show of adaptive peers."""
import contextlib
import itertools
import json
import re
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import one_byte, wait_until
from harness.feedback import FRAME_MARKING_URI, frame_marking
from harness.rtcp import PSFB, Rtcp
from harness.tool import Tool
from test_api import validate_as

LAYERS = [{"ssrc": 10 + layer, "kind": "video", "simulcast": {"layer": layer}} for layer in (0, 2)]


@pytest.fixture
def tool(lab, relay):
    return Tool(lab, relay.api.socket_path)


def remb(bps):
    """draft-alvestrand-rmcat-remb 2.2, with an exponent of 8."""
    return Rtcp(PSFB, 15, 1, struct.pack("!I4sII", 0, b"REMB", 1 << 24 | 8 << 18 | bps >> 8, 10))


@contextlib.contextmanager
def playing(publisher, limits):
    """Sends layers of about 90 and 800 kbit/s. Each viewer in `limits` asks for its rate there."""
    stop = threading.Event()

    def play():
        marking = one_byte({4: frame_marking(keyframe=True)})
        start = time.monotonic()
        for tick in itertools.count():
            if stop.wait(start + 0.04 * tick - time.monotonic()):
                return
            for ssrc, size in (10, 400), *4 * [(12, 950)]:
                publisher.send(publisher.packet(ssrc, size=size, timestamp=3600 * tick,
                                                extension=marking))
            for viewer, bps in limits.items():
                if tick % 5 == 4:
                    viewer.send_rtcp(remb(bps))

    with ThreadPoolExecutor() as pool:
        player = pool.submit(play)
        try:
            yield
        finally:
            stop.set()
            player.result()


def gauges(relay):
    text = relay.api.request("GET", "/metrics").body.decode()
    return {name: int(value)
            for name, value in re.findall(r"^twinhop_adaptive_(\S+) (\d+)$", text, re.M)}


def test_nothing_is_shown_without_adaptive_peers(relay, tool):
    relay.pair()
    assert "adaptive" not in relay.api.request("GET", "/v1/rooms").json["rooms"]["room"]
    assert "ADAPTIVE" not in tool("top", "--interval", "0.1")
    assert "downlink" not in tool("peer", "show", "room", "b")
    assert set(gauges(relay).values()) == {0}


def test_options_set_adaptive_and_priority(relay, tool):
    tool("peer", "add", "room", "b", "--file", "-", "--adaptive",
         input=json.dumps(relay.peer("b").spec))
    tool("subscription", "add", "room", "b", "10", "--priority", "255")
    tool("subscription", "pause", "room", "b", "10")
    shown = tool.json("peer", "show", "room", "b")
    assert shown["adaptive"] and shown["subscribe"][0]["priority"] == 255
    assert "priority" in tool("subscription", "add", "room", "b", "10", "--priority", "256",
                              status=1)
    assert "no estimate of this peer's downlink yet" in tool("peer", "show", "room", "b")
    assert ["1", "-", "0", "-", "room"] in tool.rows("top", "--interval", "0.1")


def test_estimates_and_layers_are_shown(relay, tool):
    a = relay.join("a", publish=LAYERS, extensions={"4": FRAME_MARKING_URI})
    fast, slow, starved = (relay.join(name, subscribe="all", adaptive=True)
                           for name in ("fast", "slow", "starved"))
    relay.join("fixed", subscribe="all")
    relay.join("new", room="lobby\u202e", adaptive=True)
    events = tool.spawn("events", ready="waiting")
    limits = {fast: 5_000_000, slow: 200_000, starved: 30_000}

    def summary():
        rooms = relay.api.request("GET", "/v1/rooms").json
        validate_as(rooms, "Rooms")
        return rooms["rooms"]["room"]["adaptive"]

    def sent_layers(peer):
        shown = tool.json("peer", "show", "room", peer.name)
        validate_as(shown, "Peer")
        return [row["layer"] for row in shown["state"]["subscriptions"] if "layer" in row]

    with playing(a, limits):
        wait_until(lambda: summary()["videos_by_layer"] == [1, 0, 1] and summary()["videos_paused"]
                   and [sent_layers(peer) for peer in limits] == [[2], [0], []], summary)
        assert summary()["slowest"]["peer"] == "starved"
        states = {name: peer["state"] for name, peer in
                  relay.api.request("GET", "/v1/rooms/room").json["peers"].items()}
        assert 0 < states["starved"]["estimate_bps"] < states["slow"]["estimate_bps"]
        assert "estimate_bps" not in states["fixed"]

        shown = gauges(relay)
        assert (shown["peers"], shown["videos_paused"]) == (4, 1)
        assert [shown[f'videos{{layer="{layer}"}}'] for layer in range(4)] == [1, 0, 1, 0]
        assert [shown[f'estimates{{max_bps="{bound}"}}']
                for bound in (64000, 512000, 8192000, "+Inf")] == [1, 2, 3, 3]
        assert 800_000 < shown["estimate_bps"] < 6_000_000

        assert re.search(r"\n +3  0:1 2:1 +1 +[0-9.]+k  room \(starved\)\n +1  - +0 +-  lobby\\u",
                         tool("top", "--interval", "0.1"))
        assert [room["name"] for room in tool.json("top", "--interval", "0.1")["adaptive"]] == [
            "room", "lobby\u202e"]
        assert "layer=0 temporal_layer=0" in tool("peer", "show", "room", "slow")
        assert re.search(r"at [0-9.]+k bit/s, which has no room for SSRC 10, 12\.",
                         tool("peer", "show", "room", "starved"))
        assert "congested" in tool("subscription", "list", "room", "starved")
        wait_until(lambda: re.search(r"video_paused +room=room peer=starved ssrc=1[02]\n",
                                     events.log), lambda: events.log)
