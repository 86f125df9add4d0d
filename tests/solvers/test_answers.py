"""Finding answers in output, and expected answers in problems. Real solvers are in interop/."""

import itertools
import re
import tracemalloc

import pytest

from jobsup.job import STDERR, STDOUT, Verdict
from jobsup.solvers.answers.dimacs import Dimacs
from jobsup.solvers.answers.format import Expectation
from jobsup.solvers.answers.reading import Question, Reading
from jobsup.solvers.answers.smtlib import SmtLib
from jobsup.solvers.answers.tptp import Tptp
from jobsup.store.record import Record

ONE, TWO = Expectation(None, 1), Expectation("sat unsat", 2)
SMT, CNF, TPTP = Question(SmtLib, ONE), Question(Dimacs), Question(Tptp)
CUSTOM = Question(pattern=re.compile(r"^result: (.*)"))
OPTION = b"(error \"line 1 column 25: unknown parameter 'incremental'\n"


def cuts(data):
    """The data whole, and a byte at a time."""
    return [data], [data[at : at + 1] for at in range(len(data))]


def read(question, stdout, ending=0, stderr=()):
    reading = Reading(question)
    for stream, chunks in ((STDOUT, stdout), (STDERR, stderr)):
        for chunk in chunks:
            reading.feed(stream, chunk)
    if isinstance(ending, int):
        verdict = Verdict.FAILED if ending else Verdict.OK
        return reading.finish(Record("a", [], verdict, exit_code=ending))
    return reading.finish(Record("a", [], Verdict(ending)))


@pytest.mark.parametrize(
    ("question", "stdout", "ending", "answer", "outcome"),
    [
        (SMT, b"success\r\nunsat\r\n", 0, "unsat", "solved"),
        (SMT, b"sat", 0, "sat", "solved"),
        (SMT, b"unknown\n", 0, "unknown", "unknown"),
        (SMT, b"", 0, None, "unknown"),
        (SMT, b"", 127, None, "error"),
        (SMT, b"sat.smt2\nnot sat\n sat\nsatisfied\n", 0, None, "unknown"),
        (SMT, b"sat\nunsat\n", 0, None, "error"),
        (SMT, b"sat\n", "signalled", "sat", "error"),
        (SMT, b"sat\n", 139, "sat", "error"),
        (SMT, b"sat\n", "cpu-limit", "sat", "timeout"),
        (SMT, b"sat\n", "output-limit", "sat", "error"),
        (SMT, b"sat", "wall-limit", None, "timeout"),
        (SMT, b"sat\n", "memory-limit", "sat", "memout"),
        (SMT, b"sat\n", "lost", None, None),
        (SMT, b"sat\n", "cancelled", None, None),
        (SMT, b'(error "out of memory")\n', 101, None, "memout"),
        (Question(SmtLib, TWO), b"sat\nunsat\n", 0, "sat unsat", "solved"),
        (Question(SmtLib, TWO), b"sat\n", 0, "sat", "error"),
        (Question(SmtLib, TWO), b"sat\nunknown\n", 0, "sat unknown", "unknown"),
        (Question(SmtLib, TWO), b"unknown\nsat\n", 0, "unknown sat", "wrong"),
        (Question(SmtLib, TWO), b"unsat\n", "cpu-limit", "unsat", "wrong"),
        (Question(SmtLib, TWO), b'sat\n(error "x")\nunsat\n', 1, "sat", "error"),
        (SMT, OPTION + b"Legal parameters are:\nunsat\n", 1, "unsat", "solved"),
        (SMT, b'(error "line 1 column 9: model is not available")\nsat\n', 1, "sat", "solved"),
        (SMT, b"(error \"unknown constant |unknown parameter 'x'|\")\nsat\n", 1, None, "error"),
        (SMT, OPTION + b'(error "line 2 column 1: unknown sort")\nsat\n', 1, None, "error"),
        (CNF, b"a.cnf:3: expected number\n", 0, None, "error"),
        (CNF, b"c x.c:3: a comment\n", 0, None, "unknown"),
        (CNF, b"x.c:3: a remark\ns UNSATISFIABLE\n", 20, "unsat", "solved"),
        (CNF, b"c s SATISFIABLE\ns UNSATISFIABLE\n", 20, "unsat", "solved"),
        (CNF, b"s UNKNOWN\n", 0, "unknown", "unknown"),
        (CNF, b"s SATISFIABLE\n", 20, "sat", "error"),
        (CNF, b"s SATISFIABLE\ns UNSATISFIABLE\n", 0, "sat", "error"),
        (CNF, b"", 10, None, "error"),
        (TPTP, b"% SZS status GaveUp\n% SZS status Theorem for x\n", 0, "unsat", "solved"),
        (TPTP, b"# SZS status ContradictoryAxioms\n", 0, "unsat", "solved"),
        (TPTP, b"% SZS status Satisfiable\n", 0, "sat", "solved"),
        (TPTP, b"% SZS status Timeout\n", 1, None, "timeout"),
        (TPTP, b"% SZS status Inappropriate\n", 0, "unknown", "unknown"),
        (TPTP, b"% SZS status SyntaxError\n", 0, None, "error"),
        (CUSTOM, b"result: 12\nresult: 7\n", 0, "7", "solved"),
        (CUSTOM, b"result: Unsatisfiable\n", 1, "unsat", "solved"),
        (CUSTOM, b"result: UNKNOWN\n", 0, "unknown", "unknown"),
        (CUSTOM, b"result: Time-out\n", 0, None, "timeout"),
        (CUSTOM, b"result: error\n", 0, None, "error"),
        (CUSTOM, b"result: \n", 0, None, "unknown"),
        (Question(Dimacs, pattern=CUSTOM.pattern), b"result: sat\n", 10, "sat", "solved"),
        (Question(SmtLib, ONE, re.compile("^sat")), b'(error "x")\nsat\n', 1, None, "error"),
        (Question(SmtLib, TWO, CUSTOM.pattern), b"result: sat\n", 0, "sat", "error"),
    ],
)
def test_the_outcome_however_the_output_is_cut(question, stdout, ending, answer, outcome):
    for chunks in cuts(stdout):
        record = read(question, chunks, ending)
        assert (record.answer, record.outcome) == (answer, outcome)


