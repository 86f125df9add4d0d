"""What `jobsup bench` needs to find an answer in 1 GB, and to check a model against 100 MB."""

import json
import random
import subprocess
import tempfile
from pathlib import Path

from .measure import JOBSUP, Row, require, seconds_and_memory, timed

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


def _write_cnf(folder, size, variables=3_000_000):
    """Each clause has a literal that holds if just the odd variables are true."""
    chance = random.Random(1)
    clauses = [
        f"{chance.randrange(1, variables, 2)} -{chance.randrange(1, variables)} "
        f"{chance.randrange(1, variables)} 0\n"
        for _ in range(200_000)
    ]
    text = "".join(clauses)
    times = size // len(text) + 1
    with open(Path(folder, "a.cnf"), "w") as problem:
        problem.write(f"p cnf {variables} {times * len(clauses)}\n")
        problem.writelines([text] * times)
    with open(Path(folder, "model"), "w") as model:
        model.write("s SATISFIABLE\nv")
        model.writelines(f" {n if n % 2 else -n}" for n in range(1, variables + 1))
        model.write(" 0\n")


def _model_check():
    """The peer only reads the file, and gives up before its first conflict."""
    require("cadical")
    with tempfile.TemporaryDirectory() as folder:
        _write_cnf(folder, 10**8)
        argv = [JOBSUP, "bench", "--out=run", "--tool=a=cat model; : {}", "a.cnf"]
        seconds, peak = seconds_and_memory(argv, cwd=folder, stdin=subprocess.DEVNULL)
        results = subprocess.check_output([JOBSUP, "results", "--format=json", "run"], cwd=folder)
        peer = timed(["sh", "-c", "cadical -q -n -c 0 -d 0 a.cnf; true"], cwd=folder)
    assert json.loads(results)["detail"] == "its model satisfies the file", results
    yield Row("peak memory to check a model of a 100 MB file", peak / 1e6, "MB", at_most=200)
    detail = f"{seconds:.1f} s against {peer:.1f} s"
    yield Row("its time, over cadical's to load the file", seconds / peer, detail=detail)


def run():
    yield from _model_check()
    small, large = _peak_bytes(10**3), _peak_bytes(10**9)
    detail = f"{large / 1e6:.1f} MB against {small / 1e6:.1f} MB"
    what = "peak memory with 1 GB of problem and of output, over 1 kB"
    yield Row(what, large / small, at_most=1.1, detail=detail)
