"""The operator's tool against the real daemon."""
import json
import os
import pty
import select
import shutil
import signal
import subprocess

import pytest

from harness import (CM_80, DOUBLE_128, GCM_128, ROOT, encode_key, new_key, originals, program,
                     wait_until)
from harness.process import TIMEOUT
from harness.tool import Tool, answered_key, offer

HOSTILE = "a/b %41?\u202e\u00e9\u4f1a"


@pytest.fixture
def tool(lab, relay):
    return Tool(lab, relay.api.socket_path)


@pytest.fixture
def offline(lab):
    return Tool(lab, lab.directory / "nobody.sock")


def call(relay, **subscriber):
    return (relay.join("a", publish=[{"ssrc": 1111}]),
            relay.join("b", **{"subscribe": "all", **subscriber}))


# Without a daemon

def test_no_dpdk_is_linked(lab):
    assert "librte" not in lab.network.hub.run("ldd", program("twinhop")).stdout


def test_help_and_man_page_cover_every_command(offline):
    manual = (ROOT / "docs/man/twinhop.1").read_text().replace("\\-", "-")
    listed = offline("--help").split("Commands:\n")[1].split("\n\n")[0]
    commands = [[word for word in line[:38].split() if word.islower()]
                for line in listed.splitlines()]
    assert ["subscription", "resume"] in commands
    for command in commands:
        assert " ".join(command) in manual
        words = offline(*command, "--help").split()
        if command[0] not in ("keygen", "endpoint"):
            assert [word for word in words if word.startswith("--") and word not in manual] == []


@pytest.mark.parametrize("arguments, cause", [
    ([], "Commands:"),
    (["stauts"], 'unknown command "stauts"'),
    (["peer", "eject"], 'unknown command "peer eject"'),
    (["peer", "show", "room"], "peer show ROOM PEER"),
    (["peer", "remove", "room", ""], "empty"),
    (["status", "--count", "1"], "--count is no option"),
    (["top", "--count"], "--count needs a value"),
    (["top", "--count", "0"], "from 1 to"),
    (["top", "--interval", "nan"], "--interval must be"),
    (["subscription", "pause", "r", "p", "4294967296"], "SSRC must be"),
    (["subscription", "add", "r", "p", "1", "--payload-types", "96"], "96=100"),
    (["peer", "add", "r", "p"], "needs keys"),
    (["peer", "add", "r", "p", "--rx-key=SECRET"], "keys are read from a file"),
    (["peer", "add", "r", "p", "--file", "-", "--sdp", "-"], "standard input"),
    (["drain", "--wait", "--cancel"], "exclude"),
    (["status", "--socket", "x" * 200], "too long"),
    (["\x1b[2J\u009b"], "\\x1b[2J\\u{9b}"),
])
def test_wrong_usage(offline, arguments, cause):
    message = offline(*arguments, status=2)
    assert cause in message and "SECRET" not in message


def test_daemon_not_running(offline):
    message = offline("status", status=3)
    assert "nobody.sock" in message and "Is twinhopd running?" in message


@pytest.mark.parametrize("line, expected", [
    ("twinhop su", "subscription"),
    ("twinhop --socket x peer re", "remove"),
    ("twinhop peer add room name --a", "--adaptive --address --answer"),
    ("twinhop subscription add room name 1 --pr", "--priority"),
    ("twinhop subscription add room name 1 --marker ", "keep set clear"),
    ("twinhop keygen --a", "--adaptive"),
    ("twinhop endpoint receive --l", "--layers"),
])
def test_completion(lab, line, expected):
    script = ('source "$1"; tool=$2; shift 2; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); '
              '_twinhop "$tool"; echo "${COMPREPLY[*]}"')
    done = lab.network.hub.run("bash", "-c", script, "bash", ROOT / "config/twinhop.bash",
                               program("twinhop"), *line.split(" "))
    assert done.stdout.strip() == expected


