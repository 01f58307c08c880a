"""`twinhop keygen` and `twinhop endpoint`, without a relay."""
import json
import os
import struct

import pytest

from endpoint_pair import SSRC, Pair, change_keys, is_rtcp, read_keys, twinhop, udp
from harness import CM_80, DOUBLE_128, DOUBLE_256, GCM_128, Rtp, encode_key, new_key, one_byte
from harness.reference import Reference

RTX = ["--rtx", f"{SSRC}:1112:96=97"]
FEC = ["--fec", f"{SSRC}:1113:98:4"]
SETTINGS = {
    "double": ([], []),
    "double-cryptex": ([], ["--cryptex", "required"]),
    "double-6904": ([], ["--encrypted-extensions", "1"]),
    "double-256-ekt": (["--suite", DOUBLE_256, "--ekt"], []),
    "gcm-cryptex": (["--suite", GCM_128], ["--cryptex", "on"]),
    "cm-6904": (["--suite", CM_80], ["--encrypted-extensions", "1"]),
}


@pytest.fixture
def pair(tmp_path):
    made = Pair(tmp_path)
    yield made
    made.a.kill()
    made.b.kill()


def media(first, count, ssrc=SSRC):
    return [Rtp(ssrc=ssrc, seq=n % 65536, pt=96, timestamp=n * 3000, marker=n % 3 == 0,
                csrcs=(5,) * (n % 2), extension=one_byte({1: os.urandom(3)}),
                payload=os.urandom(20 + n * 37 % 1100)) for n in range(first, first + count)]


def payloads(packets):
    return [packet.payload for packet in packets]


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("repair, counter", [(RTX, "recovered_rtx"), (FEC, "recovered_fec"),
                                             (["--nack"], "sent_nacks")])
def test_lost_packets_come_back(pair, setting, repair, counter):
    keygen, options = SETTINGS[setting]
    pair.make_keys(*keygen)
    pair.start(*options, *repair)
    sent = media(65500, 100)
    lost = [packet.seq for packet in sent[5:-4:5]]
    pair.lose = set(lost)
    assert sorted(map(bytes, pair.carry(sent))) == sorted(map(bytes, sent))
    counters = pair.b.stop()
    assert counters[counter] >= len(lost) and counters["delivered_rtp"] == len(sent)
    assert {reason for reason, count in counters["drops"].items() if count} <= {"replay"}
    assert not any(pair.a.stop()["drops"].values())


def test_plain_fec_sees_the_block_that_cryptex_adds(pair):
    pair.make_keys("--suite", GCM_128)
    pair.start("--cryptex", "on", *FEC)
    sent = [packet.but(extension=None, csrcs=(5,)) for packet in media(1, 4)]
    pair.lose = {2}
    assert set(pair.carry(sent)) == {packet.but(extension=one_byte({})) for packet in sent}


def lose_the_second_of_four(pair, repair, repair_ssrc):
    pair.make_keys()
    pair.start(*repair)
    pair.lose = {2}
    pair.carry(media(1, 4))
    wire = pair.a.sent_on(repair_ssrc)[0]
    return Reference(DOUBLE_128, pair.a.key("send_key")).unprotect(wire, Rtp.parse(wire).seq)


def test_rtx_holds_the_wire_packet_under_the_hop_key(pair):
    rtx = lose_the_second_of_four(pair, RTX, 1112)
    original = Rtp.parse(pair.a.sent_on(SSRC)[1])
    assert rtx == original.but(ssrc=1112, pt=97, seq=0, payload=b"\0\2" + original.payload)


def test_fec_covers_wire_packets_under_the_hop_key(pair):
    fec = lose_the_second_of_four(pair, FEC, 1113)
    parity = 0
    for wire in pair.a.sent_on(SSRC):
        parity ^= int.from_bytes(wire[12:], "little")
    assert int.from_bytes(fec.payload[12:], "little") == parity


