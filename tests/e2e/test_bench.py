"""What twinhop-bench prints, and when it refuses. It checks the relay's output by itself.

No speed is asserted.
"""
import json
import os
import re
import shutil

import pytest

from harness.process import program

SMALL = ["--payload", "160", "--streams", "4", "--fanout", "2"]
MEMBERS = {"workload", "engine", "pps", "gbps"}
needs_two_cpus = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two CPUs")


def bench(lab, *flags, path=None, check=True):
    scratch = lab.new_directory("tmp")
    done = lab.network.hub.run(path or program("twinhop-bench"), "--quick", *flags, check=check,
                               timeout=120, env={**os.environ, "TMPDIR": str(scratch)})
    assert list(scratch.iterdir()) == []
    return done


def test_plain_json_has_only_the_released_engines_and_members(lab):
    rows = json.loads(bench(lab, "--json", *SMALL).stdout)
    assert [row["engine"] for row in rows] == ["twinhop", "floor", "libsrtp", "libsrtp-udp"]
    assert all(set(row) == MEMBERS for row in rows)


def test_the_table_gives_no_multiple_of_libsrtp_on_nss(lab):
    table = bench(lab, "--engine", "floor", "--engine", "libsrtp", *SMALL).stdout
    row = re.search(r"^custom .*", table, re.MULTILINE).group()
    assert row.count("(") == (1 if "on NSS" in table else 2)


def test_feedback_and_header_privacy_count_only_media(lab):
    names = ["meeting-feedback", "meeting-cryptex", "meeting-rfc6904"]
    flags = [word for name in names for word in ("--workload", name)]
    rows = json.loads(bench(lab, "--json", "--engine", "twinhop", *flags).stdout)
    assert [row["workload"] for row in rows] == names
    for row in rows:
        # A sixth of the payloads have 160 bytes and the rest 1,200. The header and tags add 55.
        assert row["gbps"] * 1e9 / 8 / row["pps"] == pytest.approx(1082, rel=0.1)


@needs_two_cpus
def test_two_workers_and_the_daemon_over_memif(lab):
    flags = ["--json", "--engine", "twinhop-2-workers", "--engine", "twinhop-memif", *SMALL]
    _, workers, memif = json.loads(bench(lab, *flags).stdout)
    assert (workers["engine"], memif["engine"]) == ("twinhop-2-workers", "twinhop-memif")
    assert set(memif) == MEMBERS | {"loss", "p50_us", "p99_us", "generator_limited"}
    assert 0 <= memif["loss"] < 0.001 and 0 < memif["p50_us"] <= memif["p99_us"]


@needs_two_cpus
@pytest.mark.parametrize("daemon, message", [
    (None, "there is no twinhopd in"),
    ("#!/bin/sh\necho no such driver; exit 1\n", "no such driver\n.*librte-net-memif")])
def test_memif_says_why_it_has_no_daemon(lab, daemon, message):
    folder = lab.new_directory("bin")
    path = shutil.copy(program("twinhop-bench"), folder)
    if daemon:
        (folder / "twinhopd").write_text(daemon)
        (folder / "twinhopd").chmod(0o700)
    done = bench(lab, "--engine", "twinhop-memif", *SMALL, path=path, check=False)
    assert done.returncode == 1 and re.search(message, done.stderr)


@pytest.mark.parametrize("flags, message", [
    (["--engine", "nothing"], "unknown engine: nothing"),
    (["--engine", "libsrtp", "--workload", "meeting-cryptex"], "libsrtp: it takes no")])
def test_an_engine_that_cannot_run_is_refused(lab, flags, message):
    done = bench(lab, *flags, check=False)
    assert done.returncode == 2 and message in done.stderr
