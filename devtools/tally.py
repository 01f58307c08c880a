"""Prints 'N passed, N failed' for the meson test runs in the given build directories.

A meson test NAME that leaves meson-logs/NAME.pytest.xml counts as the tests in that file.
"""
import argparse
import json
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

MESON_OUTCOMES = {"OK": "passed", "EXPECTEDFAIL": "passed", "SKIP": "skipped"}


def pytest_outcomes(report: Path) -> Iterator[str]:
    for case in ElementTree.parse(report).iter("testcase"):
        tags = {child.tag for child in case}
        if tags & {"failure", "error"}:
            yield "failed"
        else:
            yield "skipped" if "skipped" in tags else "passed"


def meson_outcomes(logs: Path) -> Iterator[str]:
    for line in (line for log in logs.glob("testlog*.json")
                 for line in log.read_text().splitlines()):
        test = json.loads(line)
        outcome = MESON_OUTCOMES.get(test["result"], "failed")
        report = logs / f"{test['name'].split(' / ')[-1]}.pytest.xml"
        cases = list(pytest_outcomes(report)) if report.exists() else []
        yield from cases
        if outcome not in cases:
            yield outcome


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--failed-steps", type=int, default=0,
                        help="the least to count as failed, for steps that fail outside any test")
    parser.add_argument("builds", nargs="+", type=Path)
    arguments = parser.parse_args()
    counts = Counter(outcome for build in arguments.builds
                     for outcome in meson_outcomes(build / "meson-logs"))
    failed = max(counts["failed"], arguments.failed_steps)
    skipped = f", {counts['skipped']} skipped" if counts["skipped"] else ""
    print(f"{counts['passed']} passed, {failed} failed{skipped}")
    return 1 if failed or not counts["passed"] else 0


if __name__ == "__main__":
    sys.exit(main())