@pytest.mark.parametrize("name", ["laptop", "af_xdp", "vfio"])
def test_sample_configuration_passes_the_check(lab, name):
    lab.network.hub.run(program("twinhopd"), "--config", ROOT / f"config/{name}.yaml", "--check",
                        cwd=lab.directory)


# Looking

def test_no_permission(lab, relay):
    lab.network.require_root()
    lab.directory.chmod(0o755)
    copy = shutil.copy(program("twinhop"), lab.directory)
    done = lab.network.hub.run("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", copy,
                               "--socket", relay.api.socket_path, "status", check=False)
    assert done.returncode == 3
    assert "Permission denied" in done.stderr and "as root" in done.stderr


def test_status_and_peers(relay, tool):
    a, b = call(relay)
    a.send_many(5)
    a.send_raw(b"\x80")
    relay.sync()

    status = tool("status")
    assert relay.listen in status and "6 packets" in status and "malformed=1" in status
    assert tool.json("status")["peers"] == 2 and tool.json("status")["stats"]["tx_packets"] == 5
    assert [row[:3] + row[4:] for row in tool.rows("peer", "list")[1:]] == [
        ["room", "a", a.address, "1", "0", "5", "0", DOUBLE_128],
        ["room", "b", b.address, "0", "all", "0", "5", DOUBLE_128]]
    assert set(tool.json("peer", "list", "room")["rooms"]["room"]["peers"]) == {"a", "b"}
    shown = tool.rows("peer", "show", "room", "a")
    assert ["address", a.address] in shown and ["rx_packets", "5"] in shown
    assert tool.json("peer", "show", "room", "b")["subscribe"] == "all"
    assert "not_found" in tool("peer", "show", "room", "c", status=1)
    assert "not_found" in tool("peer", "list", "other", status=1)


def test_names_stay_plain_text(relay, tool):
    relay.join(HOSTILE, room=HOSTILE)
    for arguments in ["peer", "list"], ["top", "--interval", "0.1"]:
        assert "a/b %41?\\u{202e}\u00e9\u4f1a" in tool(*arguments)
    text = tool("peer", "list", "--json")
    assert text.isascii() and list(json.loads(text)["rooms"]) == [HOSTILE]
    tool("peer", "remove", HOSTILE, HOSTILE)
    assert tool.json("peer", "list") == {"rooms": {}}


def test_top_reports_rates(lab, relay, tool):
    relay.join("idle", room="quiet")
    a, _ = call(relay)
    relay.join("c", subscribe="all")
    top = tool.spawn("top", "--json", "--interval", "0.1", "--count", "1000", ready="\n")
    a.send_many(40)
    a.send_raw(b"\x80")

    def reports():
        return [json.loads(line) for line in top.log.split("\n")[:-1]]

    def total(rate):
        return round(sum(rate(report) * report["interval_s"] for report in reports()))

    def room_rate(report):
        return next(room["tx_pps"] for room in report["rooms"] if room["name"] == "room")

    wait_until(lambda: (total(lambda r: r["rx_pps"]), total(lambda r: r["workers"][0]["tx_pps"]),
                        total(room_rate), total(lambda r: sum(d["pps"] for d in r["drops"])))
               == (41, 80, 80, 1), "the rates to add up to the packets")
    assert top.stop(signal.SIGINT) == 0
    busiest = max(reports(), key=room_rate)
    assert [room["name"] for room in busiest["rooms"]] == ["room", "quiet"]

    plain = tool("top", "--interval", "0.1")
    assert "\x1b" not in plain and plain.count("DROP REASON") == 1
    assert ["malformed", "0", "1"] in [line.split() for line in plain.splitlines()]
    assert tool("top", "--interval", "0.1", "--count", "2").count("DROP REASON") == 2


