"""Checking a SAT model against its file."""

import itertools
import random
import tracemalloc

import pytest

from jobsup.solvers.answers.model import FalseModel, model_holds
from tests.support import jobsup

CNF = b"c 9 9 0\np cnf 3 2\n1 -2 0\nc between\n2\n3 0\n"


def verdict(problem, output, size=1 << 16):
    pieces = ([text[i : i + size] for i in range(0, len(text), size)] for text in (problem, output))
    try:
        return model_holds(*pieces)
    except FalseModel as error:
        return str(error)


@pytest.mark.parametrize(
    ("problem", "output", "found"),
    [
        (CNF, b"s SATISFIABLE\nv 1 2\nv -3 0\n", True),
        (CNF.replace(b"\n", b"\r\n").replace(b" ", b"\t"), b"v 1 2 -3 \r\n", True),
        (CNF, b"v 3 77 0\nv -3 0\n", True),
        (CNF + b"%\n0\n", b"v 3 0", True),
        (CNF, b"v -1 2 3 0\n", "it does not satisfy clause 1"),
        (CNF, b"v 0\n", "it does not satisfy clause 2"),
        (CNF, b"v 1 -1 2 0\n", "it gives variable 1 both values"),
        (b"p cnf 0 1\n0\n", b"v 0\n", "it does not satisfy clause 1"),
        # Nothing is decided by these.
        (CNF, b"s SATISFIABLE\nversion 1\nc v 1 0\n", None),
        (CNF, b"v x1 -x2\n", False),
        (CNF + b"-3 0\n", b"v 3 0\n", False),
        (CNF + b"-3", b"v 3 0\n", False),
        (CNF + b"x1 2 0\n", b"v 3 0\n", False),
        (b"p cnf 1 1\n2 0\n", b"v 1 0\n", False),
        (b"p cnf 1 1\na 1 0\n1 0\n", b"v 0\n", False),
        (b"p wcnf 1 1\n1 -1 0\n", b"v 1 0\n", False),
        (b"p cnf 99999999999 1\n1 0\n", b"v 1 0\n", False),
    ],
)
def test_however_the_texts_are_cut(problem, output, found):
    assert [verdict(problem, output, size) for size in (1, 7, 1 << 16)] == [found] * 3


def test_it_agrees_with_evaluating_each_clause():
    chance, seen = random.Random(1), set()
    for _ in range(500):
        model = [chance.choice((n, -n)) for n in range(1, 6)]
        clauses = [
            [chance.choice((n, -n)) for n in chance.sample(range(1, 6), 3)] for _ in range(6)
        ]
        text = "p cnf 5 6\n" + "".join(f"{a} {b} {c} 0\n" for a, b, c in clauses)
        false = [n for n, clause in enumerate(clauses, 1) if not {*clause} & {*model}]
        found = verdict(text.encode(), f"v {' '.join(map(str, model))} 0".encode(), 11)
        assert found == (f"it does not satisfy clause {false[0]}" if false else True)
        seen.add(found)
    assert len(seen) == 7


def test_long_lines_are_read_whole_in_little_memory():
    def line(start, filler, end):
        return itertools.chain(
            [start], itertools.repeat(filler * (60_000 // len(filler)), 70), [end]
        )

    def check(last):
        comment, clause = line(b"c", b" 0" + b"x" * 98, b"\n"), line(b"", b"-1".center(100), b"2 0")
        model = line(b"v", b"1".center(100), last)
        return model_holds(itertools.chain(comment, [b"p cnf 2 1\n"], clause), model)

    tracemalloc.start()
    try:
        assert check(b"2 0\n")
        assert tracemalloc.get_traced_memory()[1] < 2 << 20
    finally:
        tracemalloc.stop()
    with pytest.raises(FalseModel):
        check(b"-2 0\n")


def test_a_model_that_cannot_be_read_gets_a_warning(tmp_path):
    (tmp_path / "a.cnf").write_bytes(CNF)
    done = jobsup("bench", "--tool=a=: {}; echo s SATISFIABLE; echo v 1 x 0", "a.cnf", cwd=tmp_path)
    assert b"1 answer of a went unchecked" in done.stdout + done.stderr
    assert done.returncode == 0