def test_a_skipped_command_voids_only_the_answers_after_it():
    skipped = [b"; block-model line: 3 position: 1\n"]
    outputs = b"sat\nunsupported\n", b"unsupported\nsat\n", b"sat\n"
    outcomes = [read(SMT, [stdout], stderr=skipped).outcome for stdout in outputs]
    assert outcomes == ["solved", "error", "error"]


def test_an_answer_on_stderr_is_none_but_a_column_may_come_from_there():
    columns = {name: re.compile(rf"{name} (\S+)") for name in ("both", "err", "neither")}
    question = Question(SmtLib, extract=columns)
    record = read(question, [b"both 1\nboth 2\n"], stderr=[b"sat\nboth 3\nerr \xff"])
    assert (record.answer, record.extracted) == (
        None,
        {"both": "2", "err": "\ufffd", "neither": None},
    )


@pytest.mark.parametrize(
    ("format", "text", "expected"),
    [
        (SmtLib, b"( set-info\r\n  :status ; why\n unsat )(check-sat)", ("unsat", 1)),
        (SmtLib, b"; (set-info :status sat)\n(check-sat)", (None, 1)),
        (SmtLib, b"(set-info :source |;\n(set-info :status sat)|)(check-sat)", (None, 1)),
        (SmtLib, b'(echo "a""(set-info :status sat)|")(set-info :status unsat)', ("unsat", 1)),
        (SmtLib, b"(set-info :status unknown)(check-sat)", (None, 1)),
        (SmtLib, b"(check-sat)(set-info :status sat)(check-sat-assuming (a))", ("unknown sat", 2)),
        (SmtLib, b"(set-info :status sat)(check-sat)(exit)(check-sat)", ("sat", 1)),
        (Tptp, b"% File : x\r\n% Status   : CounterSatisfiable\r\nfof(a,axiom,p).", ("sat", None)),
        (Tptp, b"% File : x\r% Status : Theorem\r", ("unsat", None)),
        (Tptp, b"% Status : Open\n", (None, None)),
        (Tptp, b"fof(a,axiom,p).\n% Status : Theorem\n", (None, None)),
    ],
)
def test_the_expected_answer_however_the_file_is_cut(format, text, expected):
    for chunks in cuts(text):
        assert format.expectation(chunks) == expected


def peak_bytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("filler", [b"x", b"x" * 255 + b"\n", b" ", b";", b"(" + b" " * 255])
def test_memory_does_not_grow_with_the_text(filler):
    def text(last):
        return itertools.chain(itertools.repeat(filler * (65536 // len(filler)), 64), [last])

    for work in (
        lambda: SmtLib.expectation(text(b"\n(set-info :status sat)")).answer,
        lambda: Tptp.expectation(text(b"\n% Status : Satisfiable")).answer,
        lambda: read(Question(SmtLib, extract={"n": re.compile("n")}), text(b"\nsat\n")).answer,
    ):
        answer, peak = peak_bytes(work)
        assert (answer, peak < 1 << 20) == ("sat", True)
