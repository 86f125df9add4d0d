"""A run directory as format 1 wrote it opens whole, and resumes."""

import json
import shutil

from tests.support import ROOT, jobsup

SCRIPT = (
    r"case {} in spin) while :; do :; done;; fail) echo bad >&2; exit 3;;"
    r' *) printf "\377"; echo {};; esac'
)


def test_its_results_output_and_job_identities_hold(tmp_path):
    run = shutil.copytree(ROOT / "tests/fixtures/run-v1", tmp_path / "run")
    resume = ["run", "--json", "--resume", "--out", run, "--cpu", "0.2", "--shell", "--", SCRIPT]
    resumed = jobsup(*resume, ":::", "new", "spin", "fail", "café")
    assert [json.loads(line)["id"] for line in resumed.stdout.splitlines()] == ["new"]
    results = map(json.loads, jobsup("results", run, "--format", "json").stdout.splitlines())
    assert {result["id"]: (result["verdict"], result["exit_code"]) for result in results} == {
        "café": ("ok", 0),
        "fail": ("failed", 3),
        "spin": ("cpu-limit", None),
        "new": ("ok", 0),
    }
    assert jobsup("logs", run, "café").stdout == b"\xff" + "café\n".encode()
    assert jobsup("logs", run, "fail").stderr == b"bad\n"
