"""Holds the results against the project's targets, and writes them as Markdown tables."""

import dataclasses
import math
import os
import platform
import re
from collections.abc import Iterator
from pathlib import Path

from results import Result, Results
from rows import INTERPRETERS, LEAKY_THREADS, PATTERNS, PROGRAMS, RELEASE_SECONDS
from rows import SCALE_LIVE_MIB, SHAPES

UNITS = {
    "seconds": "s",
    "peak_rss_mib": "MiB",
    "longest_stall_ms": "ms",
    "p99_ms": "ms",
    "requests_per_s": "requests/s",
    "instructions": "instructions",
}
MARKER_FIGURES = {
    "Marking trees": "mark_gb_per_s",
    "Marking a list": "list_gb_per_s",
    "Marking a random graph": "graph_gb_per_s",
    "Scanning text": "scan_gb_per_s",
}


@dataclasses.dataclass
class Line:
    work: str
    ours: str
    theirs: str = ""
    # What the target is about: a ratio, unless the target names a unit.
    value: float | None = None
    target: str = ""
    met: bool = False

    def at_most(self, limit: float, wording: str = "") -> "Line":
        met = self.value is not None and self.value <= limit
        return dataclasses.replace(self, target=wording or f"≤ {limit:g}", met=met)

    def cells(self) -> list[str]:
        ratio = "" if self.value is None else number(self.value)
        verdict = "met" if self.met else "**missed**"
        if self.value is not None and math.isnan(self.value):
            verdict = "not run"
        return [self.work, self.ours, self.theirs, ratio, self.target, self.target and verdict]


def number(value: float) -> str:
    """Three significant digits, and never an exponent."""
    if math.isnan(value):
        return "-"
    decimals = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{max(decimals, 0)}f}"


def ratio(ours: float, theirs: float) -> float:
    return ours / theirs if theirs else math.nan


def amount(value: float, unit: str) -> str:
    if unit == "s" and abs(value) < 0.1:
        value, unit = value * 1000, "ms"
    return f"{number(value)} {unit}"


def compare(work: str, result: Result, figure: str, peer: str, contender: str = "cgc") -> Line:
    ours, theirs = result.median(contender, figure), result.median(peer, figure)
    unit = UNITS[figure]
    return Line(work, amount(ours, unit), f"{peer} {amount(theirs, unit)}", ratio(ours, theirs))


def time_beside_mimalloc(work: str, result: Result) -> Line:
    return compare(f"{work}, time", result, "seconds", result.faster_mimalloc())


def geometric_mean(work: str, peer: str, lines: list[Line]) -> Line:
    product = math.prod(line.value or math.nan for line in lines)
    return Line(f"{work}, geometric mean", "", peer, product ** (1 / len(lines)))


def cases(results: Results, row: str, names: tuple[str, ...]) -> list[tuple[str, Result]]:
    """Every case of a row, run or not; none if the row was never run."""
    found = [(name, results.get(f"{row}/{name}", Result())) for name in names]
    return found if any(result.samples for _, result in found) else []


def churn(results: Results) -> Iterator[Line]:
    times = []
    for pattern, result in cases(results, "churn", PATTERNS):
        times.append(time_beside_mimalloc(f"`churn {pattern}`", result))
        yield times[-1].at_most(1.25)
        peer = result.faster_mimalloc()
        allowance = 1.25 + 4 / result.median(peer, "peak_rss_mib") if peer in result.samples else 0
        memory = compare(f"`churn {pattern}`, peak memory", result, "peak_rss_mib", peer)
        yield memory.at_most(allowance, "≤ 1.25, plus 4 MiB")
    if times:
        yield geometric_mean("`churn`", "mimalloc", times).at_most(1.05)


def programs(results: Results) -> Iterator[Line]:
    if found := cases(results, "programs", PROGRAMS):
        times = [time_beside_mimalloc(name, result) for name, result in found]
        yield from times
        yield geometric_mean("Real programs", "mimalloc", times).at_most(1.03)
        times = [compare(name, result, "seconds", "glibc") for name, result in found]
        yield geometric_mean("Real programs", "glibc", times).at_most(1)


def leaky(results: Results) -> Iterator[Line]:
    for threads, result in cases(results, "leaky", LEAKY_THREADS):
        work = f"`leaky 2048 {threads}`"
        yield time_beside_mimalloc(work, result).at_most(1.15)
        yield compare(f"{work}, peak memory", result, "peak_rss_mib", "Boehm").at_most(1)


def garbage(results: Results) -> Iterator[Line]:
    for shape, result in cases(results, "garbage", SHAPES):
        work = f"`garbage {shape} 1024 4096`"
        stall = f"{work}, longest stall"
        yield compare(stall, result, "longest_stall_ms", "Boehm").at_most(0.05)
        if shape == "tree":
            stall += " with `tracker=fork`"
            yield compare(stall, result, "longest_stall_ms", "Boehm", "cgc-fork").at_most(0.2)
        limit = 0.75 if shape == "cache" else 0.5
        yield compare(f"{work}, time", result, "seconds", "Boehm").at_most(limit)
        yield compare(f"{work}, peak memory", result, "peak_rss_mib", "Boehm").at_most(1.15)


