"""What a teacher gets from `jobsup judge`: outcomes, a grade book, and no score for our faults."""

import csv
import io
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import psutil
import pytest

from jobsup.errors import InputError
from jobsup.frontends.turingarena.builds import COMPILER_LIMITS, compile_fault
from jobsup.frontends.turingarena.judge.problem import parse_problem_file
from jobsup.job import Result, Verdict
from tests.frontends.turingarena.arena import ADD, ADD_IN_C, Problem, require_toolchain
from tests.process.test_sandbox import HOLD_LISTENER
from tests.support import JOBSUP, PATIENCE, background, jobsup, wait_until

CATCHING = """
import turingarena as ta
try:
    with ta.run_algorithm(ta.submission.source) as process:
        ta.goals["correct"] = process.functions.add(2, 3) == 5
except ta.AlgorithmError:
    ta.goals["correct"] = False
"""
HEADERS = "".join(f"#include <{name}.h>\n" for name in ("stdio", "stdlib", "time", "unistd"))


def adding(body):
    return f"{HEADERS}int add(int a, int b) {{ {body}; return a + b; }}"


def working(seconds):
    return adding(f"while (clock() < {seconds} * CLOCKS_PER_SEC)")


@pytest.fixture
def problem(tmp_path):
    require_toolchain()
    (tmp_path / "problem" / "class").mkdir(parents=True)
    problem = Problem(tmp_path / "problem")
    problem.write("interface.txt", ADD)
    problem.write("evaluator.py", CATCHING)
    problem.write("add.c", ADD_IN_C)
    return problem


def judge(problem, *arguments, status=0, **options):
    done = jobsup("judge", ".", *arguments, cwd=problem.folder, **options)
    assert done.returncode == status, done.stderr.decode()
    return done


def book(problem, *arguments, **options):
    text = judge(problem, "--format", "csv", *arguments, **options).stdout.decode()
    return {row["solution"]: row for row in csv.DictReader(io.StringIO(text))}


def record(problem, *arguments, **options):
    return json.loads(judge(problem, "--json", *arguments, **options).stdout)


CLASS = {
    "right.c": (ADD_IN_C, "ok"),
    "wrong.c": ("int add(int a, int b) { return 0; }", "ok"),
    "syntax.py": ("def add(:", "compile-error"),
    "crash.c": (adding("abort()"), "crashed"),
    "endless.c": (working(99), "cpu-limit"),
    "asleep.c": (adding("pause()"), "wall-limit"),
    "greedy.py": ("def add(a, b): return len(b'x' * (99 << 20))", "memory-limit"),
    "noisy.c": (adding('for (;;) puts("noise")'), "output-limit"),
    "rude.c": (adding('write(4, "x\\n", 2)'), "protocol-error"),
}


def test_each_submission_in_a_folder_has_its_outcome_whatever_the_evaluator_catches(problem):
    for name, (source, _) in CLASS.items():
        problem.write(f"class/{name}", source)
    limits = ("--cpu", "0.5", "--wall", "1", "--memory", "40M", "--output-limit", "1K")
    rows = book(problem, "class", *limits)
    assert [(name, row["outcome"], row["correct"]) for name, row in rows.items()] == [
        (f"class/{name}", outcome, "yes" if name == "right.c" else "no")
        for name, (_, outcome) in sorted(CLASS.items())
    ]
    assert float(rows["class/endless.c"]["cpu_seconds"]) >= 0.5
    assert int(rows["class/greedy.py"]["peak_memory_bytes"]) > 40 << 20
    assert "SIGABRT" in rows["class/crash.c"]["note"]


def test_an_error_that_the_evaluator_does_not_catch_is_still_the_outcome(problem):
    problem.write("evaluator.py", CATCHING.replace("ta.AlgorithmError", "KeyError"))
    problem.write("crash.c", CLASS["crash.c"][0])
    found = record(problem, "crash.c", status=1)
    assert (found["outcome"], found["verdict"], found["goals"]) == ("crashed", "failed", {})


def test_the_table_says_that_no_goals_were_reported(problem):
    problem.write("evaluator.py", CATCHING.replace('ta.goals["correct"]', "correct"))
    problem.write("wrong.c", CLASS["wrong.c"][0])
    row = judge(problem, "wrong.c").stdout.decode().splitlines()[-2]
    assert row.startswith("wrong.c") and row.endswith("no goals were reported")


