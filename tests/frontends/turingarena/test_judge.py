"""`jobsup judge`, on the example problems and on evaluators that misbehave."""

import json
import random
import subprocess

import pytest

from jobsup.frontends.turingarena.judge.blocks import BlockReader
from tests.frontends.turingarena.arena import (
    ADD,
    ADD_IN_C,
    EXAMPLES,
    UNHURRIED,
    Problem,
    require_toolchain,
)
from tests.support import JOBSUP, PATIENCE, background, jobsup, wait_until


@pytest.fixture
def problem(tmp_path):
    require_toolchain()
    (tmp_path / "a problem").mkdir()
    problem = Problem(tmp_path / "a problem")
    problem.write("interface.txt", ADD)
    problem.write("add.c", ADD_IN_C)
    return problem


def judge(folder, *arguments, status=0):
    require_toolchain()
    done = jobsup("judge", ".", *UNHURRIED, *arguments, cwd=folder)
    assert done.returncode == status, done.stderr.decode()
    return done


def records(folder, *arguments, status=0):
    done = judge(folder, "--json", *arguments, status=status)
    return {record["solution"]: record for record in map(json.loads, done.stdout.splitlines())}


def python_evaluator(problem, script):
    problem.write("evaluator.py", f"from turingarena import *\n{script}")


@pytest.mark.parametrize(
    ("name", "goals", "partly"),
    [
        ("roads", ["distances", "closures"], "wrong.py"),
        ("coin", ["correct", "thrifty"], "wrong.c"),
        ("gcd", ["correct"], None),
    ],
)
def test_the_examples_give_right_and_wrong_solutions_their_goals(name, goals, partly):
    files = sorted(path.name for path in (EXAMPLES / name / "solutions").glob("*.*"))
    assert len(files) == (2 if name == "gcd" else 8)
    found = records(EXAMPLES / name, *(f"solutions/{file}" for file in files))
    for file in files:
        met = goals if file.lower().startswith("right") else goals[:1] if file == partly else []
        record = found[f"solutions/{file}"]
        assert record["goals"] == {goal: goal in met for goal in goals}, record["text"]
        assert "compile error" not in record["text"]


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("right.c", "wrong.py"),
        ("right.cpp", "Wrong.java"),
        ("right.py", "wrong.cpp"),
        ("Right.java", "wrong.c"),
    ],
)
def test_a_two_player_game_runs_in_one_slot(right, wrong):
    players = f"player1=players/{right}", f"player2=players/{wrong}"
    [record] = records(EXAMPLES / "nim", "-j1", *players).values()
    assert record["goals"] == {"player1 wins its opening": True, "player2 wins its opening": False}
    assert "player1 forfeits" not in record["text"] and "error" not in record["text"]


def test_the_text_and_a_table_are_printed_with_names_as_they_are(problem):
    problem.write("[bold]\x1b.c", "int add(int a, int b) { return 0; }")
    python_evaluator(
        problem,
        """
with run_algorithm(submission.source) as process: c = process.functions.add(2, 3)
print("sum", c)
evaluation.data({"goals": {"[red]sum": c == 5}}, {"score": c})
if c: evaluation.data({"goals": {"extra": 0.5}})""",
    )
    done = judge(problem.folder, "add.c", "[bold]\x1b.c", "--seed", "7", "-j1")
    assert [line.split()[:5] for line in done.stdout.decode().splitlines() if line] == [
        ["==", "add.c"],
        ["sum", "5"],
        ["==", "[bold]\\x1b.c"],
        ["sum", "0"],
        ["solution", "[red]sum", "extra", "evaluator", "outcome"],
        ["add.c", "yes", "0.5", "ok", "ok"],
        ["[bold]\\x1b.c", "no", "-", "ok", "ok"],
        ["add.c:", '{"score":', "5}"],
        ["[bold]\\x1b.c:", '{"score":', "0}"],
        ["seed", "7"],
    ]


def test_an_evaluator_gets_its_environment_and_the_whole_api(problem, monkeypatch):
    monkeypatch.setenv("SUBMISSION_FILE_STALE", "inherited")
    problem.write("turingarena.toml", "rounds = 3")
    python_evaluator(
        problem,
        """
assert sys.stdin.read() == "" and os.listdir(temporary_directory) == [] and logging and json
assert "SUBMISSION_FILE_STALE" not in os.environ
with run_algorithm(submission.source) as process:
    raise InterfaceExit
try:
    with run_algorithm(submission.rival, "interface.txt") as process:
        process.check(process.functions.add(1, 1) == 3, "not three", MemoryLimitExceeded)
except MemoryLimitExceeded as error:
    evaluation.data(error.message, error.info.memory_usage > 0, data, random.random())""",
    )
    [record] = records(problem.folder, "add.c", "Rival=add.c", "--seed", "7").values()
    seeded = random.Random("7").random()
    assert record["data"] == ["not three", True, {"rounds": 3}, seeded]
    assert record["files"] == {"source": "add.c", "rival": "add.c"}


