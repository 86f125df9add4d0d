"""`jobsup bench` from end to end, with shell scripts for solvers. Real ones are in interop/."""

import csv
import gzip
import hashlib
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from jobsup.process.sandbox import sandbox_obstacle
from jobsup.store.reader import holds_results, read_store
from tests.frontends.batch.runs import json_lines, run_json
from tests.support import JOBSUP, background, jobsup, missing, wait_until

# Each problem is a comment, whose words say what each of the two tools prints for it.
SOLVER = '#!/bin/sh\nread _ a b <"$2"; eval "echo \\$$1"\n'
TOOLS = ["--tool", "a=./solver a", "--tool", "b=./solver b"]
COUNTS = ("solved", "wrong", "unknown", "timeout", "memout", "error", "unique")


@pytest.fixture(autouse=True)
def solver(in_empty_directory):
    Path("set").mkdir()
    Path("solver").write_text(SOLVER)
    Path("solver").chmod(0o755)


def problem(name, said, status="unknown"):
    text = f"; {said}\n(set-info :status {status})(check-sat)\n".encode()
    Path("set", name).write_bytes(gzip.compress(text) if name.endswith(".gz") else text)


def bench(*arguments, status=0):
    done = jobsup("bench", "--cpu", 5, "--format", "json", *arguments)
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout), done.stderr.decode()


def stored(directory="run"):
    with read_store(Path(directory)) as store:
        return list(store.records())


def mixed_set():
    """What each tool should count, for COUNTS."""
    problem("1.smt2", "sat sat", "sat")
    problem("2.smt2.gz", "unsat unknown", "unsat")
    problem("3.smt2.gz", "unsat sat", "unsat")
    problem("4.smt2", "timeout sat")
    problem("5.smt2", "unknown timeout")
    return {"a": [3, 0, 1, 1, 0, 0, 2], "b": [2, 1, 1, 1, 0, 0, 1]}


def check_scores(table, counts):
    rows = {row["tool"]: row for row in table["tools"]}
    seconds = {(each.tool, each.instance[4]): each.cpu_seconds for each in stored()}
    assert len(stored()) == 10
    assert {tool: [rows[tool][name] for name in COUNTS] for tool in "ab"} == counts
    a, b = ([seconds[tool, name] for name in "1234"] for tool in "ab")
    par2 = [a[0] + a[1] + a[2] + 20, b[0] + b[3] + 30, min(a[0], b[0]) + a[1] + a[2] + b[3] + 10]
    assert [row["par2"] for row in rows.values()] == pytest.approx(par2, abs=1e-5)