def test_a_folder_is_searched_and_its_names_stay_text(problem):
    folder = problem.folder / "=1+1"
    (folder / "zoë").mkdir(parents=True)
    (folder / "zoë/add.c").write_bytes(ADD_IN_C.encode("utf-16"))
    (folder / "._add.c").write_text("what macOS puts in an archive")
    (folder / "essay.pdf").write_text("")
    (folder / "cheat.c").symlink_to("../add.c")
    problem.write("Turingfile", '[scoring]\ngoals = ["note", "correct"]')
    done = judge(problem, "=1+1", "--format", "csv")
    heading, link, essay, row = csv.reader(io.StringIO(done.stdout.decode()))
    assert heading[:3] == ["solution", "goal note", "correct"]
    assert row[:3] == ["'=1+1/zoë/add.c", "", "yes"]
    assert link[1:4] == essay[1:4] == ["", "", "skipped"]
    assert b"essay.pdf" in done.stderr and b"cheat.c" in done.stderr
    assert b"holds no file" in judge(problem, "class", status=2).stderr


def test_each_player_has_an_outcome_and_a_rival_does_not_change_the_sources(problem):
    problem.write("crash.c", CLASS["crash.c"][0])
    rival = CATCHING.replace("source", "rival").replace("correct", "rival")
    problem.write("evaluator.py", CATCHING + rival)
    found = record(problem, "add.c", "rival=crash.c")
    assert (found["outcome"], found["submissions"]["rival"]["outcome"]) == ("ok", "crashed")


def test_a_fault_of_the_host_gives_no_score_and_the_others_are_judged(problem):
    problem.write("add.py", "def add(a, b): return a + b")
    env = os.environ | {"PATH": str(problem.folder)}
    rows = book(problem, "add.c", "add.py", env=env, status=3)
    assert [(row["correct"], row["outcome"]) for row in rows.values()] == [("", ""), ("yes", "ok")]
    assert rows["add.c"]["note"].startswith("not judged: cannot run: gcc is not installed")


def test_a_sandbox_that_cannot_start_gives_no_score(problem):
    parent = "rules.load(); sys.exit(os.spawnv(os.P_WAIT, sys.argv[1], sys.argv[1:]))"
    argv = [sys.executable, "-c", HOLD_LISTENER + parent, *JOBSUP, "judge", ".", "add.c"]
    done = subprocess.run(argv, cwd=problem.folder, capture_output=True)
    assert (done.returncode, done.stdout) == (3, b"") and b"seccomp listener" in done.stderr


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("interface.txt", "main {", "bad interface"),
        ("evaluator.py", CATCHING.replace("ta.submission.source", "'gone.c'"), "missing source"),
        ("evaluator.py", CATCHING.replace("ta.submission.source", "'interface.txt'"), "own"),
    ],
    ids=["interface", "missing model", "model that does not compile"],
)
def test_a_fault_of_the_problem_gives_no_score(problem, name, text, cause):
    problem.write(name, text)
    found = record(problem, "add.c", status=2)
    assert (found["goals"], found["outcome"]) == ({}, None) and cause in found["warnings"][0]


@pytest.mark.parametrize(
    "result",
    [
        Result(
            Verdict.FAILED, stdout=b"a.c:1:1: fatal error: writing x.s: No space left on device"
        ),
        Result(Verdict.FAILED, stdout=b"gcc: fatal error: Killed signal terminated program cc1"),
        Result(Verdict.FAILED, stdout=b"Fatal error: can't fill x.o: 'No space left on device'"),
        Result(Verdict.SIGNALLED, signal=9),
    ],
)
def test_a_compiler_that_the_machine_stopped_is_no_compile_error(result):
    assert compile_fault(result, COMPILER_LIMITS).outcome is None


def test_the_wall_limit_follows_from_the_cpu_limit(problem):
    problem.write("slow.c", adding("sleep(4)"))
    assert record(problem, "slow.c", "--cpu", "10")["goals"] == {"correct": True}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who waits for a core")
def test_time_spent_waiting_for_a_core_is_not_the_students(problem):
    problem.write("class/fast.c", working(0.25))
    problem.write("class/sleepy.c", adding("sleep(2)"))
    judge(problem, "class/fast.c")  # Compiled while that is cheap.
    core = {min(os.sched_getaffinity(0))}
    pinned = {"preexec_fn": lambda: os.sched_setaffinity(0, core)}
    with ExitStack() as stack:
        for _ in range(2):
            stack.enter_context(background(["sh", "-c", "while :; do :; done"], **pinned))
        rows = book(problem, "class", "--wall", "0.5", **pinned)
    assert [row["outcome"] for row in rows.values()] == ["ok", "wall-limit"]