def scale(results: Results) -> Iterator[Line]:
    costs = []
    for live, result in cases(results, "scale", SCALE_LIVE_MIB):
        # It builds the live heap, and then allocates four times as much.
        costs.append(result.median("cgc", "seconds") / (5 * int(live) / 1024))
        stall = amount(result.median("cgc", "longest_stall_ms"), "ms")
        yield Line(f"`garbage tree` with {live} MiB live, longest stall", stall)
    if costs:
        small, large = (amount(cost, "s/GiB") for cost in costs)
        work = f"`garbage tree` with {SCALE_LIVE_MIB[1]} MiB live, time per byte"
        peer = f"with {SCALE_LIVE_MIB[0]} MiB, {small}"
        yield Line(work, large, peer, ratio(costs[1], costs[0])).at_most(1.5)


def redis(results: Results) -> Iterator[Line]:
    if result := results.get("redis"):
        line = compare("redis-server, throughput", result, "requests_per_s", "own")
        yield dataclasses.replace(line, target="≥ 0.97", met=(line.value or 0) >= 0.97)
        yield compare("redis-server, p99 latency", result, "p99_ms", "own")


def startup(results: Results) -> Iterator[Line]:
    if result := results.get("startup"):
        yield time_beside_mimalloc("`/bin/true`", result).at_most(1)
        memory = compare("`/bin/true`, peak memory", result, "peak_rss_mib", "glibc")
        yield memory.at_most(1 + 1 / result.median("glibc", "peak_rss_mib"), "≤ 1, plus 1 MiB")


def release(results: Results) -> Iterator[Line]:
    for how, limit in RELEASE_SECONDS.items():
        if result := results.get(f"release/{how}"):
            seconds, left = result.median("cgc", "seconds"), result.median("cgc", "rss_mib")
            ours = f"{number(left)} MiB after {amount(seconds, 's')}"
            met = left < 128 and seconds <= limit
            yield Line(f"A 1 GiB peak, {how}", ours, target=f"< 128 MiB within {limit} s", met=met)


def leaks(results: Results) -> Iterator[Line]:
    for name, result in cases(results, "leaks", INTERPRETERS):
        plain = result.median("glibc", "seconds")
        ours = result.median("cgc", "seconds") - plain
        for peer, limit in (("LeakSanitizer", 0.2), ("heaptrack", 1)):
            theirs = result.median(peer, "seconds") - plain
            work, beside = f"{name}, time added by `mode=leaks`", f"{peer} {amount(theirs, 's')}"
            yield Line(work, amount(ours, "s"), beside, ratio(ours, theirs)).at_most(limit)
    for name, result in cases(results, "sample", INTERPRETERS):
        work = f"{name}, time with `sample=512k`"
        yield compare(work, result, "seconds", "cgc", "cgc-sample").at_most(1.05)


def untargeted(results: Results) -> Iterator[Line]:
    if result := results.get("w3m"):
        yield compare("`w3m -dump`, time", result, "seconds", "Boehm")
        yield compare("`w3m -dump`, peak memory", result, "peak_rss_mib", "Boehm")
    if result := results.get("instructions"):
        yield compare("`malloc` and `free`, with their loop", result, "instructions", "mimalloc")
    if result := results.get("marker"):
        stream = result.median("cgc", "stream_gb_per_s")
        peer = f"streaming read {amount(stream, 'GB/s')}"
        for work, figure in MARKER_FIGURES.items():
            speed = result.median("cgc", figure)
            yield Line(work, amount(speed, "GB/s"), peer, ratio(speed, stream))


def table(heading: list[str], lines: list[list[str]]) -> str:
    rows = [heading, ["---"] * len(heading), *lines]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in rows)


def target_table(results: Results) -> str:
    judges = (churn, programs, leaky, garbage, scale, redis, startup, release, leaks, untargeted)
    lines = [line.cells() for judge in judges for line in judge(results)]
    return table(["Work", "cgc", "Beside", "Ratio", "Target", "Result"], lines)


def median_table(results: Results) -> str:
    lines = []
    for case, result in sorted(results.items()):
        for name, samples in result.samples.items():
            medians = [f"{key}={number(result.median(name, key))}" for key in samples[0].figures]
            lines.append([case, name, str(len(samples)), " ".join(medians)])
    return table(["Case", "Contender", "Runs", "Medians"], lines)


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else platform.machine()}, "
        f"Linux {platform.release().partition('-')[0]}, {' '.join(platform.libc_ver())}"
    )


def document(results: Results, tiny: bool) -> str:
    warning = "**Run at a tiny size, to check the benchmarks: the figures mean nothing.**\n\n"
    return (
        f"# Benchmark results\n\n{warning if tiny else ''}{machine()}. Ratios are of medians. "
        "mimalloc is the faster of its default setting and `MIMALLOC_LARGE_OS_PAGES=1` "
        f"(mimalloc-huge).\n\n{target_table(results)}\n## All contenders\n\n{median_table(results)}"
    )
