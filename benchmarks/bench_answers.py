"""The memory that `jobsup bench` needs to find an answer and an expected status in 1 GB."""

import json
import subprocess
import tempfile
from pathlib import Path

from .measure import JOBSUP, Row, seconds_and_memory

LINE = b"(assert (or (> x 1) (< y 2) (= x y))) ; a comment\n"


def _peak_bytes(size):
    """The tool prints its whole problem, and then the answer."""
    with tempfile.TemporaryDirectory() as folder:
        with open(Path(folder, "a.smt2"), "wb") as problem:
            while problem.tell() < size:
                problem.write(LINE * min(1000, size // len(LINE) + 1))
            problem.write(b"(set-info :status unsat)(check-sat)\n")
        options = ["--output-limit=none", "--out=run", "--tool=a=cat {}; echo unsat"]
        argv = [JOBSUP, "bench", *options, "a.smt2"]
        peak = seconds_and_memory(argv, cwd=folder, stdin=subprocess.DEVNULL)[1]
        results = subprocess.check_output([JOBSUP, "results", "--format=json", "run"], cwd=folder)
    line = json.loads(results)
    assert (line["expected"], line["outcome"]) == ("unsat", "solved"), line
    return peak


def run():
    small, large = _peak_bytes(10**3), _peak_bytes(10**9)
    detail = f"{large / 1e6:.1f} MB against {small / 1e6:.1f} MB"
    what = "peak memory with 1 GB of problem and of output, over 1 kB"
    yield Row(what, large / small, at_most=1.1, detail=detail)
