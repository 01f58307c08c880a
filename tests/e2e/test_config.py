"""The daemon's flags, file and signals."""
import json
import os
import re
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from harness import DOUBLE_128, ROOT, encode_key, new_key, originals, program, wait_until

KEYS = [encode_key(new_key(DOUBLE_128)) for _ in range(4)]
ROOMS = f"""\
rooms:
  standup:
    peers:
      a:
        address: 127.0.0.1:6000
        suite: {DOUBLE_128}
        rx_key: {KEYS[0]}
        tx_key: {KEYS[1]}
        publish: [{{ssrc: 1111}}]
      b:
        address: 127.0.0.1:6002
        suite: {DOUBLE_128}
        rx_key: {KEYS[2]}
        tx_key: {KEYS[3]}
        cryptex: "on"
        subscribe:
          - {{ssrc: 1111, payload_types: {{"96": 100}}}}
"""
FILE = ROOMS + "port: {driver: udp, listen: 127.0.0.1:5004}\n"


def twinhopd(*arguments):
    return subprocess.run([program("twinhopd"), *map(str, arguments)], capture_output=True,
                          text=True, timeout=20)


def check(tmp_path, text):
    path = tmp_path / "relay.yaml"
    path.write_text(text)
    return twinhopd("--config", path, "--check")


def failed_start(relay, *arguments):
    process = relay.spawn(*arguments)
    assert process.wait() == 1
    return process.log


def test_flags():
    assert re.fullmatch(r"twinhopd \d+\.\d+\.\d+\n", twinhopd("--version").stdout)
    assert "--config FILE" in twinhopd("--help").stdout
    for arguments in [], ["--config"], ["--bogus"], ["--config", "a", "b"]:
        done = twinhopd(*arguments)
        assert done.returncode == 2 and "--help" in done.stderr
    done = twinhopd("--config", "/nonexistent.yaml")
    assert done.returncode == 1 and "/nonexistent.yaml: cannot read it: No such" in done.stderr


def test_check_touches_nothing(tmp_path):
    done = check(tmp_path, FILE + f"state_dir: {tmp_path}/s\ncontrol: {{socket: {tmp_path}/c}}\n")
    assert (done.returncode, done.stderr) == (0, "")
    assert os.listdir(tmp_path) == ["relay.yaml"]


def test_the_example_in_the_docs_is_valid(tmp_path):
    example = re.search(r"```yaml\n(.*?)```", (ROOT / "docs/configuration.md").read_text(), re.S)[1]
    keys = iter(KEYS)
    assert check(tmp_path, re.sub("BASE64", lambda _: next(keys), example)).returncode == 0


@pytest.mark.parametrize("old, new, line, field, cause", [
    ("address: 127.0.0.1:6002", "adress: 1", 11, "b.adress", 'did you mean "address"'),
    (KEYS[2], encode_key(os.urandom(56)), 13, "b.rx_key", "inner"),
    (KEYS[3], KEYS[0], 14, "b.tx_key", "peer a"),
    ('cryptex: "on"', "publish: [{ssrc: 1111}]", 15, "b.publish[0].ssrc", "unique"),
    ('"96": 100', '"96": 72', 17, "b.subscribe[0].payload_types.96", "RTCP"),
    (f"        tx_key: {KEYS[1]}\n", "", 4, "a.tx_key", "required"),
], ids=["unknown", "double", "reused", "ssrc", "nested", "missing"])
def test_a_fault_names_file_line_and_key(tmp_path, old, new, line, field, cause):
    done = check(tmp_path, FILE.replace(old, new))
    assert done.returncode == 1
    assert f"relay.yaml:{line}: rooms.standup.peers.{field}" in done.stderr
    assert cause in done.stderr.split(field, 1)[1]


def test_no_message_repeats_a_misplaced_key(tmp_path):
    key = KEYS[0]
    words = [word.span() for word in re.finditer(r"[\w.+/=]+", FILE)]
    texts = [FILE[:start] + key + FILE[end:] for start, end in words]
    texts += [FILE.replace("rx_key: ", typo) for typo in (
        "rx_key:", "rx_key ", "rx_key: *", "rx_key: !", 'rx_key: "', "rx_key: [", "? ")]
    for text in texts:
        # The second fault makes a message even where the key is a valid name.
        done = check(tmp_path, text.replace("1111", "-1"))
        assert done.returncode == 1 and key[:12] not in done.stderr, done.stderr