def test_media_and_rtcp_flow_both_ways_on_one_socket(pair):
    pair.make_keys()
    pair.start()
    back = media(1, 5, ssrc=2222)
    for packet in back:
        pair.b.send(packet)
    pli = struct.pack(">BBHII", 0x81, 206, 2, 7, SSRC)
    pair.b.send(pli)

    def reports(side, kind, offset):
        return [r for r in side.rtcp if r[1] == kind and r[offset:][:4] == SSRC.to_bytes(4, "big")]

    def exchanged():
        pair.carry(media(len(pair.b.delivered), 1))
        return reports(pair.b, 200, 4) and reports(pair.a, 201, 8)

    pair.run_until(exchanged)
    assert pair.a.delivered == back and pli in pair.a.rtcp


@pytest.mark.parametrize("keygen", [[], ["--ekt"], ["--suite", CM_80]])
def test_later_runs_never_repeat_an_index(pair, keygen):
    pair.make_keys(*keygen)
    pair.start(*FEC)
    for end in (pair.a.stop, pair.a.kill, pair.a.kill, pair.a.stop):
        sent = media(60000, 10)
        assert payloads(pair.carry(sent)) == payloads(sent)
        end()
        pair.a.start(*FEC)
    for ssrc in (SSRC, 1113):
        seqs = [wire[2:4] for wire in pair.a.sent_on(ssrc)]
        assert len(set(seqs)) == len(seqs) >= 8
    hop = Reference(read_keys(pair.a.keys)["suite"], pair.a.key("send_key"))
    indexes = [(wire[4:8], hop.rtcp_index(wire)) for wire in pair.a.sent if is_rtcp(wire)]
    assert len(set(indexes)) == len(indexes) >= 4


def test_a_restarted_program_is_renumbered(pair):
    pair.make_keys()
    pair.start()
    assert [p.seq for p in pair.carry(media(30000, 2) + media(9, 2))] == list(range(30000, 30004))


def test_a_busy_or_damaged_state_file_is_refused(pair):
    pair.make_keys()
    pair.start()
    pair.carry(media(1, 1))
    link = pair.directory / "link.keys"
    link.symlink_to(pair.a.keys)
    second = twinhop(*pair.a.arguments(), "--keys", link)
    assert second.returncode == 1 and "another endpoint" in second.stderr
    pair.a.stop()
    state = pair.directory / "a.keys.state"
    good = state.read_bytes()
    for damaged in (good[:-1], good[:95] + bytes([good[95] ^ 1]) + good[96:], b"other"):
        state.write_bytes(damaged)
        refused = twinhop(*pair.a.arguments())
        assert refused.returncode == 1 and "make new keys" in refused.stderr


@pytest.mark.parametrize("keygen", [[], ["--ekt"]])
def test_keys_change_on_sighup_without_loss(pair, keygen):
    pair.make_keys(*keygen)
    pair.start()
    first = read_keys(pair.a.keys)["send_key"]
    pair.carry(media(0, 5))
    hop, inner = encode_key(new_key(DOUBLE_128)), encode_key(new_key(DOUBLE_128))
    ekt = {"ekt_key": encode_key(os.urandom(16)), "ekt_spi": 2}
    change_keys(pair.b.keys, {"receive_key": hop, **(ekt if keygen else {"inner_key.1111": inner})})
    change_keys(pair.a.keys, {"send_key": hop, **(ekt if keygen else {"inner_key": inner})})
    pair.b.reload()
    pair.carry(media(5, 5))
    pair.a.reload()
    pair.carry(media(10, 5))
    assert not any(pair.b.stop()["drops"].values())
    change_keys(pair.a.keys, {"send_key": first})
    pair.a.reload("send_key is refused")


def test_bad_packets_are_counted_by_name(pair):
    pair.make_keys()
    pair.start()
    pair.carry(media(1, 1))
    good = pair.a.sent_on(SSRC)[0]
    for data in (b"", good, good[:3] + b"\x09" + good[4:]):
        pair.b.wire.sendto(data, pair.b.bound)
    udp().sendto(good, pair.b.bound)
    pair.b.send(Rtp(ssrc=2222, seq=1, payload=bytes(1450)))
    pair.carry(media(2, 1))
    assert {reason: count for reason, count in pair.b.stop()["drops"].items() if count} == {
        "malformed": 1, "replay": 1, "auth": 1, "wrong_source": 1, "too_big": 1}