def test_many_short_sleeps_add_up(problem):
    problem.write("interface.txt", ADD.replace("main {", "main { for i to 500 {") + "}")
    calls = "all(process.functions.add(2, 3) == 5 for _ in range(500))"
    problem.write("evaluator.py", CATCHING.replace("process.functions.add(2, 3) == 5", calls))
    problem.write("dozy.py", "import time\ndef add(a, b): time.sleep(0.05); return a + b")
    assert record(problem, "dozy.py", "--wall", "1")["outcome"] == "wall-limit"


def test_a_grade_does_not_change_while_the_judge_is_stopped(problem, marker):
    # It answers once its `sleep` is killed, which happens while the judge is stopped.
    problem.write("s.py", f"import os\ndef add(a, b): os.system('sleep {marker}'); return a + b")
    argv = [*JOBSUP, "judge", ".", "s.py", "--json", "--wall", "3", "--evaluator-wall", "3"]
    with background(argv, cwd=problem.folder, stdout=subprocess.PIPE) as running:
        [sleeper] = wait_until(marker.sleepers)
        running.send_signal(signal.SIGSTOP)
        try:
            wait_until(lambda: psutil.Process(running.pid).status() == psutil.STATUS_STOPPED)
            time.sleep(3.5)
            sleeper.kill()
        finally:
            running.send_signal(signal.SIGCONT)
        found = json.loads(running.communicate(timeout=PATIENCE)[0])
    assert (found["goals"], found["outcome"], running.returncode) == ({"correct": True}, "ok", 0)


def test_the_library_of_2019(problem):
    toml = '[parameters]\nn = 3\n[evaluator]\npath = "check.py"\n[scoring]\ngoals = ["a", "b"]'
    (problem.folder / "Turingfile").write_bytes(toml.encode("utf-16"))
    script = """
import turingarena as ta
from turingarena import *
from turingarena.evallib.algorithm import run_algorithm
from turingarena.evallib.metadata import load_metadata
assert turingarena is ta and load_metadata()["parameters"]["n"] == parameters["n"]
assert os.path.isdir(get_temp_dir())
with run_algorithm(submission.source, time_limit=5, memory_limit=1 << 30) as p:
    assert goals.check("a", lambda: p.call("add", 1, 2, has_return_value=True) == ta.parameters.n)
    assert 0 < p.current_memory_usage < 1 << 30
    p.exit()
    goals["a"] = False
assert p.peak_memory_usage > 0
with run_algorithm(submission.source) as p:
    p.stop()
try:
    raise AlgorithmLogicError("wrong", process=p)
except AlgorithmError as error:
    ta.evallib.evaluation.send_data(error.message)
assert goals.check("b", lambda: False) is False and goals.check("b", sys.exit) is None
for goal in "ab":
    goals.setdefault(goal, True)
send_file("add.c")
"""
    problem.write("check.py", script)
    found = record(problem, "add.c")
    assert (found["goals"], found["outcome"], found["runs"]) == ({"a": True, "b": False}, "ok", 2)
    assert found["data"][0] == "wrong" and found["data"][-1]["filename"] == "add.c"


@pytest.mark.parametrize(
    ("limit", "source", "outcome"),
    [
        ("time_limit=0.05", adding("for (;;)"), "cpu-limit"),
        ("memory_limit=1", ADD_IN_C, "memory-limit"),
    ],
    ids=["time", "memory"],
)
def test_a_limit_of_one_run_is_an_outcome(problem, limit, source, outcome):
    script = CATCHING.replace(".source", f".source, {limit}")
    # With the second limit the goal is yes when the error comes, and must not stay so.
    problem.write("evaluator.py", script)
    problem.write("s.c", source)
    found = record(problem, "s.c", status=int(outcome == "memory-limit"))
    assert (found["outcome"], found["goals"]) == (outcome, {"correct": False})
    assert found["cpu_seconds"] < 5


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"[a", "not TOML"), (b"#\xe9", "not UTF-8"), (b'scoring.goals = "a"', "give a list")],
)
def test_a_bad_problem_file_is_named(data, cause):
    with pytest.raises(InputError, match=f"Turingfile.*{cause}"):
        parse_problem_file("Turingfile", data)