def test_scores_equal_a_separate_calculation_after_sigkill_and_a_resume():
    counts = mixed_set()
    Path("solver").write_text(
        SOLVER + "case $2 in */3.*) while [ -e hold ]; do sleep .1; done; esac"
    )
    Path("hold").touch()
    argv = [*JOBSUP, "bench", "--cpu", 5, "-j", 1, "--out", "run", *TOOLS, "set"]
    with background(argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as first:
        wait_until(lambda: holds_results(Path("run")) and len(stored()) == 4)
        first.kill()
    Path("hold").unlink()
    cut_short = jobsup("compare", "run")
    assert (cut_short.returncode, b"not complete" in cut_short.stderr) == (3, True)
    table, log = bench("--resume", "--out", "run", *TOOLS, "set", status=1)
    check_scores(table, counts)
    assert ("4 from earlier" in log, "warning" in log) == (True, False)
    assert not list(Path("run").rglob("*.smt2"))


def test_scores_equal_a_separate_calculation_through_a_cluster():
    counts = mixed_set()
    check_scores(bench("--cluster=local", "-j1", "--out=run", *TOOLS, "set", status=1)[0], counts)


def test_tools_take_turns_are_pinned_and_see_unpacked_files_for_a_short_while():
    for number in range(6):
        problem(f"{number}.smt2.gz", "sat sat")
    facts = 'echo files $(find run -name "*.smt2" | wc -l) cores $(nproc) loss -1.5 >&2'
    Path("solver").write_text(SOLVER + facts)
    columns = [f"--extract={name}={name} (\\S+)" for name in ("files", "cores", "loss")]
    done = jobsup("bench", "-j1", "--repeat=2", "--json", "--out=run", *columns, *TOOLS, "set")
    lines = json_lines(done.stdout)
    orders = ("a", "b", "b#2", "a#2"), ("b", "a", "a#2", "b#2")
    turns = [f"{turn}/set/{n}.smt2.gz" for n in range(6) for turn in orders[n % 2]]
    assert ([line["id"] for line in lines], done.returncode) == (turns, 0)
    assert {line["outcome"] for line in lines} == {"solved"}
    assert {line["files"] for line in lines} <= {"1", "2"}
    assert {line["cores"] for line in lines} == {"1"} or sys.platform != "linux"
    assert b"spread" in done.stderr
    row = next(
        csv.DictReader(io.StringIO(jobsup("results", "run", "--format=csv").stdout.decode()))
    )
    assert (row["loss"], row["command"]) == ("-1.5", "./solver a set/0.smt2.gz")


def test_a_resume_keeps_only_results_that_still_stand_and_warns_of_other_conditions():
    for name in "abc":
        problem(f"{name}.smt2", "sat sat")
    bench("--out", "run", *TOOLS[:2], "set")
    [first] = json.loads(Path("run/provenance.json").read_text())["conditions"]
    digests = {"./solver": hashlib.sha256(SOLVER.encode()).hexdigest()}
    assert first["tools"] == {"a": {"command": "./solver a", "sha256": digests}}
    assert (first["limits"]["cpu"], os.uname().release in first["kernel"]) == (5, True)
    assert all(first[name] for name in ("cpu_model", "accounting", "jobsup", "finished"))
    problem("a.smt2", "unknown sat")
    Path("answers.csv").write_text("b.smt2,unsat\n")
    Path("solver").write_text(SOLVER + "# rebuilt")
    changes = "--expected", "answers.csv", "--memory", "1G"
    table, log = bench("--out", "run", "--resume", *changes, *TOOLS[:2], "set", status=1)
    assert [table["tools"][0][name] for name in COUNTS[:3]] == [1, 1, 1]
    assert "1 from earlier" in log
    for what in ("--memory: none (earlier), 1G (now)", "the digest of a's program ./solver"):
        assert f"differs from its earlier part in {what}" in log
    junit = jobsup("results", "run", "--format=junit").stdout
    assert b'failures="2"' in junit
    problem("c.smt2", "unknown sat")
    table, _ = bench("--baseline", "run", *TOOLS[:2], "set", status=1)
    assert [each["instance"] for each in table["regressions"]] == ["set/c.smt2"]


def test_a_damaged_instance_is_no_tools_failure_and_no_success():
    problem("good.smt2", "sat sat")
    Path("set/empty.cnf").touch()
    for name in ("bad.smt2.gz", "bad.cnf.gz"):
        Path("set", name).write_bytes(gzip.compress(b"; sat sat\n" + os.urandom(99))[:-30])
    table, log = bench("--out", "run", *TOOLS, "set", status=3)
    assert [(row["solved"], row["error"]) for row in table["tools"]] == [(1, 0)] * 3
    assert [each.verdict for each in stored()].count("lost") == 4
    assert log.count("cannot read set/bad.") == 2
    assert "set/empty.cnf is empty" in log


def test_sandboxed_tools_can_read_their_instance_wherever_it_is(monkeypatch):
    if obstacle := sandbox_obstacle():
        missing(obstacle)
    problem("1.smt2", "sat sat")
    problem("2.smt2.gz", "sat sat")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    table, log = bench("--sandbox", "--tool=a=../solver a", "--tool=b=cat ../solver", "../set")
    assert [(row["solved"], row["error"]) for row in table["tools"][:2]] == [(2, 0), (0, 2)]
    assert "b gave no answer at all" in log


def test_run_reads_answers_and_columns_from_the_last_attempt():
    script = "test -e again || { touch again; echo 'is 1 in 5'; exit 1; }; echo is {}"
    options = "--retries=1", "--answer", r"is (\w+)", "--extract", r"steps=in (\d+)"
    [line] = run_json(*options, "--shell", "--", script, ":::", "UNSAT")
    assert [line[name] for name in ("answer", "outcome", "steps")] == ["unsat", "solved", None]
    for option in ("--answer=(", "--extract=verdict=x", "--extract=x"):
        assert jobsup("run", option, "true").returncode == 2
