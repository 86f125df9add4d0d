"""One definition under BenchExec's own executor, and under jobsup as a user with no cgroup."""

import os
import tempfile

import pytest
from benchexec import benchexec

from tests.frontends.benchexec.definition import read_results, write_definition
from tests.kernel import forks
from tests.kernel.inside.cgroups import USER, entering


def stock(*arguments):
    try:
        benchexec.main(argv=["benchexec", "--no-container", *arguments])
    except SystemExit as exit:
        return exit.code


@pytest.mark.filterwarnings("ignore")  # BenchExec's own, in the forks
@pytest.mark.timeout(900)
def test_the_statuses_are_the_same(new_cgroup, capsys):
    forks.preload("benchexec")
    found = {}
    for name, cgroup, command in (
        ("benchexec", new_cgroup(owner=USER), stock),
        ("jobsup", new_cgroup(), lambda *arguments: forks.jobsup("benchexec", *arguments)),
    ):
        os.chown(folder := tempfile.mkdtemp(), USER, USER)
        steps = (
            entering(cgroup),
            lambda folder=folder: os.chdir(folder),
            lambda command=command: command(*write_definition(".", seconds=5)),
        )
        status, out, err = forks.Fork(*steps).wait()
        with capsys.disabled():
            print(f"\n{name}:{out}")
        assert status == 0, err
        runs = read_results(f"{folder}/results")[1]
        found[name] = {task: (run["status"], run["category"]) for task, run in runs.items()}
    assert {run["accounting"] for run in runs.values()} == {"jobsup sample"}
    assert found["jobsup"] == found["benchexec"]
    assert {"TIMEOUT", "OUT OF MEMORY", "true"} < {status for status, _ in found["jobsup"].values()}