@pytest.mark.parametrize("adaptive_rooms", [0, 2])
def test_top_on_a_terminal_fits_and_quits(relay, tool, adaptive_rooms):
    for number in range(40):
        relay.join("p", room=f"room{number}", adaptive=number < adaptive_rooms)
    master, terminal = pty.openpty()
    with open(master, "r+b", buffering=0) as screen:
        top = subprocess.Popen(["setsid", "--ctty", program("twinhop"), "top", "--interval", "0.1"],
                               stdin=terminal, stdout=terminal, env=tool.env)
        try:
            shown = b""
            while shown.count(b"\x1b[H") < 2:
                assert select.select([screen], [], [], TIMEOUT)[0]
                shown += screen.read(4096)
            screen.write(b"q")
            assert top.wait(TIMEOUT) == 0
        finally:
            top.kill()
            os.close(terminal)
    frame = shown.split(b"\x1b[H")[1]
    assert b"room0" in frame and frame.count(b"\n") == 23


# Changing

def test_peer_add_and_remove(lab, relay, tool):
    a, b = relay.peer("a"), relay.peer("b")
    (lab.directory / "a.json").write_text(json.dumps(a.spec), encoding="utf-8-sig")
    assert tool("peer", "add", "room", "a", "--file", "a.json", "--publish", "0x457,7") == ""
    tool("peer", "add", "room", "b", "--file", "-", "--address", b.address, "--subscribe", "1111",
         input=json.dumps({**b.spec, "address": "127.0.0.1:1"}))
    sent = a.send_many(3, ssrc=1111)
    assert originals(b.receive_many(3)) == sent

    tool("peer", "remove", "room", "a")
    assert list(relay.api.get("/v1/rooms/room")["peers"]) == ["b"]
    refusal = tool("peer", "add", "room", "a", "--file", "a.json", status=1)
    assert "_key: " in refusal and "(key_reused)" in refusal


@pytest.mark.parametrize("subscribe", ["all", []], ids=["all", "list"])
def test_pause_keeps_the_settings(relay, tool, subscribe):
    a, b = call(relay, subscribe=subscribe)
    which = "room", "b", "1111"
    tool("subscription", "add", *which, "--payload-types", "96=100,97=101", "--marker", "set",
         "--first-seq", "5000", "--file", "-", input='{"max_temporal_layer": 2}')
    settings = {"ssrc": 1111, "payload_types": {"96": 100, "97": 101}, "marker": "set",
                "first_seq": 5000, "max_temporal_layer": 2}
    a.send(a.packet(pt=96))
    assert b.receive().hop.seq == 5000

    tool("subscription", "pause", *which)
    assert tool.json("subscription", "list", "room", "b") == [
        {**settings, "paused": True, "state": "paused"}]
    a.send_many(3, pt=96)
    relay.sync()
    tool("subscription", "resume", *which)
    sent = a.send(a.packet(pt=96))
    received = b.receive()
    assert received.original == sent
    assert (received.hop.seq, received.hop.pt, received.hop.marker) == (5001, 100, True)
    assert tool.rows("subscription", "list", "room", "b")[1][:2] == ["1111", "forwarding"]

    tool("subscription", "remove", *which)
    assert tool.json("subscription", "list", "room", "b") == []
    assert "no subscription" in tool("subscription", "resume", *which, status=1)
    assert "marker: " in tool("subscription", "add", *which, "--marker", "flip", status=1)


def test_pause_under_subscribe_all(relay, tool):
    call(relay)
    tool("subscription", "pause", "room", "b", "1111")
    tool("subscription", "add", "room", "b", "99")
    assert [row[:2] for row in tool.rows("subscription", "list", "room", "b")[1:]] == [
        ["99", "waiting"], ["1111", "paused"]]
    assert tool.json("peer", "show", "room", "b")["subscribe"] == "all"


def test_drain(relay, tool):
    a = relay.join("a")
    assert "rooms left: 1" in tool("drain", "--wait", "--duration", "0.1", status=1)
    assert "draining" in tool("status")
    waiting = tool.spawn("drain", "--wait", ready="rooms left")
    a.leave()
    assert waiting.wait() == 0
    tool("drain", "--cancel")
    assert tool.json("status")["draining"] is False


# SDP

LEVEL = "urn:ietf:params:rtp-hdrext:ssrc-audio-level"
OFFSET = "urn:ietf:params:rtp-hdrext:toffset"


