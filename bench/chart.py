#!/usr/bin/python3
"""Draws the output of `twinhop-bench --json`, on standard input, as an SVG on standard output."""
import json
import math
import sys

COLOURS = {"floor": "#b4b9c0", "twinhop": "#1a66c2", "twinhop-vaes": "#6fa8e8",
           "twinhop-2-workers": "#2a9d8f", "twinhop-memif": "#14532d",
           "libsrtp": "#e08a00", "libsrtp-udp": "#a04a00"}
WIDTH, LEFT, RIGHT, TOP = 760, 130, 50, 74
BAR, GAP = 13, 14
LEGEND_COLUMNS, LEGEND_WIDTH, LEGEND_HEIGHT = 4, 150, 18


def text(x: float, y: float, content: str, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{content}</text>'


def bar(x: float, y: float, width: float, engine: str) -> str:
    return (f'<rect x="{x:.0f}" y="{y:.0f}" width="{max(width, 1):.1f}" height="{BAR - 2}" '
            f'fill="{COLOURS[engine]}"/>')


def main() -> None:
    rates: dict[str, dict[str, float]] = {}
    for row in json.load(sys.stdin):
        if row["engine"] in COLOURS:
            rates.setdefault(row["workload"], {})[row["engine"]] = row["pps"] / 1e6
    scale = (WIDTH - LEFT - RIGHT) / math.ceil(max(max(row.values()) for row in rates.values()))

    shapes = [text(LEFT, 18, "Millions of packets sent a second on one core")]
    shown = [engine for engine in COLOURS if any(engine in row for row in rates.values())]
    for place, engine in enumerate(shown):
        x = LEFT + LEGEND_WIDTH * (place % LEGEND_COLUMNS)
        y = 28 + LEGEND_HEIGHT * (place // LEGEND_COLUMNS)
        shapes += [bar(x, y, BAR, engine), text(x + BAR + 5, y + 10, engine)]
    y = TOP
    for workload, row in rates.items():
        shapes.append(text(LEFT - 8, y + BAR * len(row) / 2 + 3, workload, "end"))
        for engine in filter(row.__contains__, COLOURS):
            width = row[engine] * scale
            shapes += [bar(LEFT, y, width, engine),
                       text(LEFT + width + 5, y + 10, f"{row[engine]:.2f}")]
            y += BAR
        y += GAP
    print(f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {y}" width="{WIDTH}" '
          'font-family="sans-serif" font-size="12">',
          '<rect width="100%" height="100%" fill="white"/>', *shapes, "</svg>", sep="\n")


if __name__ == "__main__":
    main()
