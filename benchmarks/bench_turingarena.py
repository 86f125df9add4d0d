"""The TuringArena driver, between our Python evaluator library and a C++ submission."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from .measure import JOBSUP, Row, Unavailable, require, side_by_side

CALLS, ITEMS, STARTS = 4000, 200_000, 30

INTERFACE = """
function add(a, b);
function last(n, items[]);
main {
    loop {
        read kind;
        switch kind {
            case 1 { read a, b; call sum = add(a, b); write sum; }
            case 2 { read n; for i to n { read items[i]; } call x = last(n, items); write x; }
            case 0 { break; }
        }
    }
}
"""
SOLUTION = """
int add(int a, int b) { return a + b; }
int last(int n, int *items) { return items[n - 1]; }
"""


def pipe_round_trips():
    """Per second, between this process and `cat`. A call needs two."""
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as cat:
        down, up = cat.stdin.fileno(), cat.stdout.fileno()
        began = time.perf_counter()
        for _ in range(CALLS):
            os.write(down, b"0\n")
            os.read(up, 2)
        return CALLS / (time.perf_counter() - began)


@contextmanager
def served_problem():
    """Yields a function that starts the submission."""
    from jobsup.frontends.turingarena.libraries.turingarena import run_algorithm

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "interface.txt").write_text(INTERFACE)
        (folder / "solution.cpp").write_text(SOLUTION)
        env = {"TURINGARENA_SANDBOX_DIR": f"{name}/sandbox", "XDG_CACHE_HOME": f"{name}/cache"}
        argv = [JOBSUP, "serve", "turingarena", "--sandbox-dir", f"{name}/sandbox"]
        with (
            mock.patch.dict(os.environ, env),
            subprocess.Popen(argv, stderr=subprocess.PIPE, text=True) as server,
        ):
            try:
                if "serving" not in (line := server.stderr.readline()):
                    raise Unavailable(line.strip())
                yield lambda: run_algorithm(folder / "solution.cpp", folder / "interface.txt")
            finally:
                server.terminate()


def run():
    require("g++", "cat")
    if sys.platform == "win32":
        raise Unavailable("it needs FIFOs")
    with served_problem() as start:

        def calls():
            with start() as process:
                began = time.perf_counter()
                for number in range(CALLS):
                    assert process.functions.add(number, 1) == number + 1
                return CALLS / (time.perf_counter() - began)

        def items():
            array = list(range(ITEMS))
            with start() as process:
                began = time.perf_counter()
                assert process.functions.last(ITEMS, array) == ITEMS - 1
                return ITEMS / (time.perf_counter() - began)

        def first_answer():
            began = time.perf_counter()
            with start() as process:
                assert process.functions.add(2, 3) == 5
                return 1000 * (time.perf_counter() - began)

        compiling = first_answer()
        call_rate, item_rate, pipe_rate = side_by_side(calls, items, pipe_round_trips)
        starting = statistics.median(first_answer() for _ in range(STARTS))
    yield Row("calls to a C++ submission", call_rate, "/s", at_least=4000)
    yield Row("array items passed to it", item_rate, "/s", at_least=100_000)
    yield Row(
        "from the handshake to its first answer, already compiled",
        starting,
        "ms",
        at_most=30,
        detail=f"{compiling:.0f} ms with compiling",
    )
    yield Row("round trips on a bare pipe", pipe_rate, "/s")