@pytest.mark.parametrize("suite", [CM_80, DOUBLE_128])
def test_call_set_up_by_sdp(lab, relay, tool, suite):
    a, b = relay.peer("a", suite=suite), relay.peer("b", suite=suite)
    tool("peer", "add", "room", "a", "--sdp", "-", input=offer(a, "a=sendonly", "a=ssrc:5 cname:a"))
    tool("peer", "add", "room", "b", "--sdp", "-", "--answer", "answer.sdp",
         input=offer(b, "a=recvonly", "a=ssrc:6 cname:b"))
    path = lab.directory / "answer.sdp"
    answer = path.read_text()
    ip, port = relay.listen.split(":")
    assert {f"c=IN IP4 {ip}", f"m=audio {port} RTP/SAVPF 111", "a=sendonly", "a=rtcp-mux",
            "a=rtpmap:111 opus/48000/2"} <= set(answer.splitlines())
    assert f"a=crypto:7 {suite} " in answer and path.stat().st_mode & 0o777 == 0o600
    assert relay.api.get(b.path)["rtcp_ssrc"] == 6

    b.configure(tx_key=answered_key(answer))
    sent = a.send_many(3, ssrc=5)
    assert originals(b.receive_many(3)) == sent

    # A refused peer leaves the earlier answer, and no draft.
    tool("peer", "add", "room", "c", "--sdp", "-", "--answer", path, input=offer(b), status=1)
    assert list(lab.directory.glob("answer*")) == [path] and path.read_text() == answer


def test_sdp_gives_streams_and_header_privacy(lab, relay, tool):
    peer = relay.peer("a", suite=GCM_128)
    given = {"tx_key": "inline:" + encode_key(peer.tx_key).rstrip("="), "cryptex": "required"}
    (lab.directory / "a.json").write_text(json.dumps(given))
    text = offer(
        peer, "a=mid:0", f"a=extmap:1 {LEVEL}", "a=ssrc:1 cname:a",
        f"a=extmap:2 urn:ietf:params:rtp-hdrext:encrypt {LEVEL}",
        "m=video 0 RTP/SAVPF 96 97 98", "a=bundle-only", "a=mid:1", f"a=extmap:3 {OFFSET}",
        "a=rtpmap:96 VP8/90000", "a=rtcp-fb:96 nack", "a=rtpmap:97 rtx/90000", "a=fmtp:97 apt=96",
        "a=rtpmap:98 flexfec/90000", "a=ssrc-group:SIM 10 20", "a=ssrc-group:FID 10 11",
        "a=ssrc-group:FEC-FR 20 22",
        "m=application 9 UDP/DTLS/SCTP webrtc-datachannel", "a=mid:2",
        session=["a=group:BUNDLE 0 1", "a=cryptex", "a=extmap-allow-mixed"])
    answer = tool("peer", "add", "room", "a", "--sdp", "-", "--file", "a.json", "--answer", "-",
                  input=text)

    assert answered_key(answer) == peer.tx_key
    assert {"a=group:BUNDLE 0 1", "a=cryptex", "a=extmap-allow-mixed", "a=fmtp:97 apt=96",
            "m=application 0 UDP/DTLS/SCTP webrtc-datachannel"} <= set(answer.splitlines())
    spec = relay.api.get(peer.path)
    video = {"kind": "video", "clock_rate": 90000, "feedback": ["nack"]}
    assert spec["feedback"] == []
    assert spec["publish"] == [
        {"ssrc": 1, "kind": "audio", "clock_rate": 48000},
        {"ssrc": 10, **video, "simulcast": {"group": 1, "layer": 0},
         "rtx": {"ssrc": 11, "payload_types": {"96": 97}}},
        {"ssrc": 20, **video, "simulcast": {"group": 1, "layer": 1},
         "fec": {"ssrc": 22, "payload_type": 98}}]
    assert spec["address"] == peer.address
    assert (spec["subscribe"], spec["cryptex"]) == ("all", "required")
    assert spec["extensions"] == {"2": LEVEL, "3": OFFSET} and spec["encrypted_extensions"] == [2]
    assert spec.get("extmap_allow_mixed", True)


