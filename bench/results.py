"""The samples of every case that has been run, kept in one file so that separate runs add up."""

import dataclasses
import json
import math
import statistics
from pathlib import Path


@dataclasses.dataclass
class Sample:
    figures: dict[str, float]
    # Seconds since the start, and resident MiB.
    trace: list[tuple[float, float]] = dataclasses.field(default_factory=list)


@dataclasses.dataclass
class Result:
    """One case: its samples by contender, all taken in turn in one run."""

    samples: dict[str, list[Sample]] = dataclasses.field(default_factory=dict)

    def median(self, contender: str, figure: str) -> float:
        """NaN if the contender was not run, which carries over to all that is derived from it."""
        values = [sample.figures[figure] for sample in self.samples.get(contender, [])]
        return statistics.median(values) if values else math.nan

    def faster_mimalloc(self) -> str:
        huge_wins = self.median("mimalloc-huge", "seconds") < self.median("mimalloc", "seconds")
        return "mimalloc-huge" if huge_wins or "mimalloc" not in self.samples else "mimalloc"


# By the name of the case, as in "garbage/list".
Results = dict[str, Result]


def load(path: Path) -> Results:
    if not path.exists():
        return {}
    return {
        case: Result({name: [Sample(**one) for one in many] for name, many in samples.items()})
        for case, samples in json.loads(path.read_text()).items()
    }


def save(results: Results, path: Path) -> None:
    plain = {case: dataclasses.asdict(result)["samples"] for case, result in results.items()}
    draft = path.with_suffix(".new")
    draft.write_text(json.dumps(plain))
    draft.replace(path)