def test_keys_come_from_standard_input_as_people_write_them(pair):
    pair.make_keys()
    text = "\ufeff" + "".join(
        f'{name} : "{value.lower() if name == "suite" else "inline:" + value.rstrip("=")}"\r\n'
        for name, value in read_keys(pair.a.keys).items())
    arguments = [*pair.a.arguments(), "--keys", "-", "--duration", "0.1"]
    assert "--state" in twinhop(*arguments, input=text).stderr
    run = twinhop(*arguments, "--state", pair.directory / "state", input=text, encoding="utf-8")
    assert json.loads(run.stdout)["sent_rtcp"] >= 1
    report = pair.a.wire.recv(1500)
    assert Reference(DOUBLE_128, pair.a.key("send_key")).unprotect_rtcp(report)[1] == 201


@pytest.mark.parametrize("name, value, message", [
    ("suite", "AES", "a.keys:1: unknown suite"), ("suite", GCM_128, "need a double suite"),
    ("send_key", "c2VjcmV0", "holds 6 bytes"), ("send_key", "c2Vj!mV0", "not base64"),
    ("sendkey", "c2VjcmV0", "unknown name"), ("ekt_salt", "c2VjcmV0", "remove inner_key"),
    ("receive_key", None, "must differ"), ("inner_key", None, "also a hop key")])
def test_a_bad_key_file_names_the_cause(pair, name, value, message):
    pair.make_keys()
    value = value or read_keys(pair.a.keys)["send_key"]
    change_keys(pair.a.keys, {name: value})
    refused = twinhop(*pair.a.arguments())
    assert refused.returncode == 1 and message in refused.stderr and value not in refused.stderr


@pytest.mark.parametrize("option", [
    "--rtx=1:2:96", "--rtx=1:1:96=97", "--fec=1:2:98:47", "--cryptex=yes", "--roc=1=-1",
    "--encrypted-extensions=0", "--from=7000", "--mtu=10", "--duration=0", "--bogus", "--state",
    "extra"])
def test_a_wrong_command_line_exits_with_2(pair, option):
    refused = twinhop(*pair.a.arguments(), option)
    assert refused.returncode == 2 and refused.stderr and not refused.stdout


def test_keygen_gives_the_relay_only_hop_keys(tmp_path):
    made = twinhop("keygen", "--out", tmp_path, "a=1,0x10:audio,2:Video", "b")
    a, b = read_keys(tmp_path / "a.keys"), read_keys(tmp_path / "b.keys")
    for_relay = json.loads((tmp_path / "a.relay.json").read_text())
    assert for_relay.pop("rtcp_ssrc") in range(2**32)
    assert for_relay == {
        "suite": DOUBLE_128, "rx_key": a["send_key"], "tx_key": a["receive_key"],
        "publish": [{"ssrc": 1, "kind": "video"}, {"ssrc": 16, "kind": "audio", "nack": True},
                    {"ssrc": 2, "kind": "video"}]}
    assert b["inner_key.1"] == b["inner_key.16"] == a["inner_key"]
    assert len({*a.values(), *b.values()}) == 7
    assert {os.stat(path).st_mode & 0o777 for path in made.stdout.split()} == {0o600}

    assert twinhop("keygen", "--out", tmp_path, "c=5", "a").returncode == 1
    assert read_keys(tmp_path / "a.keys") == a and not (tmp_path / "c.keys").exists()
    for wrong in ([], ["x"], ["x=1", "y=1"], ["x=1", "x=2"], ["../x=1"], ["x=1:text"],
                  ["x=1:audiox"], ["--suite=AES", "x=1"]):
        assert twinhop("keygen", "--out", tmp_path, *wrong).returncode == 2
