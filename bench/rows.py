"""What is run: each row's cases, their contenders, and how one sample is taken."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

from contenders import BOEHM, GLIBC, HEAPTRACK, JEMALLOC, LSAN, MIMALLOC, MIMALLOC_HUGE
from contenders import Contender, cgc, cgc_as_libgc
from measure import Bench, parse_figures
from results import Sample

PATTERNS = ("batches", "mixed", "remote", "grow", "large", "spawn", "load")
PROGRAMS = ("python3", "perl", "git", "gcc", "sqlite3", "lua5.4", "jq", "gawk", "sort")
INTERPRETERS = ("lua5.4", "jq")
SHAPES = ("young", "tree", "list", "cache")
LEAKY_THREADS = ("1", "4")
SCALE_LIVE_MIB = ("400", "4000")
RELEASE_SECONDS = {"freed": 10, "leaked": 120}


@dataclasses.dataclass
class Plan:
    contenders: list[Contender]
    sample: Callable[[Contender], Sample]
    # Overrides the number of repeats where more would say no more.
    repeats: int | None = None
    # A run of a few seconds is noisy, and cheap to repeat.
    brief: bool = False


@dataclasses.dataclass
class Setup:
    """Makes the plan for one case. Each method is a row, and takes the name of the case."""

    bench: Bench
    tiny: bool

    @property
    def build(self) -> Path:
        return self.bench.build

    def size(self, full: int, tiny: int) -> int:
        return tiny if self.tiny else full

    def workload(self, words: str, contenders: list[Contender]) -> Plan:
        return Plan(contenders, lambda contender: self.bench.workload(contender, words))

    def program(self, name: str, size: int, contenders: list[Contender]) -> Plan:
        command = self.bench.prepare_program(name, self.size(size, 1))
        return Plan(contenders, lambda contender: self.bench.program(contender, command))

    def briefly(self, plan: Plan) -> Plan:
        return dataclasses.replace(plan, brief=not self.tiny)

    def allocators(self) -> list[Contender]:
        peers = [MIMALLOC, MIMALLOC_HUGE, GLIBC.as_reference(), JEMALLOC.as_reference()]
        return [cgc(self.build), *peers]

    def churn(self, pattern: str) -> Plan:
        plan = self.workload(f"churn {pattern} {self.size(1, 250)}", self.allocators())
        return self.briefly(plan)

    def programs(self, name: str) -> Plan:
        contenders = [GLIBC, cgc(self.build), MIMALLOC, MIMALLOC_HUGE]
        return self.briefly(self.program(name, 100, contenders))

    def leaky(self, threads: str) -> Plan:
        words = f"leaky {self.size(2048, 4)} {threads}"
        return Plan([*self.allocators(), BOEHM], lambda on: self.bench.traced_workload(on, words))

    def garbage(self, shape: str) -> Plan:
        contenders = [cgc(self.build), BOEHM]
        if shape == "tree":
            contenders.append(cgc(self.build, "tracker=fork", "cgc-fork"))
        live = self.size(1024, 4)
        return self.workload(f"garbage {shape} {live} {4 * live}", contenders)

    def scale(self, live_mib: str) -> Plan:
        live = int(live_mib) // self.size(1, 200)
        return self.workload(f"garbage tree {live} {4 * live}", [cgc(self.build)])

    def redis(self, _: str) -> Plan:
        requests = self.size(40000, 500)
        contenders = [cgc(self.build), Contender("own")]
        return self.briefly(Plan(contenders, lambda on: self.bench.redis(on, requests)))

    def startup(self, _: str) -> Plan:
        contenders = [cgc(self.build), MIMALLOC, MIMALLOC_HUGE, GLIBC]
        times = self.size(25, 2)
        # Many short turns, since a difference of microseconds drowns in any drift.
        return Plan(
            contenders, lambda on: self.bench.launch(on, ["/bin/true"], times), self.size(41, 1)
        )

    def release(self, how: str) -> Plan:
        patience = self.size(RELEASE_SECONDS[how] * 5 // 4, 0)
        plan = self.workload(f"release {how} {self.size(1024, 8)} {patience}", [cgc(self.build)])
        return dataclasses.replace(plan, repeats=1)

    def leaks(self, name: str) -> Plan:
        reporting = cgc(self.build, "mode=leaks:exitcode=0")
        return self.program(name, 10, [GLIBC, reporting, LSAN, HEAPTRACK])

    def sample(self, name: str) -> Plan:
        sampling = cgc(self.build, "sample=512k", "cgc-sample")
        return self.briefly(self.program(name, 100, [cgc(self.build), sampling]))

    def w3m(self, _: str) -> Plan:
        return self.program("w3m", 100, [Contender(BOEHM.name), cgc_as_libgc(self.build)])

    def instructions(self, _: str) -> Plan:
        thousands = self.size(200, 5)
        contenders = [cgc(self.build), MIMALLOC, GLIBC]
        return Plan(contenders, lambda on: self.bench.instructions(on, thousands), repeats=1)

    def marker(self, _: str) -> Plan:
        command = [str(self.build / "bench/marker"), *(["16"] if self.tiny else [])]
        contenders = [Contender("cgc")]
        return Plan(contenders, lambda _: Sample(parse_figures(self.bench.run(command, {}))))


@dataclasses.dataclass
class Row:
    plan: Callable[[Setup, str], Plan]
    summary: str
    cases: tuple[str, ...] = ("",)

    @property
    def name(self) -> str:
        return self.plan.__name__

    def case_name(self, case: str) -> str:
        return f"{self.name}/{case}" if case else self.name


ROWS = [
    Row(Setup.churn, "programs with no leak", PATTERNS),
    Row(Setup.programs, "real programs", PROGRAMS),
    Row(Setup.leaky, "a leaking daemon, by its number of threads", LEAKY_THREADS),
    Row(Setup.garbage, "stalls, time and memory when nothing is freed", SHAPES),
    Row(Setup.scale, "the same, by MiB live", SCALE_LIVE_MIB),
    Row(Setup.redis, "redis-server under redis-benchmark"),
    Row(Setup.startup, "/bin/true"),
    Row(Setup.release, "giving back a peak", tuple(RELEASE_SECONDS)),
    Row(Setup.leaks, "the cost of mode=leaks", INTERPRETERS),
    Row(Setup.sample, "the cost of sample=512k", INTERPRETERS),
    Row(Setup.w3m, "a program written for the Boehm collector"),
    Row(Setup.instructions, "instructions in a malloc and a free"),
    Row(Setup.marker, "the marker beside the speed of memory"),
]
