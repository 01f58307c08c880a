"""The files that the tool reads: their encodings, and one kind given for another."""
import codecs
import json

import pytest

from harness import CM_80, ROOT, encode_key, originals, program
from harness.tool import Tool, answered_key, offer

FORMS = {
    "utf8-bom": lambda text: text.encode("utf-8-sig"),
    "two-boms": lambda text: codecs.BOM_UTF8 + text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "crcrlf": lambda text: text.replace("\n", "\r\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf16le": lambda text: text.encode("utf-16-le"),
    "utf16be": lambda text: text.encode("utf-16-be"),
    "utf16le-bom": lambda text: ("\ufeff" + text.replace("\n", "\r\n")).encode("utf-16-le"),
    "utf16be-bom": lambda text: ("\ufeff" + text).encode("utf-16-be"),
}
URI = "urn:example:\u00e9\u4f1a\U0001f4de"


def test_every_encoding_gives_the_same_peer(lab, relay):
    tool = Tool(lab, relay.api.socket_path)
    path = lab.directory / "input"
    listener = relay.join("listener", suite=CM_80, subscribe="all")
    for number, (name, encode) in enumerate(FORMS.items()):
        by_json, by_sdp = relay.peer(name, suite=CM_80), relay.peer(f"{name}.sdp", suite=CM_80)
        spec = {**by_json.spec, "publish": [{"ssrc": 100 + number}], "extensions": {"1": URI}}
        path.write_bytes(encode(json.dumps(spec, indent=2, ensure_ascii=False)))
        tool("peer", "add", "room", name, "--file", path)
        assert relay.api.get(by_json.path)["extensions"] == {"1": URI}

        text = offer(by_sdp, "a=sendonly", f"a=ssrc:{200 + number} cname:a")
        path.write_bytes(encode(text.replace("\r\n", "\n")))
        answer = lab.network.hub.run("sh", "-c", '"$0" peer add room "$1" --sdp - --answer - <"$2"',
                                     program("twinhop"), by_sdp.name, path, env=tool.env).stdout
        by_sdp.configure(tx_key=answered_key(answer))
        sent = by_json.send_many(1, ssrc=100 + number) + by_sdp.send_many(1, ssrc=200 + number)
        assert originals(listener.receive_many(2)) == sent


@pytest.mark.parametrize("content, cause", [
    (b'{\n"rx_key": "SECRET" "x"}', "keys.json:2:"),
    ('{\r\n\r\n"rx_key": "SECRET" "x"}'.encode("utf-16"), "keys.json:3:"),
    (b'{"rx_key": SECRET}', "not valid JSON"),
    (b'{"rx_key": "SECRET",\n}', "remove the last comma"),
    (b'{"publish": [1, ]}', "remove the last comma"),
    (b'// a\n{}', "no comments"),
    (b'```json\n{}\n```', "Markdown fence"),
    (b"[]", "must hold a JSON object"),
    (b"", "is empty"),
    ("\r\n".encode("utf-16"), "is empty"),
    ("{}".encode("utf-16") + b"\n", "cut short or damaged"),
    ("{}\ud83d".encode("utf-16", "surrogatepass"), "cut short or damaged"),
    ("{\udcde}".encode("utf-16", "surrogatepass"), "cut short or damaged"),
    ("{}".encode("utf-32"), "not text in UTF-8 or UTF-16"),
    (b" " * (5 << 20), "larger than 4 MiB"),
], ids=["syntax", "syntax-utf16", "bare", "comma", "list-comma", "comment", "fence", "array",
        "empty", "blank", "odd", "half-pair", "lone-surrogate", "utf32", "huge"])
def test_bad_file(lab, content, cause):
    (lab.directory / "keys.json").write_bytes(content)
    message = Tool(lab, "nobody.sock")("peer", "add", "r", "p", "--file", "keys.json", status=1)
    assert cause in message and "SECRET" not in message


def test_a_mix_up_is_named(lab, relay):
    tool = Tool(lab, relay.api.socket_path)
    tool("keygen", "a=1", "b=2")
    peer = relay.peer("a")
    keys = (lab.directory / "a.keys").read_text()
    (lab.directory / "wide.keys").write_text(keys, encoding="utf-16")
    (lab.directory / "a.sdp").write_text(offer(peer))
    (lab.directory / "a.sip").write_text(f"INVITE sip:a@b SIP/2.0\nCSeq: 1 INVITE\n\n{offer(peer)}")
    (lab.directory / "a.pem").write_text("-----BEGIN CERTIFICATE-----\n")
    secrets = [encode_key(peer.rx_key), *(word for word in keys.split() if word.endswith("="))]
    for option, path, words in [
        ("--file", "a.keys", ["a.keys is an endpoint's key file, not JSON", "NAME.relay.json"]),
        ("--file", "wide.keys", ["is an endpoint's key file"]),
        ("--sdp", "a.keys", ["is an endpoint's key file, not SDP"]),
        ("--file", "a.sdp", ["is SDP, not JSON", "--sdp"]),
        ("--sdp", "a.relay.json", ["is JSON, not SDP", "--file"]),
        ("--file", ROOT / "config/laptop.yaml", ["is YAML", "twinhopd --config"]),
        ("--sdp", "a.sip", ["SIP or HTTP message", "only its body"]),
        ("--file", "a.pem", ["PEM"]),
    ]:
        message = tool("peer", "add", "room", "a", option, path, status=1)
        assert all(word in message for word in words), message
        assert not any(secret[:8] in message for secret in secrets)
    assert "key file" in tool("subscription", "add", "r", "p", "1", "--file", "a.keys", status=1)
    assert relay.api.get("/v1/status")["peers"] == 0
