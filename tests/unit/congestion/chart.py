#!/usr/bin/python3
"""Draws a trace of test-simulation, on standard input, as an SVG on standard output."""
import csv
import math
import sys

WIDTH, LEFT, RIGHT, TOP = 760, 50, 16, 52
RATES_HEIGHT, GAP, QUEUE_HEIGHT, BOTTOM = 240, 44, 90, 42
SMOOTHING = 5  # samples, which is half a second
COLOURS = {"link": "#444b54", "estimate": "#e08a00", "media sent": "#1a66c2",
           "padding sent": "#cfdff3"}


def text(x, y, content, anchor="start"):
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{content}</text>'


def smooth(values):
    spans = (values[max(i - SMOOTHING + 1, 0):i + 1] for i in range(len(values)))
    return [sum(span) / len(span) for span in spans]


class Panel:
    def __init__(self, seconds, top, height, highest, step):
        self.seconds, self.top, self.height, self.step = seconds, top, height, step
        self.highest = math.ceil(highest / step) * step

    def x(self, second):
        return LEFT + second / self.seconds[-1] * (WIDTH - LEFT - RIGHT)

    def y(self, value):
        return self.top + self.height * (1 - value / self.highest)

    def grid(self):
        for value in range(0, self.highest + 1, self.step):
            yield f'<path d="M{LEFT} {self.y(value):.0f}H{WIDTH - RIGHT}" stroke="#e4e6e9"/>'
            yield text(LEFT - 6, self.y(value) + 4, f"{value:,}", "end")

    def points(self, values):
        return [f"{self.x(second):.1f},{self.y(value):.0f}"
                for second, value in zip(self.seconds, values, strict=True)]

    def line(self, values, colour):
        return (f'<polyline points="{" ".join(self.points(values))}" fill="none" '
                f'stroke="{colour}" stroke-width="1.4" stroke-linejoin="round"/>')

    def band(self, lower, upper, colour):
        outline = self.points(lower) + self.points(upper)[::-1]
        return f'<polygon points="{" ".join(outline)}" fill="{colour}"/>'


def main():
    rows = list(csv.DictReader(sys.stdin))
    column = {name: [float(row[name]) for row in rows] for name in rows[0]}
    seconds, sent = column["second"], smooth(column["sent_kbps_0"])
    media = [a - b for a, b in zip(sent, smooth(column["padding_kbps_0"]), strict=True)]
    rates = Panel(seconds, TOP, RATES_HEIGHT, max(column["link_kbps"] + sent), 500)
    queue = Panel(seconds, TOP + RATES_HEIGHT + GAP, QUEUE_HEIGHT, max(column["queue_ms"]), 100)
    base = queue.y(0)

    shapes = [text(LEFT, 18, "Rates in kbit/s")]
    for place, (name, colour) in enumerate(COLOURS.items()):
        x = LEFT + 100 * place
        shapes += [f'<rect x="{x}" y="29" width="13" height="10" fill="{colour}"/>',
                   text(x + 18, 38, name)]
    shapes += [*rates.grid(), rates.band(media, sent, COLOURS["padding sent"]),
               rates.line(media, COLOURS["media sent"]),
               rates.line(column["link_kbps"], COLOURS["link"]),
               rates.line(column["estimate_kbps_0"], COLOURS["estimate"]),
               text(LEFT, queue.top - 12, "Longest wait at the bottleneck, in ms"), *queue.grid(),
               queue.line(column["queue_ms"], COLOURS["link"]),
               text(WIDTH - RIGHT, base + 34, "Seconds", "end")]
    shapes += [text(queue.x(second), base + 17, second, "middle")
               for second in range(0, int(seconds[-1]) + 1, 10)]
    print(f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {base + BOTTOM:.0f}" '
          f'width="{WIDTH}" font-family="sans-serif" font-size="12">',
          '<rect width="100%" height="100%" fill="white"/>', *shapes, "</svg>", sep="\n")


if __name__ == "__main__":
    main()
