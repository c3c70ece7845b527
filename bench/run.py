"""Runs cgc beside its peers, and writes a table of targets and two charts.

The results are added to those of earlier runs, so rows can be run one at a time.
"""

import argparse
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import charts
import results
import targets
from measure import Bench, RunFailed
from results import Result
from rows import ROWS, Plan, Row, Setup


def parse_arguments() -> argparse.Namespace:
    rows = [f"  {row.name:14}{row.summary}" for row in ROWS]
    rows = [f"{line}: {' '.join(row.cases)}".rstrip(": ") for line, row in zip(rows, ROWS)]
    parser = argparse.ArgumentParser(
        prog="./dev bench",
        description=__doc__,
        epilog="rows, and their cases:\n" + "\n".join(rows),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="ROW[/CASE]", help="what to run (default: everything)")
    add("--build", type=Path, default=Path("build"), metavar="DIR", help="the build tree")
    add("--repeats", type=int, metavar="N", help="turns each (3); tripled for brief cases")
    add("--skip", action="append", default=[], metavar="NAME", help="leave out a contender")
    add("--tiny", action="store_true", help="only check that the benchmarks run")
    add("--report", action="store_true", help="run nothing: write the table and the charts again")
    add("--output", type=Path, metavar="DIR", help="default: bench/results in the build tree")
    arguments = parser.parse_args()

    if arguments.repeats is None:
        arguments.repeats = 1 if arguments.tiny else 3
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    known = {row.case_name(case) for row in ROWS for case in ("", *row.cases)}
    for name in arguments.names:
        if name not in known:
            parser.error(f"there is no row or case '{name}'; --help lists them")
    return arguments


def chosen_cases(names: list[str]) -> list[tuple[Row, str]]:
    return [
        (row, case)
        for row in ROWS
        for case in row.cases
        if not names or row.name in names or row.case_name(case) in names
    ]


def run_in_turn(plan: Plan, repeats: int, skipped: list[str]) -> Result:
    """Alternates the contenders, so that a drift in the machine's speed falls on all alike."""
    result = Result()
    contenders = [one for one in plan.contenders if one.name.lower() not in map(str.lower, skipped)]
    for turn in range(plan.repeats or repeats * (3 if plan.brief else 1)):
        for contender in contenders:
            if turn > 0 and contender.for_reference:
                continue
            sample = plan.sample(contender)
            result.samples.setdefault(contender.name, []).append(sample)
            if turn < repeats:
                figures = " ".join(f"{key}={value:g}" for key, value in sample.figures.items())
                print(f"    {contender.name:14}{figures}", file=sys.stderr)
    return result


def main() -> int:
    arguments = parse_arguments()
    build = arguments.build.resolve()
    output = arguments.output or build / "bench" / ("results-tiny" if arguments.tiny else "results")
    output.mkdir(parents=True, exist_ok=True)
    store = output / "samples.json"
    measured = results.load(store)

    cases = [] if arguments.report else chosen_cases(arguments.names)
    failures = []
    for index, (row, case) in enumerate(cases, 1):
        name = row.case_name(case)
        print(f"[{index}/{len(cases)}] {name}", file=sys.stderr)
        try:
            with tempfile.TemporaryDirectory(prefix="cgc-bench.") as directory:
                plan = row.plan(Setup(Bench(build, Path(directory)), arguments.tiny), case)
                measured[name] = run_in_turn(plan, arguments.repeats, arguments.skip)
        except (RunFailed, OSError, subprocess.SubprocessError) as error:
            print(f"    failed: {error}", file=sys.stderr)
            failures.append(name)
            measured.pop(name, None)
        results.save(measured, store)

    (output / "results.md").write_text(targets.document(measured, arguments.tiny))
    charts.write(measured, output)
    print(targets.target_table(measured))
    print(f"The table and the charts are in {output}", file=sys.stderr)
    if failures:
        print(f"Failed to run: {' '.join(failures)}", file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    # Leave by an exception on either signal, so that the program being measured is ended too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("Interrupted. The cases that finished are kept; --report writes their table.")
