"""How `jobsup bench` finds and checks answers, times plain commands, and applies its limits."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from jobsup.errors import InputError
from jobsup.frontends.batch.bench.config import BenchConfig, read_rules
from jobsup.solvers.shares import parse_share
from jobsup.store.reader import read_store
from tests.support import JOBSUP, PATIENCE, background, jobsup, wait_until

pytestmark = pytest.mark.usefixtures("in_empty_directory")


def write(**files):
    Path("set").mkdir(exist_ok=True)
    for name, text in files.items():
        Path("set", name.replace("_", ".")).write_text(text)


def bench(*arguments, status=0):
    done = jobsup("bench", "--format=json", "--out=run", *arguments)
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout), done.stderr.decode()


def stored(field="outcome"):
    with read_store(Path("run")) as store:
        return {record.id: getattr(record, field) for record in store.records()}


def test_each_tool_has_its_own_words_in_a_folder_of_any_kind():
    write(
        a_qdimacs="c want true\nA VERIFICATION SUCCESSFUL\nB true\n",
        b_qdimacs="c want holds\r\nA VERIFICATION FAILED\r\nB Perhaps\r\n",
        c_qdimacs="c want 10\nA VERIFICATION 10.001\nB 10.1\n",
        README="B true\n",
    )
    words = "--means=successful=true", "--means=FAILED=false", "--means=holds=true"
    patterns = r"--answer=^B (.*)", r"--tool-answer=a=VERIFICATION (.*)", "--expect=^c want (.*)"
    tools = "--tool=a=cat", "--tool=b=cat"
    _, log = bench(*words, *patterns, "--tolerance=0.1%", *tools, "set", status=1)
    outcomes = {tool: [stored()[f"{tool}/set/{n}.qdimacs"] for n in "abc"] for tool in "ab"}
    assert outcomes == {"a": ["solved", "wrong", "solved"], "b": ["solved", "unknown", "wrong"]}
    assert (len(stored()), "such as Perhaps and true" in log) == (6, True)


def test_expect_reads_an_answer_for_each_question():
    write(
        a_smt2="; EXPECT: sat\n; EXPECT: ((x 1))\n; EXPECT: unsat\n(check-sat)(check-sat)",
        b_smt2="; EXPECT: sat\n(check-sat)(check-sat)",
        c_smt2="(set-info :status unsat)(check-sat)",
    )
    _, log = bench("--expect=EXPECT: (.*)", "--tool=a=true", "set")
    assert [stored("expected")[f"a/set/{n}.smt2"] for n in "abc"] == ["sat unsat", None, "unsat"]
    assert "--expect finds 1 answers in set/b.smt2, which asks for 2" in log
    typo = jobsup("bench", "--expect=EXPCT: (.*)", "--tool=a=true", "set")
    assert (typo.returncode, b"finds no answer" in typo.stderr) == (2, True)


def test_only_a_checker_that_ran_and_rejects_makes_an_answer_wrong():
    scripts = {"good": 'grep -qx sat && grep -qx sat "$1"', "bad": "echo no such x; exit 1"}
    scripts |= {"absent": "no-such-checker", "killed": "kill -9 $$", "usage": "exit 2"}
    scripts["crash"] = f"{sys.executable} -IS -c 'import no_such_module'"
    write(**{f"{name}_smt2": script for name, script in scripts.items()})
    table, log = bench("--check=sh", "--tool=a=echo sat; : {}", "set", status=1)
    assert [(each["instance"], each["reason"]) for each in table["wrong"]] == [
        ("set/bad.smt2", "the checker rejects it: no such x")
    ]
    assert (table["tools"][0]["solved"], stored("detail")["a/set/good.smt2"]) == (5, "")
    assert "4 answers of a went unchecked" in log


def test_a_run_whose_checker_crashed_is_incomplete_until_a_resume_has_checked_it():
    write(a_smt2="exit 0", b_smt2="test -e mended || exit 2")
    options = "--check=sh", "--tool=a=echo sat; : {}", "set"
    table, log = bench(*options, status=3)
    assert (table["tools"][0]["solved"], "run is not complete" in log) == (2, True)
    Path("mended").touch()
    _, log = bench("--resume", *options)
    assert ("1 from earlier" in log, "unchecked" in log) == (True, False)


def test_an_answer_whose_check_is_interrupted_is_not_kept():
    write(a_smt2="")
    options = "--check=test -e began && exit 1; touch began; sleep 60; : {output}", "set"
    options += ("--tool=a=echo sat; : {}",)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with background([*JOBSUP, "bench", "--out=run", *options], **pipes) as first:
        wait_until(Path("began").exists)
        first.send_signal(signal.SIGINT)
        assert first.wait(PATIENCE) == 130
    assert (stored("verdict"), [*Path("run").rglob("*.stdout")]) == (
        {"a/set/a.smt2": "cancelled"},
        [],
    )
    bench("--resume", *options, status=1)


def test_a_resume_runs_again_what_another_limit_would_change():
    write(hard_smt2="test -e eased || while :; do :; done; echo sat", easy_smt2="echo sat")

    def limits():
        return json.loads(Path("run/provenance.json").read_text())["conditions"][-1]["limits"]

    bench("--cpu=0.2", "--wall=none", "--tool=sh", "set")
    assert (stored()["sh/set/hard.smt2"], limits()["wall"]) == ("timeout", None)
    Path("eased").touch()
    table, log = bench("--cpu=10", "--resume", "-j1", "--tool=sh", "set")
    assert (table["tools"][0]["solved"], table["limits"], "1 from earlier" in log) == (
        2,
        [10],
        True,
    )
    assert limits()["wall"] == 60


def test_plain_commands_are_timed_by_the_clock_one_at_a_time():
    alone = "mkdir busy && echo >>ran && sleep 0.02 && rmdir busy"
    tools = f"--tool=a={alone}", f"--tool=b={alone}", "--tool=c=false"
    table, _ = bench("--repeat=5", "--warmup=2", *tools)
    scores = {row["tool"]: (row["solved"], row["error"]) for row in table["tools"][:3]}
    assert scores == {"a": (1, 0), "b": (1, 0), "c": (0, 1)}
    assert (Path("ran").read_text().count("\n"), table["measure"]) == (14, "wall")
    pair = table["pairs"][0]
    assert (pair["a"], pair["b"], pair["samples"]) == ("a", "b", 5)
    assert pair["low"] < pair["ratio"] < pair["high"]
    assert table["repeated"][0]["min"] >= 0.02
    assert b"5 of 5" in jobsup("compare", "run", "--baseline=run", "--max-slowdown=10%").stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tool_answers": ["b=x"]}, "each of a"),
        ({"tool_answers": ["a=("]}, "regular expression"),
        ({"means": ["sat"]}, "TEXT=ANSWER"),
        ({"means": ["x=sat", "X=unsat"]}, "once for each text"),
        ({"max_slowdown": 0.1}, "--baseline"),
        ({"check": "true"}, "no answers to check"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        read_rules(BenchConfig(tools=["a"], **options), None, ["a"])


def test_a_share_needs_its_percent_sign_from_1_on():
    assert [parse_share(text, "it") for text in ("10%", "1e-6", "0", "200 %")] == [0.1, 1e-6, 0, 2]
    for text in ("10", "-1%", "nan", "inf%", "%", "1,5%"):
        with pytest.raises(InputError):
            parse_share(text, "it")
