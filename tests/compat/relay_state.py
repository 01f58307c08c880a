"""A state directory with every kind of peer, key and record, and the calls that run on it."""
import base64
import json
import shutil
from pathlib import Path
from typing import Any

import yaml

from configuration import settings_of_rooms
from harness import (CM_32, CM_80, DOUBLE_256, GCM_128, GCM_256, Lab, new_key, one_byte, rtcp,
                     wait_until)
from harness.boot import boot
from harness.layer import Layer
from recording import INPUTS, UsedIndexes, pack, unpack

ENDINGS = "stopped", "killed"
REPORTS = 3  # that each peer sends to the release


def _new_keys(peer: Any) -> dict[str, bytes]:
    return {"rx_key": new_key(peer.suite), "tx_key": new_key(peer.suite)}


def _ssrc(peer: Any) -> int:
    return int(peer.spec["publish"][0]["ssrc"])


def send(peer: Any, seq: int | None = None) -> tuple[Any, bytes]:
    """Returns the packet, and its bytes on the wire."""
    packet = peer.packet(seq=seq, extension=one_byte({1: b"level"}))
    wire = peer.protect(packet) + (b"\0" if peer.spec.get("ekt") else b"")
    peer.send_raw(wire)
    return packet, wire


def report(peer: Any) -> None:
    peer.send_rtcp(rtcp.sender_report(_ssrc(peer)))


def _lose_power(relay: Any) -> list[Any]:
    """Leaves a refused peer of the file, and one of the API."""
    peers = [relay.join("of the file", room="refused")]
    boot(relay)
    peers.append(relay.start().join("of the API", room="refused"))
    relay.kill()
    return peers


def _join_calls(relay: Any) -> list[Any]:
    """In each room everyone sends one stream, and gets the others'."""
    def join(ssrc: int, name: str, room: str, roc: int = 0, **spec: Any) -> Any:
        return relay.join(name, room=room, publish=[{"ssrc": ssrc, "roc": roc}],
                          **{"subscribe": "all", **spec})

    peers = [join(1, "file", "double"),
             join(2, "file, rekeyed by the API", "double", suite=DOUBLE_256),
             join(3, "file", "single", suite=CM_80, encrypted_extensions=[1])]
    deleted = relay.join("file, deleted by the API", room="double")
    relay.config["rooms"]["double"]["last_n"] = 4
    relay.start()
    deleted.leave()
    peers += [
        join(4, "running", "double", roc=3, ekt=True, cryptex="required"),
        join(5, "Zoë/🎥", "double",
             subscribe=[{"ssrc": ssrc, "first_seq": 65530} for ssrc in (1, 2, 4)]),
        join(6, "learned", "single", suite=CM_32, address=None),
        join(7, "moved", "single", suite=GCM_128, roaming=True),
        join(8, "ipv6", "single", suite=GCM_256, ip=relay.lab.network.hub.ips[6])]
    peers[1].put(**_new_keys(peers[1]))
    relay.api.put("/v1/rooms/single", {"last_n": {"audio": 8, "video": 2}})
    return peers


def _talk(relay: Any, peers: list[Any]) -> None:
    for peer in peers:
        send(peer, 65500)
    for peer in peers:
        if "address" not in peer.spec or peer.spec.get("roaming"):
            wait_until(lambda: send(peer) and peer.state().get("address") == peer.address)
    for _ in range(60):
        for peer in peers:
            send(peer)
        relay.sync()


def _describe(peer: Any) -> dict[str, Any]:
    last = [send(peer)[1].hex() for _ in range(2)]
    return {"room": peer.room, "name": peer.name, "spec": peer.spec, "last": last,
            "socket": peer.socket.getsockname()[:2], "index": peer.outer.highest[_ssrc(peer)],
            "inner": peer.inner and [peer.inner.key.hex(), peer.inner.highest[_ssrc(peer)]]}


def _new_relay(lab: Any, **config: Any) -> Any:
    lab.network.require_root()
    relay = lab.relay(start=False, workers=2, **config)
    relay.config["port"]["listen"] = [relay.listen, f"[{relay.host.ips[6]}]:{relay.port}"]
    return relay


def record(release: Path, ending: str) -> None:
    with Lab() as lab:
        lab.nonces = UsedIndexes({})
        relay = _new_relay(lab)
        refused = _lose_power(relay)
        boot_id = boot(relay)
        peers = _join_calls(relay)
        every_key = yaml.safe_load((INPUTS / "every-key.yaml").read_text())
        for name, spec in every_key["rooms"]["double"]["peers"].items():
            relay.api.put(f"/v1/rooms/settings/peers/{name}", {**spec, "address": None})
        relay.api.put("/v1/rooms/settings/peers/learned/subscriptions/9", {"paused": True})
        relay.api.delete("/v1/rooms/settings/peers/everything/subscriptions/8")
        # A clean stop compacts the journal, so changes come both before and after one.
        relay.restart()
        relay.join("deleted", room="ended").leave()
        peers[3].put(**_new_keys(peers[3]))
        peers[6].rebind()
        _talk(relay, peers)
        for peer in peers * REPORTS:
            report(peer)
        described = [_describe(peer) for peer in peers]
        relay.sync()
        facts = sorted(settings_of_rooms(relay.api))
        (relay.kill if ending == "killed" else relay.stop)()
        for peer in peers:
            assert peer.drain() and peer.drain_rtcp()

        folder = lab.new_directory("recording")
        shutil.copytree(relay.state_dir, folder / "state")
        (folder / "calls.json").write_text(json.dumps({
            "boot_id": boot_id, "rooms": relay.config["rooms"], "facts": facts, "peers": described,
            "refused": [peer.path for peer in refused], "used": lab.nonces.highest,
            "keys": [base64.b64encode(key).decode() for peer in lab.peers for key in peer.keys],
        }, indent=1))
        pack(folder, release / f"relay-{ending}.tar.gz")


def _restore_peer(relay: Any, described: dict[str, Any]) -> Any:
    spec = described["spec"]
    keys: dict[str, Any] = {name: base64.b64decode(spec[name]) for name in ("rx_key", "tx_key")}
    peer = relay.peer(described["name"], room=described["room"],
                      **{"address": None, **spec, **keys})
    peer.socket.close()
    peer.socket = peer.host.socket(*described["socket"])
    peer.outer.highest[_ssrc(peer)] = described["index"]
    if peer.inner:
        key, index = described["inner"]
        peer.inner = Layer(peer.suite, bytes.fromhex(key))
        peer.inner.highest[_ssrc(peer)] = index
    peer.packet(seq=described["index"])
    # libsrtp cannot be told an SRTCP index, so it counts up to where it was.
    for _ in range(REPORTS):
        peer.protect_rtcp(rtcp.sender_report(_ssrc(peer)))
    return peer


def restore(lab: Any, release: Path, ending: str) -> tuple[Any, list[Any], dict[str, Any]]:
    """Returns a relay that is yet to start on the directory, its peers, and what was recorded."""
    folder = unpack(release / f"relay-{ending}.tar.gz", lab.new_directory("recording"))
    recorded = json.loads((folder / "calls.json").read_text())
    lab.nonces = UsedIndexes(recorded["used"])
    relay = _new_relay(lab, state_dir=str(folder / "state"), rooms=recorded["rooms"])
    # The peers' first sockets take ports by chance, which must not be the recorded ones.
    lab.network.hub.sysctl("net.ipv4.ip_local_port_range", "61000 65000")
    return relay, [_restore_peer(relay, described) for described in recorded["peers"]], recorded
