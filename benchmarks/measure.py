"""What the benchmarks share. Each `bench_NAME.py` has `run()`, which yields Rows."""

import shutil
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

BIN = Path(sys.executable).parent
JOBSUP = str(BIN / "jobsup")
# A child's peak memory starts at its parent's, so the parent must be smaller than what it measures.
_METER = """
import os, sys, time
quiet = [(os.POSIX_SPAWN_OPEN, fd, os.devnull, os.O_WRONLY, 0) for fd in (1, 2)]
began = time.perf_counter()
pid = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet)
_, status, usage = os.wait4(pid, 0)
print(time.perf_counter() - began, usage.ru_maxrss)
sys.exit(status != 0)
"""


class Unavailable(Exception):
    """A peer is not installed."""


@dataclass(frozen=True)
class Row:
    what: str
    value: float
    unit: str = "x"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""
    """The raw figures behind the value."""


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            raise Unavailable(f"{program} is not installed")


def timed(argv, **options):
    """The seconds that a command takes. It must succeed."""
    options.setdefault("stdout", subprocess.DEVNULL)
    options.setdefault("stderr", subprocess.DEVNULL)
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    began = time.perf_counter()
    subprocess.run(argv, check=True, **options)
    return time.perf_counter() - began


def seconds_and_memory(argv, **options):
    """The memory is the peak of the command's largest process."""
    meter = [sys.executable, "-I", "-S", "-c", _METER, *argv]
    seconds, peak = subprocess.check_output(meter, **options).split()
    return float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024)


def side_by_side(*measures, rounds=5):
    """Each function's median. They take turns, so that a busy spell hits all of them."""
    samples = [[measure() for measure in measures] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*samples, strict=True)]
