"""Configuration files: each still passes the check, and gives the same relay and the same peers."""
import base64
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

from harness import CM_80, GCM_128, GCM_256, Api, Lab, encode_key, new_key, program, wait_until
from recording import INPUTS, source_tree, values, write_facts

ENCODINGS = {"utf-8": "\n", "utf-8-sig": "\r\n", "utf-16": "\r\n", "utf-16-be": "\n"}
SETTINGS = "port_driver", "workers", "listen", "public_address", "rooms", "peers", "streams"


def settings_of_rooms(api: Any) -> Iterator[str]:
    """Every room and peer, without what traffic changes."""
    rooms = api.get("/v1/rooms")["rooms"]
    yield f"the rooms are {sorted(rooms)}"
    for name in rooms:
        room = api.get(f"/v1/rooms/{quote(name, safe='')}")
        yield f"{name} runs {sorted(room['peers'])} and refuses {sorted(room.get('refused', []))}"
        yield from values(f"{name}.last_n", room.get("last_n"))
        for peer, spec in room["peers"].items():
            yield from values(f"{name}.{peer}", {
                **spec, "state": {"address": spec["state"].get("address")}})


def is_taken(api: Any, key: str) -> bool:
    """No answer shows a key, but the relay refuses one that it knows to any other peer."""
    suite = {28: GCM_128, 30: CM_80, 44: GCM_256}[len(base64.b64decode(key + "=="))]
    answer = api.request("PUT", "/v1/rooms/probe/peers/probe",
                         {"suite": suite, "rx_key": key, "tx_key": encode_key(new_key(suite))})
    return bool(answer.status == 409 and answer.error["code"] == "key_reused")


def _run(lab: Any, folder: Path, text: str) -> Iterator[str]:
    (folder / "token").write_text("0123456789abcdef\n")
    lab.network.hub.run("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=r",
                        "-keyout", "tls.key", "-out", "tls.crt", cwd=folder)
    daemon = lab.spawn(program("twinhopd"), "--config", "relay.yaml", cwd=folder)
    wait_until(lambda: "ready" in daemon.log or not daemon.running, "the relay to start")
    assert daemon.running, daemon.log
    api = Api(folder / "twinhop.sock")
    status = api.get("/v1/status")
    yield from values("status", {name: status[name] for name in SETTINGS})
    for line in lab.network.hub.run("ss", "-Htln").stdout.splitlines():
        yield f"listens on {line.split()[3]}"
    yield from settings_of_rooms(api)
    for key in re.findall(r"[A-Za-z0-9+/]{38,}", text):
        yield f"has {key}: {is_taken(api, key)}"
    assert daemon.stop() == 0


def observe(lab: Any, path: Path, encoding: str = "utf-8") -> Iterator[str]:
    lab.network.require_root()
    text, folder = path.read_text(), lab.new_directory("config")
    (folder / "relay.yaml").write_bytes(text.replace("\n", ENCODINGS[encoding]).encode(encoding))
    yield lab.network.hub.run(program("twinhopd"), "--config", "relay.yaml", "--check",
                              cwd=folder).stdout.strip()
    if "driver: dpdk" not in text:
        yield from _run(lab, folder, text)


def record(release: Path) -> None:
    (release / "config").mkdir()
    for path in *INPUTS.glob("*.yaml"), *source_tree().glob("config/*.yaml"):
        shutil.copy(path, release / "config")
        with Lab() as lab:
            write_facts(release / "config" / f"{path.stem}.txt", observe(lab, path))
