"""Run directories as format 2 wrote them open whole, resume and compare."""

import json
import shutil

from tests.support import ROOT, jobsup

SCRIPT = "case {} in left) sleep 9 & ;; fail) exit 3;; *) echo size 7;; esac"


def test_a_batchs_results_columns_and_job_identities_hold(tmp_path):
    run = shutil.copytree(ROOT / "tests/fixtures/run-v2", tmp_path / "run")
    resume = ["run", "--json", "--resume", "--out", run, "--linger=0", r"--extract=size=size (\d+)"]
    resumed = jobsup(*resume, "--shell", SCRIPT, ":::", "new", "left", "fail", "café", cwd="/")
    assert [json.loads(line)["id"] for line in resumed.stdout.splitlines()] == ["new"]
    results = map(json.loads, jobsup("results", run, "--format", "json").stdout.splitlines())
    assert {each["id"]: (each["verdict"], each["leftovers"], each["size"]) for each in results} == {
        "café": ("ok", 0, "7"),
        "left": ("ok", 1, None),
        "fail": ("failed", 0, None),
        "new": ("ok", 0, "7"),
    }
    assert jobsup("logs", run, "café").stdout == b"size 7\n"


def test_a_benchmarks_outcomes_and_limit_hold():
    compared = jobsup("compare", ROOT / "tests/fixtures/bench-v2", "--format=csv")
    rows = [line.split(",") for line in compared.stdout.decode().splitlines()[1:3]]
    assert [(*row[:5], int(float(row[8]))) for row in rows] == [
        ("z3", "1", "0", "0", "1", 2),
        ("liar", "1", "1", "0", "0", 2),
    ]
    assert compared.returncode == 1
