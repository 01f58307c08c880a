"""An endpoint's counters follow its keys, however it comes by them. The lab checks every nonce."""
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from harness import CM_80, GCM_128, feedback, rtcp, wait_until
from harness.lone_endpoint import HOP, INNER, RTCP, STATE_HEADER, LoneEndpoint, state_record
from harness.reference import Reference

REPAIR = "--rtx", "1111:1112:96=97", "--fec", "1111:1113:98:2"


@pytest.fixture
def end(lab):
    return LoneEndpoint(lab)


def use(end, keys):
    """Sends media, FEC, RTX and RTCP, with the same local numbers every time."""
    end.send(range(100, 106))
    last = next(index for ssrc, index, _ in reversed(end.sent) if ssrc == 1111)
    end.nacks = getattr(end, "nacks", 0) + 1
    nack = bytes(feedback.nack(7, 1111, [last % 65536]))
    end.feed(Reference(keys["suite"], keys["receive_key"]).protect_rtcp(nack, end.nacks))
    end.program.sendto(bytes(rtcp.sender_report(1111, ntp=end.nacks)), end.input)
    end.send(range(106, 110))


def point(link, target):
    link.with_name("next").symlink_to(target)
    link.with_name("next").replace(link)


@pytest.mark.parametrize("ledger", [True, False], ids=["ledger", "no-ledger"])
@pytest.mark.parametrize("changed", [["send_key", "inner_key"], ["send_key"], ["inner_key"]],
                         ids="+".join)
def test_a_link_moves_to_other_keys_and_back(end, changed, ledger):
    if not ledger:
        end.environment["XDG_STATE_HOME"] = "/dev/null"
    one = end.new_keys()
    two = end.new_keys(like=one, **dict.fromkeys(changed, True))
    end.write("one/a.keys", one), end.write("two/a.keys", two)
    current = end.directory / "current"
    point(current, "one")
    use(end.start(current / "a.keys", *REPAIR), one)
    assert ("cannot keep a ledger" in end.process.log) != ledger
    point(current, "two")
    assert "keys reloaded" in end.reload()
    end.send(range(110, 120))
    for target, keys, finish in (("two", two, end.stop), ("one", one, end.kill),
                                 ("two", two, end.stop)):
        finish()
        point(current, target)
        use(end.start(current / "a.keys", *REPAIR), keys)
        end.send(range(110, 130))
    end.stop()
    assert {ssrc for ssrc, _, _ in end.sent} == {1111, 1112, 1113}


@pytest.mark.parametrize("move", [os.rename, os.link, shutil.copy], ids=lambda call: call.__name__)
def test_a_key_file_leaves_its_state_behind(end, move):
    keys = end.new_keys()
    first = end.write("a.keys", keys)
    use(end.start(first, *REPAIR), keys)
    end.kill()
    second = end.directory / "far/far/away/b.keys"
    second.parent.mkdir(parents=True)
    move(first, second)
    use(end.start(second, *REPAIR), keys)
    end.stop()


def test_the_state_file_travels_to_another_ledger(lab, end):
    keys = end.new_keys()
    use(end.start(end.write("here/a.keys", keys), *REPAIR), keys)
    end.stop()
    end.environment["STATE_DIRECTORY"] = f"{lab.new_directory('unit')}:/dev/null"
    there = shutil.move(end.directory / "here", lab.new_directory("there") / "below")
    use(end.start(there / "a.keys", *REPAIR), keys)
    end.stop()
    assert list(lab.directory.glob("*-unit/twinhop/ledger/*.sent"))


def test_a_directory_is_swapped_and_a_file_rewritten(end):
    one, two, three = (end.new_keys() for _ in range(3))
    path = end.write("live/a.keys", one)
    use(end.start(path, *REPAIR), one)
    shutil.rmtree(path.parent)
    for keys in two, three:
        end.write("live/a.keys", keys)
        assert "keys reloaded" in end.reload()
        end.send(range(110, 115) if keys is two else range(115, 120))
    for keys in one, two, three:
        end.kill()
        shutil.rmtree(path.parent)
        use(end.start(end.write("live/a.keys", keys), *REPAIR), keys)
        end.send(range(110, 120))
    end.stop()


def test_keys_from_standard_input_with_any_state_file(lab, end):
    keys = end.new_keys()
    first, second = (lab.new_directory("state") / "marks" for _ in range(2))
    for state in first, first, second, first:
        with end.write("a.keys", keys).open() as text:
            use(end.start("-", "--state", state, *REPAIR, stdin=text), keys)
        end.kill()


def test_a_key_keeps_its_count_in_another_role_or_suite(end):
    one = end.new_keys()
    gcm = end.new_keys(GCM_128, send_key=one["inner_key"])
    cm = end.new_keys(CM_80, send_key=one["inner_key"] + bytes(2))
    swapped = end.new_keys(like=one, send_key=one["inner_key"], inner_key=one["send_key"])
    for number, keys in enumerate([one, swapped, gcm, cm]):
        end.start(end.write(f"{number}/{number}/a.keys", keys))
        end.offer(100)
        assert end.process.stop() == 0
    seqs = []
    while len(seqs) < 4:
        wire = end.wire.recv(2000)
        seqs += [] if rtcp.is_rtcp(wire) else [int.from_bytes(wire[2:4], "big")]
    assert seqs == [100, 101, 102, 103]


@pytest.mark.parametrize("same_ledger", [True, False])
def test_a_second_endpoint_cannot_have_the_same_send_key(lab, end, same_ledger):
    keys = end.new_keys()
    end.start(end.write("a.keys", keys))
    other = LoneEndpoint(lab)
    if same_ledger:
        other.environment = end.environment
    second = other.spawn(other.write("copy.keys", keys))
    assert second.wait() == 1 and "another endpoint" in second.log


