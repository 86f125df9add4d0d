"""What students get wrong never earns a goal, passes for our trouble, or holds up the class."""

import csv
import io
import os
import shutil
import signal
import subprocess
import sys

import pytest

from jobsup.frontends.turingarena import builds
from tests.frontends.turingarena.arena import ADD_IN_C, UNHURRIED
from tests.frontends.turingarena.test_grading import CATCHING, adding, book, judge, record
from tests.frontends.turingarena.test_grading import problem as problem
from tests.support import JOBSUP, PATIENCE, background, wait_until

TRUSTING = """
import turingarena as ta
try:
    with ta.run_algorithm(ta.submission.source) as process:
        ta.goals["correct"] = process.functions.add(2, 3) == 5
except ta.AlgorithmError:
    pass
ta.goals.setdefault("correct", True)
ta.evaluation.data({"goals": {"score": 10}})
"""
RETRYING = """
import turingarena as ta
ta.goals["began"] = True
while True:
    try:
        with ta.run_algorithm(ta.submission.source) as process:
            process.functions.add(2, 3)
        break
    except ta.AlgorithmError as error:
        if "limit" not in error.message:
            break
ta.goals["correct"] = True
"""


def write_class(problem, files):
    for name, source in files.items():
        problem.write(f"class/{name}", source)


def test_an_evaluator_that_ignores_errors_gives_nothing_to_what_does_not_compile(problem):
    write_class(problem, {"a.c": "oops", "b.c": adding("abort()"), "c.c": ADD_IN_C})
    # A model solution outside the problem runs well, which says nothing of the submission.
    problem.write("../model.c", ADD_IN_C)
    problem.write("evaluator.py", TRUSTING + "with ta.run_algorithm('../model.c'): pass")
    broken, crashing, right = book(problem, "class").values()
    assert (broken["correct"], broken["score"], broken["outcome"]) == ("no", "no", "compile-error")
    assert "do not count" in broken["note"]
    assert crashing["correct"] == "yes" and "every run failed" in crashing["note"]
    assert (right["correct"], right["score"], right["note"]) == ("yes", "10", "")


def test_a_player_that_does_not_compile_leaves_its_rival_the_goal(problem):
    problem.write("bad.c", "oops")
    second = TRUSTING.replace("source", "second").replace("correct", "forfeit")
    problem.write("evaluator.py", CATCHING.replace("source", "first") + second)
    assert record(problem, "first=add.c", "second=bad.c")["goals"]["correct"] is True


@pytest.mark.parametrize("body", ["for (;;)", "pause()"])
def test_an_evaluator_that_retries_is_stopped_and_the_class_goes_on(problem, body):
    problem.write("evaluator.py", RETRYING)
    write_class(problem, {"a.c": adding(body), "b.c": ADD_IN_C})
    limits = ("--cpu", "0.1", "--wall", "0.3", "--total-wall", "0.4")
    endless, right = book(problem, "class", "-j1", *limits, status=1).values()
    assert (endless["began"], endless["correct"], endless["evaluator"]) == ("yes", "", "wall-limit")
    assert "--total-wall" in endless["note"] and right["correct"] == "yes"


def test_ctrl_c_prints_the_finished_grades_and_marks_the_rest(problem, marker):
    write_class(problem, {"a.c": ADD_IN_C, "b.c": adding(f'system("sleep {marker}")'), "c.c": ""})
    argv = [*JOBSUP, "judge", ".", "class", "-j1", "--format", "csv", *UNHURRIED]
    with background(argv, cwd=problem.folder, stdout=subprocess.PIPE) as running:
        wait_until(marker.sleepers)
        running.send_signal(signal.SIGINT)
        rows = list(csv.DictReader(io.StringIO(running.communicate(timeout=PATIENCE)[0].decode())))
    grades = [(row["correct"], row["evaluator"]) for row in rows]
    assert grades == [("yes", "ok"), ("", "cancelled"), ("", "cancelled")]
    assert running.returncode == 130 and rows[1]["note"].startswith("not judged")


def test_a_students_text_is_never_the_machines_trouble(problem):
    files = {
        "a.c": "#error No space left on device",
        "b.c": "#error Killed signal terminated \\\nprogram cc1",
        "c.py": "x = ( # Resource temporarily unavailable",
    }
    write_class(problem, files)
    assert [row["outcome"] for row in book(problem, "class").values()] == ["compile-error"] * 3


def test_a_compiler_that_met_a_passing_shortage_is_run_again(problem):
    (problem.folder / "bin").mkdir()
    script = f"""#!/bin/sh
        mkdir {problem.folder}/tried || exec {shutil.which("gcc")} "$@"
        echo 'gcc: fatal error: vfork: Resource temporarily unavailable'; exit 1"""
    problem.write("bin/gcc", script).chmod(0o700)
    env = os.environ | {"PATH": f"{problem.folder}/bin:{os.environ['PATH']}"}
    assert record(problem, "add.c", "--no-sandbox", env=env)["goals"] == {"correct": True}
    assert (problem.folder / "tried").exists()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_full_disk_is_still_the_machines_trouble(tmp_path):
    (tmp_path / "room").symlink_to("/dev/full")
    assert not builds._has_room(tmp_path)


def test_a_program_over_the_file_size_limit_is_told_so(problem):
    problem.write("big.c", f"int big[100000000] = {{-1}}; {ADD_IN_C}")
    found = record(problem, "big.c")
    assert found["outcome"] == "compile-error" and "file size limit of 256M" in found["detail"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the sandbox")
def test_waiting_for_forks_to_be_refused_is_not_sleep(problem):
    forks = "for (int n = 0, c; n < 200; n += c < 0) if (!(c = fork())) pause()"
    problem.write("forks.c", adding(forks))
    found = record(problem, "forks.c", "--wall", "0.3")
    assert (found["outcome"], found["goals"]) == ("ok", {"correct": True})


def test_every_file_of_a_class_has_a_row(problem):
    files = {"a.CPP": ADD_IN_C, "b.C": f"#include <new>\n{ADD_IN_C}", "c.rs": "", "d.c.txt": ""}
    write_class(problem, files)
    problem.write("evaluator.py", TRUSTING)
    rows = book(problem, "class")
    grades = [(row["correct"], row["evaluator"], row["outcome"]) for row in rows.values()]
    assert grades == [("yes", "ok", "ok")] * 2 + [("", "skipped", "compile-error")] * 2
    assert rows["class/c.rs"]["note"].startswith("unsupported language")


def test_the_tee_files_are_made_and_said_to_be_empty(problem):
    script = CATCHING.replace(".source", ".source, downward_tee='in', upward_tee='out'")
    problem.write("evaluator.py", script + "ta.evaluation.send_file_as_path('in')")
    done = judge(problem, "add.c", "--format", "csv")
    assert b"add.c,yes,ok" in done.stdout and b"upward_tee empty" in done.stderr
    assert (problem.folder / "out").read_text() == ""
