"""Takes one sample: runs one program on one contender, and reads its figures."""

import contextlib
import csv
import dataclasses
import hashlib
import os
import re
import signal
import socket
import statistics
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from contenders import Contender
from results import Sample

TIME_LIMIT_SECONDS = 600
TRACE_PERIOD_SECONDS = 0.05


class RunFailed(Exception):
    pass


def parse_figures(output: str) -> dict[str, float]:
    """Reads the KEY=VALUE pairs on the last line."""
    pairs = re.findall(r"(\w+)=([\d.]+)", output.rstrip().rpartition("\n")[2])
    if not pairs:
        raise RunFailed(f"no figures in {output[-200:]!r}")
    return {key: float(value) for key, value in pairs}


def resident_mib(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


@dataclasses.dataclass
class Bench:
    """Where one case runs. Each program's output replaces the last one's in `directory`."""

    build: Path
    directory: Path

    @property
    def stdout(self) -> Path:
        return self.directory / "stdout"

    @property
    def stderr(self) -> Path:
        return self.directory / "stderr"

    @contextlib.contextmanager
    def started(
        self, command: Sequence[str], environment: dict[str, str]
    ) -> Iterator["subprocess.Popen[bytes]"]:
        """Starts a command, and waits at the end of the block for it to succeed."""
        # Nothing that tunes an allocator may come in from outside.
        plain = {"PATH": os.environ["PATH"], "HOME": str(self.directory), "LC_ALL": "C"}
        with self.stdout.open("wb") as stdout, self.stderr.open("wb") as stderr:
            process = subprocess.Popen(
                command,
                cwd=self.directory,
                env=plain | environment,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        try:
            yield process
            process.wait(TIME_LIMIT_SECONDS)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        errors = self.stderr.read_text(errors="replace")
        # The loader only warns of a missing library, and the figures would then be glibc's.
        if process.returncode != 0 or "cannot be preloaded" in errors:
            words = " ".join(command)
            raise RunFailed(f"status {process.returncode} from {words}\n{errors[-1000:]}")

    def run(self, command: Sequence[str], environment: dict[str, str]) -> str:
        with self.started(command, environment):
            pass
        return self.stdout.read_text()

    def launch(self, contender: Contender, command: Sequence[str], times: int = 1) -> Sample:
        """Measures a command from outside."""
        settings = [f"{name}={value}" for name, value in contender.environment.items()]
        launcher = [str(self.build / "bench/launch"), str(times), *settings, *contender.wrapper]
        with self.started([*launcher, *command], {}):
            pass
        return Sample(parse_figures(self.stderr.read_text(errors="replace")))

    def workload_command(self, contender: Contender, words: str) -> list[str]:
        name, *arguments = words.split()
        return [str(self.build / "bench/workloads" / (name + contender.suffix)), *arguments]

    def workload(self, contender: Contender, words: str) -> Sample:
        """Runs a workload, which measures itself."""
        self.launch(contender, self.workload_command(contender, words))
        return Sample(parse_figures(self.stdout.read_text()))

    def traced_workload(self, contender: Contender, words: str) -> Sample:
        """As `workload`, and notes resident memory as time passes."""
        trace = [(0.0, 0.0)]
        with self.started(self.workload_command(contender, words), contender.environment) as run:
            start = time.monotonic()
            while run.poll() is None and (age := time.monotonic() - start) < TIME_LIMIT_SECONDS:
                # Once it has printed its figures, it is only giving its memory back.
                if (resident := resident_mib(run.pid)) > 0 and self.stdout.stat().st_size == 0:
                    trace.append((round(age, 2), round(resident, 1)))
                time.sleep(TRACE_PERIOD_SECONDS)
        return Sample(parse_figures(self.stdout.read_text()), trace)

    def prepare_program(self, name: str, size: int) -> list[str]:
        """Writes a real program's input, and returns the command that works on it."""
        script = Path(__file__).resolve().with_name("programs") / "prepare.sh"
        return self.run(["bash", str(script), name, str(size)], {}).splitlines()

    def program(self, contender: Contender, command: Sequence[str]) -> Sample:
        """Runs a real program, whose output must be the same on every contender."""
        sample = self.launch(contender, command)
        if not contender.wrapper:  # A wrapper prints too.
            digest = hashlib.sha256(self.stdout.read_bytes()).hexdigest()
            first = self.directory / "first-digest"
            if not first.exists():
                first.write_text(digest)
            if first.read_text() != digest:
                raise RunFailed(f"the output on {contender.name} differs from the first run's")
        return sample

    def instructions(self, contender: Contender, thousands: int) -> Sample:
        """Counts a malloc and a free. The difference of two runs leaves out start-up."""
        callgrind = ("valgrind", "--tool=callgrind", "--callgrind-out-file=callgrind.out")
        counted = dataclasses.replace(contender, wrapper=callgrind)
        totals = []
        for count in (thousands, 2 * thousands):
            self.launch(counted, self.workload_command(contender, f"pairs {count}"))
            summary = (self.directory / "callgrind.out").read_text().rpartition("totals:")[2]
            totals.append(int(summary))
        return Sample({"instructions": (totals[1] - totals[0]) / (thousands * 1000)})

    def redis(self, contender: Contender, requests: int) -> Sample:
        """Loads a redis-server of our own, on loopback."""
        with socket.create_server(("127.0.0.1", 0)) as placeholder:
            port = str(placeholder.getsockname()[1])
        server = ["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""]
        client = ["redis-benchmark", "-h", "127.0.0.1", "-p", port, "--csv", "-n", str(requests)]
        load = ["-r", "100000", "-d", "100", "-t", "set,get,lpush,lpop"]
        with self.started(server, contender.environment) as process:
            deadline = time.monotonic() + 30
            while "Ready to accept connections" not in self.stdout.read_text():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RunFailed(f"redis-server did not start:\n{self.stdout.read_text()}")
                time.sleep(0.02)
            output = subprocess.check_output(client + load, text=True, timeout=TIME_LIMIT_SECONDS)
            process.terminate()
        tests = list(csv.DictReader(output.splitlines()))
        rate = statistics.harmonic_mean([float(test["rps"]) for test in tests])
        p99 = max(float(test["p99_latency_ms"]) for test in tests)
        return Sample({"requests_per_s": rate, "p99_ms": p99})