def test_sdp_refusals(lab, relay, tool):
    peer = relay.peer("a")
    whole = new_key(DOUBLE_128) + new_key(DOUBLE_128)
    other = f"a=crypto:1 {DOUBLE_128} inline:{encode_key(new_key(DOUBLE_128))}"
    (lab.directory / "required.json").write_text('{"cryptex": "required"}')
    answered = ["--answer", "answer.sdp"]
    for text, options, status, cause in [
        (offer(peer, key=whole), answered, 1, "must never hold an inner key"),
        (offer(peer, key=b"short"), answered, 1, "line 9"),
        (offer(peer, "m=video 7000 RTP/SAVPF 96", other), [], 1, "one address and one key"),
        (offer(peer), [*answered, "--file", "required.json"], 1, "cryptex: --file disagrees"),
        (offer(peer), ["--answer", "no/such/folder"], 1, "cannot write"),
        (offer(peer), [], 2, "--answer"),
        ("hello\n", answered, 1, "standard input: line 1"),
    ]:
        message = tool("peer", "add", "room", "a", "--sdp", "-", *options, input=text,
                       status=status)
        assert cause in message and encode_key(whole)[:16] not in message
    assert relay.api.get("/v1/status")["peers"] == 0
    assert not list(lab.directory.glob("answer*"))


# Following

def dissect(lab, path):
    """(source port, destination port, UDP payload) of each packet, as tshark reads them."""
    fields = lab.network.hub.run("tshark", "-r", path, "-T", "fields", "-e", "udp.srcport",
                                 "-e", "udp.dstport", "-e", "udp.payload").stdout
    return [(int(source), int(destination), bytes.fromhex(payload))
            for source, destination, payload in map(str.split, fields.splitlines())]


@pytest.mark.parametrize("driver", ["udp", "af_xdp"])
def test_capture(lab, driver):
    relay = lab.relay(driver=driver)
    tool = Tool(lab, relay.api.socket_path)
    a, b = call(relay, publish=[{"ssrc": 2222}])
    path = lab.directory / "b.pcapng"
    capture = tool.spawn("capture", "room", "b", "--output", path, "--count", "4",
                         ready="capturing")
    wire = b.protect(b.packet())
    b.send_raw(wire)
    relay.sync()
    a.send_many(6)
    received = b.receive_many(6)
    assert capture.wait() == 0 and "4 packets" in capture.log

    port = b.socket.getsockname()[1]
    assert dissect(lab, path) == [(port, relay.port, wire)] + [
        (relay.port, port, packet.wire) for packet in received[:3]]


def test_capture_ends_cleanly(lab, relay, tool):
    a, _ = call(relay)
    path = lab.directory / "a.pcapng"
    path.write_text("earlier")
    assert "not_found" in tool("capture", "room", "nobody", "--output", path, status=1)
    assert path.read_text() == "earlier"
    assert "cannot write" in tool("capture", "room", "b", "--output", "/dev/full", status=1)

    def check_ending(end, *options):
        capture = tool.spawn("capture", "room", "a", "--output", path, *options, ready="capturing")
        end(capture)
        assert capture.wait() == 0 and "0 packets" in capture.log and dissect(lab, path) == []

    check_ending(lambda capture: None, "--duration", "0.1")
    check_ending(lambda capture: capture.popen.send_signal(signal.SIGINT))
    check_ending(lambda capture: a.leave())


def test_events(relay, tool):
    a, _ = call(relay)
    as_json = tool.spawn("events", "--json", "--count", "1", ready="waiting")
    as_text = tool.spawn("events", ready="waiting")
    a.send()
    assert as_json.wait() == 0
    event = json.loads(as_json.log.splitlines()[1])
    assert (event["type"], event["room"], event["peer"]) == ("peer_active", "room", "a")
    wait_until(lambda: "peer_active      room=room peer=a" in as_text.log, lambda: as_text.log)
    relay.stop()
    assert as_text.wait() == 3
