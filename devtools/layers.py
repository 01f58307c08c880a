#!/usr/bin/python3
"""Checks that the C source depends on itself in one direction only.

A folder may use only the folders that stand before it in devtools/layers. Within a folder, no
files may use each other in a circle. A file uses what it includes and what it calls, and a header
counts as one with the .c file of its name.
"""
import graphlib
import re
import sys
from pathlib import Path

ROOTS = ("include", "lib", "drivers", "app", "bench")
INCLUDE = re.compile(r'^#include (?:"([^"]+)"|<(twinhop/[^>]+)>)', re.MULTILINE)
COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
# A function or a table that other files can see: it starts a line, and is not static.
DEFINITION = re.compile(r"^(?!static|extern|typedef|#)(?:\w[^;{}=()\n]*[ *])?(th_\w+)"
                        r"(?:\([^;{]*\)\n\{|(?:\[\w*\])? =)", re.MULTILINE)
NAME = re.compile(r"(?<!struct )(?<!enum )\bth_\w+")


def read_layers(root: Path) -> list[str]:
    lines = (root / "devtools/layers").read_text().splitlines()
    return [line.split()[0] for line in lines if line.strip() and not line.startswith("#")]


def find_uses(root: Path) -> dict[Path, set[Path]]:
    """For each source file, the others that it includes or whose definitions it names."""
    texts = {path.relative_to(root): COMMENT.sub("", path.read_text())
             for top in ROOTS for path in sorted((root / top).rglob("*.[ch]"))}
    defined = {name: path for path, text in texts.items() if path.suffix == ".c"
               for name in DEFINITION.findall(text)}
    uses: dict[Path, set[Path]] = {}
    for path, text in texts.items():
        uses[path] = set()
        for quoted, public in INCLUDE.findall(text):
            places = (base / (quoted or public) for base in (path.parent, *map(Path, ROOTS)))
            uses[path].update([place for place in places if place in texts][:1])
        # A header's declarations call nothing.
        if path.suffix == ".c":
            own = set(DEFINITION.findall(text))
            uses[path].update(defined[name] for name in set(NAME.findall(text)) - own
                              if name in defined)
    return uses


def find_faults(layers: list[str], uses: dict[Path, set[Path]]) -> list[str]:
    faults = [f"{folder} is not in devtools/layers"
              for folder in sorted({str(path.parent) for path in uses} - set(layers))]
    if faults:
        return faults
    within: dict[str, dict[Path, set[Path]]] = {folder: {} for folder in layers}
    for path, used in uses.items():
        folder, module = str(path.parent), path.with_suffix("")
        for other in sorted(used):
            if other.parent == path.parent:
                within[folder].setdefault(module, set()).update({other.with_suffix("")} - {module})
            elif layers.index(str(other.parent)) > layers.index(folder):
                faults.append(f"{path} uses {other}, which stands above it in devtools/layers")
    for graph in within.values():
        try:
            graphlib.TopologicalSorter(graph).prepare()
        except graphlib.CycleError as error:
            faults.append("a circle: " + " uses ".join(map(str, reversed(error.args[1]))))
    return faults


def main() -> int:
    root = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parent.parent
    faults = find_faults(read_layers(root), find_uses(root))
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
