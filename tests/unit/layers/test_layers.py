"""devtools/layers.py, on a sound tree of two folders and on that tree with one fault each."""
import subprocess
import sys
from pathlib import Path

import pytest

CHECKER = Path(__file__).resolve().parents[3] / "devtools/layers.py"


def function(name, body=""):
    return f"void {name}(void)\n{{\n    {body}\n}}\n"


SOUND = {
    "devtools/layers": "# From the bottom up.\nlib/low\nlib/high\n",
    "lib/low/a.h": "void th_a(void);\n",
    "lib/low/a.c": '#include "low/a.h"\n' + function("th_a", "/* th_top calls this. */"),
    "lib/low/b.h": '#include "low/a.h"\nvoid th_b(void);\n',
    "lib/low/b.c": '#include "low/b.h"\n' + function("th_b", "th_a();"),
    "lib/high/top.h": "void th_top(void);\n",
    "lib/high/top.c": '#include "top.h"\n#include "low/b.h"\n' + function("th_top", "th_b();"),
}


def check(root, changes):
    for name, text in {**SOUND, **changes}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    done = subprocess.run([sys.executable, CHECKER, root], capture_output=True, text=True)
    return done.returncode, done.stderr.splitlines()


def test_a_sound_tree_passes(tmp_path):
    assert check(tmp_path, {}) == (0, [])


@pytest.mark.parametrize("changes, start, named", [
    pytest.param({"lib/low/a.h": '#include "high/top.h"\n'},
                 "lib/low/a.h uses lib/high/top.h", ["above"], id="upward include"),
    pytest.param({"lib/low/a.c": function("th_a", "th_top();")},
                 "lib/low/a.c uses lib/high/top.c", ["above"], id="upward call"),
    pytest.param({"lib/low/a.h": '#include "low/b.h"\n'},
                 "a circle", ["lib/low/a", "lib/low/b"], id="circle by include"),
    pytest.param({"lib/low/a.c": function("th_a", "th_b();"), "lib/low/b.h": ""},
                 "a circle", ["lib/low/a", "lib/low/b"], id="circle by call"),
    pytest.param({"lib/new/c.c": ""}, "lib/new is not in", [], id="unlisted folder"),
])
def test_a_fault_is_reported(tmp_path, changes, start, named):
    status, [fault] = check(tmp_path, changes)
    assert status == 1
    assert fault.startswith(start) and all(word in fault for word in named)