def test_two_endpoints_share_an_inner_key_and_even_an_ssrc(lab, end):
    other = LoneEndpoint(lab)
    other.environment = end.environment
    keys = end.new_keys()
    end.start(end.write("a.keys", keys))
    other.start(other.write("b.keys", other.new_keys(inner_key=keys["inner_key"])))
    for first in 0, 3000, 6000, 9000:
        for each in end, other:
            each.send(range(first, first + 3))
    end.stop(), other.stop()


@pytest.mark.parametrize("room", [0, 100, 128, 200, 330])
def test_nothing_is_sent_that_a_full_disk_cannot_record(end, room):
    path = end.write("a.keys", end.new_keys())
    # The limit is on every file, so the log goes through a pipe.
    end.spawn(path, prefix=["bash", "-c", f'exec prlimit --fsize={room} "$@" 2> >(cat >&2)', "-"])
    for ssrc in 1, 2, 3:
        end.offer(100, ssrc)
    assert end.process.wait() == 1
    end.wait_for_log("cannot record the used indexes")
    end.read_wire()
    end.start(path)
    for ssrc in 1, 2, 3:
        end.send([100], ssrc)
    end.stop()


@pytest.mark.parametrize("left_in", ["two/a.keys.state", "one/a.keys.state", "two/old.keys.state"])
def test_marks_of_version_0_1_0_are_found_and_enter_the_ledger(lab, end, left_in):
    """That version went on with its first state file when a link moved to other keys."""
    keys = end.new_keys()
    path = end.write("two/a.keys", keys)
    end.write("one/a.keys", end.new_keys())
    (end.directory / left_in).write_bytes(
        STATE_HEADER + state_record(b"another key", HOP, 1111, 300000)
        + state_record(keys["send_key"], HOP, 1111, 70000)
        + state_record(keys["inner_key"], INNER, 1111, 70000)
        + state_record(keys["send_key"], HOP, 2222, 5000)
        + state_record(keys["send_key"], RTCP, 1111, 9))
    end.start(path).send([100])
    end.stop()
    shutil.rmtree(end.directory)
    end.start(end.write("a.keys", keys)).send([100], 2222)
    assert [sent[:2] for sent in end.sent] == [(1111, 70000), (2222, 5000)]


def test_repair_streams_go_on_across_a_rollover(end):
    keys = end.new_keys()
    path = end.write("a.keys", keys)
    path.with_name("a.keys.state").write_bytes(STATE_HEADER + b"".join(
        state_record(keys["send_key"], HOP, ssrc, (5 << 16) - 1) for ssrc in (1112, 1113)))
    for finish in end.stop, end.kill, end.stop:
        use(end.start(path, *REPAIR), keys)
        wait_until(lambda: end.read_wire()
                   or [sent[0] for sent in end.sent].count(1112) == end.nacks)
        finish()
    for repair in 1112, 1113:
        indexes = [index for ssrc, index, _ in end.sent if ssrc == repair]
        assert indexes[:2] == [(5 << 16) - 1, 5 << 16] and indexes == sorted(set(indexes))


def test_a_damaged_ledger_is_refused_and_holds_no_key(lab, end):
    keys = end.new_keys()
    path = end.write("a.keys", keys)
    end.start(path).send()
    end.stop()
    for file in lab.directory.glob("*-home/twinhop/ledger/*.sent"):
        good = file.read_bytes()
        assert not any(keys[name][:8] in good for name in ("send_key", "inner_key"))
        assert file.stat().st_mode & 0o777 == 0o600
        file.write_bytes(good[:-1] + bytes([good[-1] ^ 1]))
        assert end.spawn(path).wait() == 1 and f"{file} is damaged" in end.process.log
        file.write_bytes(good)
    assert "is damaged" in end.process.log


def test_a_full_state_file_makes_room_and_forgets_no_index(end):
    """The ledger takes all its marks, and so is full too."""
    keys = end.new_keys(GCM_128)
    path = end.write("a.keys", keys)
    state = path.with_name("a.keys.state")
    state.write_bytes(STATE_HEADER + state_record(keys["send_key"], HOP, 1111, 9000) + b"".join(
        state_record(keys["send_key"], HOP, ssrc, 10) for ssrc in range(10000, 10000 + 131071)))
    size = state.stat().st_size
    end.start(path).send([100], 2222)
    end.stop()
    assert state_record(keys["send_key"], HOP, 1111, 9000) not in state.read_bytes()
    end.start(path).send([100], 1111)
    assert end.sent[-1][1] >= 9000 and state.stat().st_size == size


def test_thousands_of_local_ssrcs_come_and_go(lab, end):
    # Each new SSRC waits for the disk, so the files are in memory.
    memory = lab.cleanup.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm"))
    end.directory, end.environment["XDG_STATE_HOME"] = Path(memory), memory
    keys = end.new_keys(inner_key=None, ekt_key=os.urandom(16), ekt_salt=os.urandom(12))
    end.start(end.write("a.keys", keys))
    end.send([100, 101], 1)
    for ssrc in range(2, 2100):
        end.send([100], ssrc)
    end.send([100, 101], 1)
    assert end.stop()["drops"] == {}
    assert [index for ssrc, index, _ in end.sent if ssrc == 1] == [100, 101, 102, 103]


def test_a_program_that_starts_again_nearby_is_renumbered(end):
    end.start(end.write("a.keys", end.new_keys())).send(range(100, 300))
    end.offer(100)
    end.send(range(101, 104))
    assert [index for _, index, _ in end.sent[200:]] == [300, 301, 302]
    assert end.stop()["drops"] == {"replay": 1}
