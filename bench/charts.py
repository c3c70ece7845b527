"""Draws the README's two charts as SVG."""

import math
from html import escape
from pathlib import Path

from results import Result, Results
from rows import SHAPES
from targets import number

WIDTH, HEIGHT = 720, 320
LEFT, RIGHT, TOP, BOTTOM = 70, 590, 50, 270
OURS, THEIRS, INK, GRID = "#1f6fb4", "#c8552b", "#24292f", "#dfe3e8"


def text(x: float, y: float, words: str, anchor: str = "start", colour: str = INK) -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text {place} fill="{colour}">{escape(words)}</text>'


def polyline(points: list[tuple[float, float]], colour: str, width: float) -> str:
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="{width}"/>'


def picture(title: str, parts: list[str]) -> str:
    """On white, so that it reads on a dark page too."""
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{HEIGHT}" '
            f'viewBox="0 0 {WIDTH} {HEIGHT}" font-family="sans-serif" font-size="13" role="img">',
            f"<title>{escape(title)}</title>",
            f'<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>',
            f'<g font-size="15" font-weight="bold">{text(LEFT, 26, title)}</g>',
            *parts,
            "</svg>\n",
        ]
    )


def ticks(largest: float) -> list[float]:
    """Round values from zero to `largest` or just past it."""
    largest = max(largest, 0.01)
    power = 10.0 ** math.floor(math.log10(largest / 6))
    step = next(power * factor for factor in (1, 2, 5, 10) if largest / (power * factor) <= 6)
    return [step * index for index in range(math.ceil(largest / step) + 1)]


def memory_chart(result: Result) -> str:
    traces = {name: result.samples[name][0].trace for name in ("glibc", "cgc")}
    points = [point for trace in traces.values() for point in trace]
    seconds, sizes = ticks(max(x for x, _ in points)), ticks(max(y for _, y in points))

    def place(time: float, size: float) -> tuple[float, float]:
        across, up = time / seconds[-1], size / sizes[-1]
        return LEFT + (RIGHT - LEFT) * across, BOTTOM - (BOTTOM - TOP) * up

    parts = [text((LEFT + RIGHT) / 2, BOTTOM + 38, "seconds, for the same work", "middle")]
    for size in sizes:
        parts.append(polyline([place(0, size), place(seconds[-1], size)], GRID, 1))
        parts.append(text(LEFT - 8, place(0, size)[1] + 4, f"{size:,g}", "end"))
    parts += [text(place(time, 0)[0], BOTTOM + 18, f"{time:g}", "middle") for time in seconds]
    for name, colour in (("glibc", THEIRS), ("cgc", OURS)):
        line = [place(time, size) for time, size in traces[name]]
        peak = result.samples[name][0].figures["peak_rss_mib"]
        parts.append(polyline(line, colour, 2.5))
        x, y = line[-1]
        parts.append(text(x + 8, y + 4, f"{name}: {peak:,.0f} MiB", colour=colour))
    return picture("Resident MiB of a daemon that leaks 2 GiB", parts)


def stall_chart(stalls: dict[str, Result]) -> str:
    bars = [
        (shape, name, colour, result.median(name, "longest_stall_ms"))
        for shape, result in stalls.items()
        for name, colour in (("Boehm", THEIRS), ("cgc", OURS))
    ]
    longest = max(stall for *_, stall in bars) or 1
    pitch = (HEIGHT - TOP) / len(stalls)
    parts = []
    for index, (shape, name, colour, stall) in enumerate(bars):
        y = TOP + index // 2 * pitch + index % 2 * 22 + 10
        end = LEFT + max((RIGHT - LEFT) * stall / longest, 1)
        parts.append(polyline([(LEFT, y), (end, y)], colour, 18))
        parts.append(text(end + 8, y + 4, f"{name}: {number(stall)} ms", colour=colour))
        if index % 2 == 0:
            parts.append(text(LEFT - 10, y + 15, shape, "end"))
    return picture("Longest stall with 1 GiB live, by the shape of the heap", parts)


def write(results: Results, directory: Path) -> None:
    """Draws each chart whose contenders have run."""

    def has(case: str, peer: str) -> bool:
        return case in results and {"cgc", peer} <= results[case].samples.keys()

    if has("leaky/1", "glibc"):
        (directory / "memory.svg").write_text(memory_chart(results["leaky/1"]))
    if shapes := [shape for shape in SHAPES if has(f"garbage/{shape}", "Boehm")]:
        stalls = {shape: results[f"garbage/{shape}"] for shape in shapes}
        (directory / "stalls.svg").write_text(stall_chart(stalls))
