#!/usr/bin/env python3
"""Has GStreamer decode what spliced_vp8.c prints. Each picture must be that of its whole stream."""
import shutil
import subprocess
import sys
from pathlib import Path

SKIP = 77
VECTORS = Path(__file__).resolve().parents[2] / "vectors/video"
PIPELINE = """fdsrc ! application/x-rtp-stream,media=video,clock-rate=90000,encoding-name=VP8
    ! rtpstreamdepay ! rtpvp8depay ! vp8dec ! checksumsink sync=false"""


def run(command, given=None):
    return subprocess.run(command, input=given, stdout=subprocess.PIPE, check=True).stdout.decode()


def decode(packets):
    framed = b"".join(len(packet).to_bytes(2, "big") + packet for packet in packets)
    lines = run(["gst-launch-1.0", "-q", *PIPELINE.split()], framed).splitlines()
    assert len(lines) == len(packets), (len(lines), len(packets))
    return [line.split()[-1] for line in lines]


def whole(name):
    lines = (VECTORS / f"{name}.txt").read_text().splitlines()
    return decode([bytes.fromhex(line.split()[2]) for line in lines if line.startswith("packet")])


def check_counters(packets):
    def fields(packet):
        at = 16 + 4 * packet[15] if packet[0] & 0x10 else 12
        return (int.from_bytes(packet[4:8], "big"), int.from_bytes(packet[at + 2:at + 4], "big"),
                packet[at + 4], packet[at + 5] >> 6)

    for old, new in zip(map(fields, packets), map(fields, packets[1:])):
        assert 0 < (new[0] - old[0]) % 2**32 < 90000, (old, new)
        assert (new[1] - old[1]) % 2**15 == 1, (old, new)
        assert (new[2] - old[2]) % 2**8 == (new[3] == 0), (old, new)


def main():
    if not shutil.which("gst-launch-1.0"):
        print("skipped: GStreamer is not installed")
        return SKIP
    rows = [line.split() for line in run([sys.argv[1], "1"]).splitlines()]
    pictures = {name: whole(name) for name in {row[0] for row in rows}}
    packets = [bytes.fromhex(row[2]) for row in rows]
    assert len(pictures) == 2 and len(packets) > 500
    assert decode(packets) == [pictures[name][int(frame) - 1] for name, frame, _ in rows]
    check_counters(packets)
    return 0


if __name__ == "__main__":
    sys.exit(main())