def test_a_file_from_another_editor_gives_the_same_peers(lab):
    def peers_from(rooms, encoding, newline):
        relay = lab.relay(start=False)
        relay.write_config()
        text = relay.config_path.read_text() + rooms
        relay.config_path.write_bytes(text.replace("\n", newline).encode(encoding))
        room = relay.start(write_config=False).api.get("/v1/rooms/standup")
        # No answer has the keys, but another peer is refused them only if they were read right.
        for key in KEYS:
            probe = {"suite": DOUBLE_128, "rx_key": key, "tx_key": encode_key(new_key(DOUBLE_128))}
            assert relay.api.request("PUT", "/v1/rooms/x/peers/x", probe).status == 409
        return room

    loose = (ROOMS.replace(f"suite: {DOUBLE_128}", f"suite: &s {DOUBLE_128.lower()}", 1)
             .replace(DOUBLE_128, "*s").replace("ssrc: 1111}", "ssrc: 0x457}")
             .replace("1111", '"1111"').replace('"on"', "on").replace('"96"', "96")
             .replace("rx_key: ", "rx_key: inline:").replace("==", ""))
    assert peers_from(loose, "utf-16", "\r\n") == peers_from(ROOMS, "utf-8", "\n")


def test_reload_applies_the_rooms(lab):
    relay = lab.relay(start=False)
    a, b = relay.pair()
    relay.start()
    by_api = relay.join("api", subscribe="all")
    c = relay.peer("c", subscribe="all")
    relay.config["rooms"]["room"]["peers"] = {"a": a.spec, "c": c.spec}
    relay.config["workers"] = 2
    relay.reload()
    relay.wait_for_log("reloaded")
    assert "the change to workers needs a restart" in relay.log
    assert relay.api.get("/v1/status")["workers"] == 1
    assert relay.api.request("GET", b.path).status == 404
    sent = a.send_many(3)
    assert originals(c.receive_many(3)) == originals(by_api.receive_many(3)) == sent


def test_a_large_file_starts_reloads_and_restarts(lab):
    """From 1 MiB on, the daemon prepares its memory on a second thread."""
    relay = lab.relay(start=False)
    a, b = relay.pair()
    rooms = relay.config["rooms"]
    for number in range(5000):
        rooms.setdefault(f"idle{number // 10}", {"peers": {}})["peers"][str(number)] = {
            "suite": DOUBLE_128, "publish": [{"ssrc": number}], "subscribe": "all",
            "rx_key": encode_key(new_key(DOUBLE_128)), "tx_key": encode_key(new_key(DOUBLE_128))}

    def assert_runs(peers):
        sent = a.send_many(3)
        assert originals(b.receive_many(3)) == sent
        assert relay.api.get("/v1/status")["peers"] == peers

    assert relay.config_path.write_text(json.dumps(relay.config, indent=1)) > 1 << 20
    relay.start(write_config=False)
    assert_runs(5002)
    del rooms["idle7"]
    relay.config_path.write_text(json.dumps(relay.config, indent=1))
    relay.process.popen.send_signal(signal.SIGHUP)
    relay.wait_for_log("reloaded")
    assert_runs(4992)
    relay.stop()
    relay.start(write_config=False)
    assert_runs(4992)


@pytest.mark.parametrize("fault", ["syntax", "value", "conflict"])
def test_a_bad_reload_changes_nothing(lab, fault):
    relay = lab.relay(start=False)
    a, b = relay.pair()
    relay.start()
    by_api = relay.join("api")
    before = relay.api.get("/v1/rooms/room")
    c = relay.peer("c")
    c.spec["tx_key"] = by_api.spec["tx_key"] if fault == "conflict" else "short"
    relay.config["rooms"]["room"]["peers"] = {"a": a.spec, "new": relay.peer("n").spec, "c": c.spec}
    relay.write_config()
    if fault == "syntax":
        relay.config_path.write_text("rooms: [")
    relay.process.popen.send_signal(signal.SIGHUP)
    relay.wait_for_log("the relay goes on")
    assert re.search(r"twinhop\.yaml:\d+: ", relay.log)
    assert relay.api.get("/v1/rooms/room") == before
    sent = a.send_many(3)
    assert originals(b.receive_many(3)) == sent


