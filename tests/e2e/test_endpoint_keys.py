"""Reading an endpoint's key file: at the start, and on SIGHUP."""
import os

import pytest

from harness import DOUBLE_128, GCM_128, keygen, new_key
from harness.lone_endpoint import LoneEndpoint
from harness.reference import Reference

EKT = {"inner_key": None, "ekt_key": bytes(16), "ekt_salt": bytes(12), "ekt_spi": 1}
STREAM_KEY = new_key(DOUBLE_128)


@pytest.fixture
def end(lab):
    return LoneEndpoint(lab)


def assert_seals_with(end, keys):
    end.read_wire()
    end.offer(500)
    while (wire := end.wire.recv(2000))[1] != 96:
        pass
    wire = wire[:-int.from_bytes(wire[-3:-1], "big")] if "ekt_key" in keys else wire
    assert Reference(keys["suite"], keys["send_key"]).unprotect(wire, 500)


@pytest.mark.parametrize("first, change, cause", [
    (EKT, {"ekt_key": b"1" * 16}, "ekt_spi is refused"),
    (EKT, {"ekt_salt": b"1" * 12}, "ekt_spi is refused"),
    (EKT, {"ekt_spi": 65536}, "ekt_spi is from"),
    ({}, {"receive_key": "old receive_key"}, "receive_key is refused"),
    ({}, {"receive_key": "old send_key"}, "receive_key is refused"),
    ({}, {"inner_key": "old inner_key"}, "inner_key is refused"),
    ({}, {"inner_key": "old receive_key"}, "inner_key is refused"),
    ({"inner_key.5": STREAM_KEY}, {"inner_key.5": STREAM_KEY}, "inner_key.SSRC is refused"),
    ({"inner_key.5": STREAM_KEY}, {"inner_key": None}, "cannot be removed"),
    ({}, EKT, "cannot change"),
    ({}, {"suite": GCM_128, "inner_key": None}, "cannot change"),
    ({}, {"colour": "blue"}, "unknown name")])
def test_a_reload_is_all_or_nothing(end, first, change, cause):
    old = end.new_keys(**first)
    end.start(end.write("a.keys", old))
    keys = end.new_keys(like=old, **{name: True for name in old
                                     if name.startswith(("send", "receive", "inner"))})
    end.write("a.keys", keys)
    assert "keys reloaded" in end.reload()

    change = {name: old[value[4:]] if str(value).startswith("old ") else value
              for name, value in change.items()}
    refused = end.new_keys(like=keys, send_key=True, **change)
    end.write("a.keys", refused)
    answer = end.reload()
    assert cause in answer and "reload failed" in answer and "keys reloaded" not in answer
    assert_seals_with(end, keys)
    end.write("a.keys", {**keys, "send_key": refused["send_key"]})
    assert "keys reloaded" in end.reload()


def test_a_reload_fails_when_the_keys_cannot_be_had(lab, end):
    keys = end.new_keys()
    path = end.write("a.keys", keys)
    with path.open() as text:
        end.start("-", "--state", end.directory / "state", stdin=text)
    answer = end.reload()
    assert "standard input" in answer and "reload failed" in answer
    end.stop()

    end.start(path)
    busy = LoneEndpoint(lab)
    busy.start(busy.write("b.keys", busy.new_keys()))
    taken = busy.directory / "b.keys"
    for replace, cause in ((lambda: None, "No such file"), (lambda: os.mkfifo(path), "is empty"),
                           (lambda: path.symlink_to(taken), "another endpoint")):
        path.unlink(missing_ok=True)
        replace()
        answer = end.reload()
        assert cause in answer and "reload failed" in answer
    assert_seals_with(end, keys)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("mark, line_end", [("", "\n"), ("\ufeff", "\r\n"), ("", "\r")])
def test_a_key_file_is_read_as_editors_save_it(end, encoding, mark, line_end):
    keys = end.new_keys()
    path = end.write("a.keys", keys)
    text = mark + "# Zoë\n" + path.read_text()
    path.write_bytes(text.replace("\n", line_end).encode(encoding))
    assert_seals_with(end.start(path), keys)


def test_a_mix_up_of_files_is_named(lab, end):
    made = keygen(lab, "a=1")
    end.start(made / "a.keys").process.stop()
    wide = made / "wide.json"
    wide.write_text((made / "a.relay.json").read_text(), encoding="utf-16")
    for path, words in (made / "a.relay.json", "NAME.relay.json"), (wide, "NAME.relay.json"), (
            made / "a.keys.state", "is a state file"):
        assert end.spawn(path).wait() == 1
        assert words in end.process.log and "NAME.keys" in end.process.log
