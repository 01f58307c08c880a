"""libtwinhop: what its headers declare, what it exports, and what a program gets from it."""
import json
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness.process import BUILD
from recording import INPUTS, pack, source_tree, write_facts

LIBRARY = BUILD / "include/libtwinhop.so"
PROBE = """
#include <stddef.h>
#include <stdio.h>
#define SHOW(x) printf(_Generic((x), char *: "%s = %s\\n", default: "%s = %lld\\n"), #x, \\
                       _Generic((x), char *: (x), default: (long long)(x)));
"""


def _output(*command: str | Path, text: str = "") -> str:
    return subprocess.run(command, input=text, text=True, check=True, stdout=subprocess.PIPE).stdout


def _members(node: Any, kind: str) -> list[Any]:
    return [member for member in node.get("inner", []) if member["kind"] == kind]


def declarations(include: Path, scratch: Path) -> Iterator[str]:
    """Clang lists them, and a program that is built against the headers prints their numbers."""
    clang = "clang", f"-I{include}", "-xc", "-"
    headers, shown = "", set()
    for header in sorted(include.glob("twinhop/*.h")):
        line = f"#include <twinhop/{header.name}>\n"
        headers += line
        macros = _output(*clang, "-E", "-dM", text=line)
        names = set(re.findall(r"^#define (TH_(?!API)\w+) \S", macros, re.M))
        shown |= names
        tree = _output(*clang, "-fsyntax-only", "-Xclang", "-ast-dump=json", text=line)
        for node in json.loads(tree)["inner"]:
            name = node.get("name", "")
            if not name.startswith("th_"):
                continue
            names.add(name)
            if "type" in node:
                yield f"{name} is {node['type']['qualType']}"
            shown |= {member["name"] for member in _members(node, "EnumConstantDecl")}
            if fields := _members(node, "FieldDecl"):
                record = f"{node['tagUsed']} {name}"
                yield f"{record} has " + "; ".join(
                    f"{field['type']['qualType']} {field['name']}" for field in fields)
                shown |= {f"sizeof({record})", f"_Alignof({record})",
                          *(f"offsetof({record}, {field['name']})" for field in fields)}
        yield from (f"{header.name} gives {name}" for name in names)
    body = "".join(f"SHOW({expression})\n" for expression in shown)
    _output(*clang, "-o", scratch / "probe", text=f"{headers}{PROBE}int main(void) {{{body}}}")
    yield from _output(scratch / "probe").splitlines()


def linkage() -> Iterator[str]:
    for name in _output("nm", "-D", "--defined-only", "--format=just-symbols", LIBRARY).split():
        yield f"exports {name.partition('@@')[0]}"
    yield from re.findall(r"soname: .*", _output("readelf", "--dynamic", LIBRARY))
    for path in BUILD.glob("meson-private/*.pc"):
        for line in re.findall(r"^(?:Libs|Cflags): .*", path.read_text(), re.M):
            yield from (f"{path.name} has {word}" for word in line.split()[1:])


def client_output(folder: Path) -> list[str]:
    """Builds the folder's program against its headers, and runs it with the library under test."""
    options = json.loads((BUILD / "meson-info/intro-buildoptions.json").read_text())
    sanitize = [f"-fsanitize={option['value']}" for option in options
                if option["name"] == "b_sanitize" and option["value"] != "none"]
    _output("cc", *sanitize, f"-I{folder}", folder / "client.c", "-o", folder / "client",
            f"-L{LIBRARY.parent}", f"-Wl,-rpath,{LIBRARY.parent}", "-ltwinhop")
    return _output(folder / "client").splitlines()


def record(release: Path, scratch: Path) -> None:
    shutil.copytree(source_tree() / "include/twinhop", scratch / "twinhop")
    shutil.copy(INPUTS / "client.c", scratch)
    pack(scratch, release / "library.tar.gz")
    write_facts(release / "linkage.txt", linkage())
    write_facts(release / "client.txt", client_output(scratch))