def test_solutions_are_judged_in_parallel(problem):
    # Each evaluator waits for the other.
    problem.write("other.c", ADD_IN_C)
    problem.write(
        "evaluator.sh",
        'mkfifo meet 2>/dev/null; case "$SUBMISSION_FILE_SOURCE" in\n'
        "*add.c) echo met >meet;; *) cat meet;; esac",
    )
    found = records(problem.folder, "-j2", "--evaluator-wall", PATIENCE, "add.c", "other.c")
    assert found["other.c"]["text"] == "met\n"


def test_the_cpp_library_passes_arrays_and_throws_errors(problem):
    problem.write(
        "interface.txt",
        """function at(g[][]); main {
        for u to 2 { for i to 2 { read g[u][i]; } } checkpoint; call r = at(g); write r; }""",
    )
    problem.write("at.c", "int at(int **g) { return g[1][0]; }")
    problem.write(
        "evaluator.cpp",
        """#include <turingarena.h>
        int main() {
            turingarena::Algorithm run{turingarena::get_submission_parameter("source")};
            run.checkpoint();
            std::vector<std::vector<int>> g{{1, 2}, {3, 4}};
            std::cout << run.call_function("at", g) << (run.get_resource_usage().memory_usage > 0);
            try { run.call_procedure("at", 1); } catch (std::exception& e) {std::cout << e.what();}
        }""",
    )
    assert records(problem.folder, "at.c")["at.c"]["text"].startswith("31request not allowed")


@pytest.mark.parametrize(
    ("script", "options", "verdict"),
    [("exit 3", [], "failed"), ("sleep 99", ["--evaluator-wall", "3"], "wall-limit")],
)
def test_an_evaluator_that_fails_keeps_its_goals(problem, script, options, verdict):
    block = """printf '%s\\n' $EVALUATION_DATA_BEGIN '{"goals": {"a": true}}' oops"""
    problem.write("evaluator.sh", f"{block}; {script}")
    record = records(problem.folder, "add.c", *options, status=1)["add.c"]
    assert (record["verdict"], record["goals"]) == (verdict, {"a": True})
    assert record["warnings"] == [
        "skipped data that is not JSON: oops",
        "the last data block was never closed",
    ]


def test_a_stopped_judge_leaves_no_process_or_directory(problem, marker, tmp_path, monkeypatch):
    (temporary := tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    problem.write("s.py", f"import os\ndef add(a, b): os.system('sleep {marker}')")
    python_evaluator(problem, "with run_algorithm(submission.source) as p: p.functions.add(1, 2)")
    argv = [*JOBSUP, "judge", ".", "s.py", *UNHURRIED]
    with background(argv, cwd=problem.folder, stdout=subprocess.DEVNULL) as running:
        wait_until(marker.sleepers)
        assert list(temporary.iterdir())
    assert running.returncode == 143
    assert not marker.sleepers() and not list(temporary.iterdir())


@pytest.mark.parametrize(
    ("arguments", "evaluator", "message"),
    [
        (["absent.c"], "evaluator.sh", '"absent.c" does not exist'),
        (["a=add.c", "A=add.c"], "evaluator.sh", "given twice"),
        (["add.c"], "README", "has no evaluator.py"),
        (["add.c"], "evaluator.cpp", "evaluator.cpp:1:1: error"),
    ],
)
def test_bad_input_is_one_line_and_status_2(problem, arguments, evaluator, message):
    problem.write(evaluator, "oops")
    [line] = judge(problem.folder, *arguments, status=2).stderr.decode().splitlines()
    assert message in line


@pytest.mark.parametrize("step", [1, 1000])
def test_blocks_are_taken_out_of_the_text(step):
    output = b"a\n\nB\n1\n{'goals': {'x': true}}\nNaN\nE\nB 2 E\nB\nE\nlast"
    reader = BlockReader(b"B", b"E")
    text = b"".join(reader.feed(output[at : at + step]) for at in range(0, len(output), step))
    assert text + reader.finish() == b"a\nB 2 Elast"
    assert reader.data == [1, {"goals": {"x": True}}] and reader.goals == {"x": True}
    assert len(reader.warnings) == 2
