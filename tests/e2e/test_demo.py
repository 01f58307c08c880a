"""devtools/demo, after its installing and building."""
import os
import re
import signal
from pathlib import Path

from harness import ROOT, wait_until
from harness.process import BUILD


def start_demo(lab, seconds):
    scratch = lab.new_directory("tmp")
    return scratch, lab.spawn("/usr/bin/python3", "-B", ROOT / "devtools/demo_call.py", BUILD,
                              "--seconds", seconds, env={**os.environ, "TMPDIR": str(scratch)})


def test_the_demo_verifies_a_call_and_ends_with_a_figure(lab):
    scratch, demo = start_demo(lab, 1)
    assert demo.wait(120) == 0
    assert ("af_xdp on veth" if lab.network.private else "falling back to udp") in demo.log
    assert re.search(r"All [1-9][\d,]* packets arrived", demo.log)
    assert re.search(r"[1-9][\d,]* packets per second", demo.log.splitlines()[-1])
    assert not re.search(r"libsrtp.*\d", demo.log)
    assert list(scratch.iterdir()) == []


def test_ctrl_c_leaves_nothing_behind(lab):
    scratch, demo = start_demo(lab, 60)
    wait_until(lambda: " 1 s" in demo.log, "the call to run")
    pid = demo.popen.pid
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    assert len(children) == 4
    assert demo.stop(signal.SIGINT) == 130
    assert not any(Path("/proc", child).exists() for child in children)
    assert list(scratch.iterdir()) == []
