"""What the relay accepts and that then has no effect: the tool says so."""
import json

import pytest

from harness.tool import Tool


@pytest.fixture
def tool(lab, relay):
    return Tool(lab, relay.api.socket_path)


def test_peer_show_names_unknown_ssrcs_and_the_remedy(relay, tool):
    a, _ = relay.pair()
    assert "--learn-ssrcs" not in tool("peer", "show", "room", "a")
    for ssrc in 77, 78:
        a.send(a.packet(ssrc))
    relay.sync()
    shown = tool("peer", "show", "room", "a")
    assert "SSRC 77, 78" in shown and "--publish" in shown and "--learn-ssrcs" in shown
    assert tool.json("peer", "show", "room", "a")["state"]["unknown_ssrcs"] == [77, 78]


def test_a_peer_that_neither_sends_nor_receives(relay, tool):
    add = "peer", "add", "room", "a", "--file", "-"
    spec = json.dumps(relay.peer("a").spec)
    assert "neither sends nor receives" in tool.run(*add, input=spec).stderr
    for option, value in ("--subscribe", "all"), ("--publish", "1"), ("--learn-ssrcs", "1"):
        assert tool.run(*add, option, value, input=spec).stderr == ""
    assert "from 0 to 64" in tool(*add, "--learn-ssrcs", "65", input=spec, status=2)


def test_a_listed_ssrc_keeps_its_settings_from_the_file(relay, tool):
    a = relay.peer("a", publish=[{"ssrc": "0x10", "kind": "audio"}, {"ssrc": 2}],
                   subscribe=[{"ssrc": 5, "paused": True}])
    tool("peer", "add", "room", "a", "--file", "-", "--publish", "16,3", "--subscribe", "5",
         input=json.dumps(a.spec))
    spec = relay.api.get(a.path)
    assert [(stream["ssrc"], stream.get("kind")) for stream in spec["publish"]] == [
        (16, "audio"), (3, None)]
    assert spec["subscribe"] == [{"ssrc": 5, "paused": True}]


def test_a_subscription_that_waits_or_cannot_renumber(relay, tool):
    a, b = relay.pair(b={"subscribe": []})
    add = "subscription", "add", "room", "b"
    assert "the subscription waits" in tool.run(*add, "111").stderr
    assert tool.run(*add, "1111", "--first-seq", "500").stderr == ""
    a.send()
    assert b.receive().hop.seq == 500
    assert "first_seq has no effect" in tool.run(*add, "1111", "--first-seq", "9").stderr


def test_peer_list_shows_refused_peers(relay, tool):
    relay.join("a")
    relay.stop()
    (relay.state_dir / "marks").unlink()
    relay.start()
    assert tool.rows("peer", "list")[1][:4] == ["room", "a", "-", "refused"]


def test_a_failed_capture_does_not_report_success(relay, tool):
    relay.join("a")
    assert "captured" not in tool("capture", "room", "a", "--output", "/dev/full", status=1)


def test_options_before_keygen_and_endpoint_are_not_dropped(lab):
    tool = Tool(lab, "nobody.sock")
    assert "--duration is before it" in tool("--duration", "1", "endpoint", "send", status=2)
    assert "--output is before it" in tool("--output", "keys", "keygen", "a=1", status=2)
    assert "Usage: twinhop keygen" in tool("--help", "keygen", "a=1")
    assert not list(lab.directory.glob("*.keys"))
    assert "a.keys" in tool("--socket", "any", "keygen", "a=1")