def test_the_service_manager_is_told(lab):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        path = str(lab.directory / "notify")
        manager.bind(path)
        manager.settimeout(20)
        relay = lab.relay(start=False)
        process = relay.spawn(env={**os.environ, "NOTIFY_SOCKET": path})
        assert manager.recv(100) == b"READY=1"
        assert relay.api.get("/v1/status")["port_driver"] == "udp"
        process.popen.send_signal(signal.SIGHUP)
        assert [manager.recv(100), manager.recv(100)] == [b"RELOADING=1", b"READY=1"]
        assert process.stop(signal.SIGINT) == 0
        assert manager.recv(100) == b"STOPPING=1"
    assert not relay.api.socket_path.exists()


def test_the_socket_is_private_and_only_a_dead_one_is_replaced(lab, relay):
    path = relay.api.socket_path
    assert path.stat().st_mode & 0o777 == 0o600
    second = lab.relay(start=False, control={"socket": str(path)})
    assert re.search(r"yaml:\d+: control.socket: .* another process", failed_start(second))
    relay.restart(crash=True)

    second.config["control"]["socket"] = str(relay.config_path)
    assert "not a socket" in failed_start(second)
    assert relay.config_path.is_file()


def test_bad_credentials_stop_the_start(lab):
    token = lab.directory / "token"
    relay = lab.relay(start=False, control={"listen": "127.0.0.1:8080", "token_file": str(token)})
    assert "control.token_file: cannot read" in failed_start(relay)
    token.write_text("guessable\n")
    log = failed_start(relay)
    assert "16 to 1024" in log and "guessable" not in log
    token.write_text(os.urandom(16).hex())
    relay.config["control"]["tls"] = {"certificate": str(token), "key": str(token)}
    assert f"cannot use {token} as a PEM certificate" in failed_start(relay)


def test_no_core_dump_and_a_readable_status(relay):
    proc = Path(f"/proc/{relay.process.popen.pid}")
    assert re.search(r"Max core file size +0 +0 ", (proc / "limits").read_text())
    assert "VmRSS" in (proc / "status").read_text()


def test_key_text_does_not_stay_on_the_heap(lab):
    lab.network.require_root()
    relay = lab.relay(start=False)
    peers = [*relay.pair(), relay.start().join("from the api")]
    relay.stats()
    proc = Path(f"/proc/{relay.process.popen.pid}")
    if "libasan" in (maps := (proc / "maps").read_text()):
        pytest.skip("ASan has a heap of its own")
    start, end = (int(word, 16) for word in re.search(r"(\w+)-(\w+) .*\[heap]", maps).groups())
    with open(proc / "mem", "rb", buffering=0) as memory:
        memory.seek(start)
        heap = memory.read(end - start)
    assert b"from the api" in heap
    # The allocator overwrites the start of a freed block, wiped or not.
    assert not [key for peer in peers for key in peer.keys if encode_key(key)[18:].encode() in heap]


def test_a_signal_during_start_up_stops_cleanly(lab):
    process = lab.relay(start=False).spawn()
    status = Path(f"/proc/{process.popen.pid}/status")
    wait_until(lambda: re.search(r"Name:\ttwinhopd.*SigBlk:\t0*4003\n", status.read_text(), re.S))
    assert process.stop() == 0


@pytest.mark.parametrize("text, named", [
    (f"suite: {DOUBLE_128}\nsend_key: {KEYS[0]}\nreceive_key: {KEYS[1]}\n", "endpoint's key file"),
    (f'{{"rx_key": "{KEYS[0]}", "tx_key": "{KEYS[1]}"}}', "peer add --file"),
    ("v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\na=rtpmap:8 PCMA/8000\r\n", "peer add --sdp")],
    ids=["keys", "peer", "sdp"])
def test_another_kind_of_file_is_named(tmp_path, text, named):
    (tmp_path / "file").write_text(text)
    result = twinhopd("--config", tmp_path / "file", "--check")
    assert result.returncode == 1 and named in result.stderr and KEYS[0] not in result.stderr
