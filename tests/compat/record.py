#!/usr/bin/python3
"""Records the build in $TWINHOP_BUILD as a release, in a new folder of releases/. Needs root."""
import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1] / "e2e"))

import commands  # noqa: E402
import configuration  # noqa: E402
import endpoint_state  # noqa: E402
import library  # noqa: E402
import relay_state  # noqa: E402
import routes  # noqa: E402
from harness import Lab, program  # noqa: E402
from recording import INPUTS, RELEASES, write_facts  # noqa: E402


def record(release: Path, scratch: Path) -> None:
    lines = commands.command_lines(INPUTS / "commands.txt")
    shutil.copy(INPUTS / "commands.txt", release)
    with Lab() as lab:
        if unused := commands.unused_flags(lab, lines):
            sys.exit(f"inputs/commands.txt lacks: {', '.join(sorted(unused))}")
        write_facts(release / "results.txt", commands.observe(lab, lines))
    with Lab() as lab:
        write_facts(release / "routes.txt", [*routes.observe(lab), *routes.documented_words()])
    library.record(release, scratch)
    configuration.record(release)
    for ending in relay_state.ENDINGS:
        relay_state.record(release, ending)
    for call in endpoint_state.CALLS:
        endpoint_state.record(release, call)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    if os.geteuid() != 0:
        sys.exit("recording needs root, for network and mount namespaces")
    version = subprocess.check_output([program("twinhopd"), "--version"], text=True).split()[1]
    if (RELEASES / version).exists():
        sys.exit(f"{RELEASES / version} exists, and a release is recorded only once")
    with tempfile.TemporaryDirectory() as release, tempfile.TemporaryDirectory() as scratch:
        record(Path(release), Path(scratch))
        shutil.copytree(release, RELEASES / version)
    (RELEASES / version).chmod(0o755)
    print(f"Recorded {RELEASES / version}")


if __name__ == "__main__":
    main()
