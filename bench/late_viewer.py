#!/usr/bin/python3
"""Measures how long a viewer that joins a running WHIP stream waits for its first picture.

Headless Chromium publishes VP8 and watches it through twinhopd, in the private network of the
browser tests, so it needs root and their packages. Each time runs from the press of the page's
button to the first frame shown, on the browser's clock, and includes HTTP, ICE and DTLS.
"""
import argparse
import contextlib
import importlib
import io
import os
import statistics
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# Longer than the relay's spacing of keyframe requests, so that no join waits for the one before.
PAUSE_S = 1.0
JOIN = """
    const shown = new Promise(resolve => panel.video.requestVideoFrameCallback(resolve));
    const start = performance.now();
    panel.button.click();
    await shown;
    return performance.now() - start"""


def measure(driver: str, joins: int) -> list[float]:
    """Milliseconds for each join."""
    sys.dont_write_bytecode = True
    sys.path += [str(ROOT / "tests/e2e"), str(ROOT / "tests/browser")]
    waits = []
    with importlib.import_module("harness").Lab() as lab:
        studio = importlib.import_module("studio").Studio(lab, driver)
        viewer = studio.viewer()
        studio.publisher()
        for _ in range(joins):
            time.sleep(PAUSE_S)
            waits.append(float(viewer.run(JOIN)))
            viewer.run('panel.stop("")')
    return waits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, default=ROOT / "build", help="the build directory")
    parser.add_argument("--driver", choices=["udp", "af_xdp"], default="udp")
    parser.add_argument("--joins", type=int, default=11, help="how often the viewer joins")
    options = parser.parse_args()
    if options.joins < 1:
        parser.error("--joins must be at least 1")
    if os.geteuid() != 0:
        parser.error("network namespaces need root")
    os.environ["TWINHOP_BUILD"] = str(options.build)
    # The test bed prints its programs' logs, which matter only after a failure.
    logs = io.StringIO()
    try:
        with contextlib.redirect_stdout(logs):
            waits = measure(options.driver, options.joins)
    except AssertionError as error:
        sys.exit(f"{logs.getvalue()}{error}")
    print(f"first picture, {len(waits)} joins on {options.driver}: median "
          f"{statistics.median(waits):.0f} ms, from {min(waits):.0f} to {max(waits):.0f} ms")


if __name__ == "__main__":
    main()
