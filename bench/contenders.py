"""The allocators that are compared, and how a program is put on each."""

import dataclasses
from pathlib import Path


@dataclasses.dataclass(frozen=True)
class Contender:
    name: str
    environment: dict[str, str] = dataclasses.field(default_factory=dict)
    # A command that runs the program.
    wrapper: tuple[str, ...] = ()
    # Names the build of a workload that is linked to this contender.
    suffix: str = ""
    # No target depends on it, so it runs once however many repeats are asked for.
    for_reference: bool = False

    def as_reference(self) -> "Contender":
        return dataclasses.replace(self, for_reference=True)


GLIBC = Contender("glibc")
JEMALLOC = Contender("jemalloc", {"LD_PRELOAD": "libjemalloc.so.2"})
MIMALLOC = Contender("mimalloc", {"LD_PRELOAD": "libmimalloc.so.2"})
MIMALLOC_HUGE = Contender("mimalloc-huge", MIMALLOC.environment | {"MIMALLOC_LARGE_OS_PAGES": "1"})
BOEHM = Contender("Boehm", suffix="-boehm")
LSAN = Contender(
    "LeakSanitizer",
    {"LD_PRELOAD": "liblsan.so.0", "LSAN_OPTIONS": "fast_unwind_on_malloc=0:exitcode=0"},
)
HEAPTRACK = Contender("heaptrack", wrapper=("heaptrack", "--output", "heaptrack"))


def cgc(build: Path, options: str = "", name: str = "cgc") -> Contender:
    environment = {"LD_PRELOAD": str(build / ".libs/libcgc.so")}
    return Contender(name, environment | ({"CGC_OPTIONS": options} if options else {}))


def cgc_as_libgc(build: Path) -> Contender:
    """cgc in place of the Boehm collector, under a program that is linked to that."""
    libraries = sorted(build.glob("**/.libs/libgc.so.1"))
    if not libraries:
        raise FileNotFoundError(f"there is no libgc.so.1 in {build}")
    return Contender("cgc", {"LD_LIBRARY_PATH": str(libraries[0].parent)})
