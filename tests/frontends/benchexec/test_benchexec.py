"""`jobsup benchexec`, with BenchExec's own tool modules and table-generator."""

import os
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import psutil
import pytest

from tests.frontends.benchexec.definition import read_results, write_definition
from tests.support import JOBSUP, PATIENCE, background, jobsup, require, wait_until

# Each task is a shell script, whose last line of output is its status.
TOOL = """
from benchexec.tools.template import BaseTool2

class Tool(BaseTool2):
    def name(self): return "sh"
    def executable(self, locator): return "/bin/sh"
    def environment(self, executable): return {"newEnv": {"WISH": "granted"}}
    def determine_result(self, run): return run.output[-1]
"""


@pytest.fixture(autouse=True)
def in_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scripts(attributes="", inside="", **tasks):
    Path("shell_tool.py").write_text(TOOL)
    for name, script in tasks.items():
        Path(f"{name}.sh").write_text(script)
    Path("b.xml").write_text(
        f'<benchmark tool="local.shell_tool" {attributes}>{inside}<rundefinition/>'
        "<tasks><include>*.sh</include></tasks></benchmark>"
    )
    os.symlink(".", "local")  # `python -m` finds modules in the working directory.


def test_z3_on_task_files_and_table_generators_page():
    require("z3")
    done = jobsup("benchexec", "--accounting=sample", *write_definition("."))
    assert done.returncode == 0, done.stderr
    roots, runs = read_results("results")
    assert {name: (run["status"], run["category"]) for name, run in runs.items()} == {
        "sat": ("true", "correct"),
        "unsat": ("false", "correct"),
        "mislabelled": ("false", "wrong"),
        "broken": ("ERROR (1)", "error"),
        "slow": ("TIMEOUT", "error"),
        "large": ("OUT OF MEMORY", "error"),
    }
    assert {run["accounting"] for run in runs.values()} == {"jobsup sample"}
    assert "jobsup" in roots[0].get("generator")
    with zipfile.ZipFile(next(Path("results").glob("small.*.zip"))) as logs:
        log = logs.read(next(name for name in logs.namelist() if "/unsat" in name)).decode()
    assert log.endswith("z3 unsat.smt2\n\n\n" + "-" * 80 + "\n\n\nunsat\n")
    generator = [Path(sys.executable).with_name("table-generator"), "-f", "html", "-o", "page"]
    subprocess.run([*generator, next(Path("results").glob("small.*.bz2"))], check=True)
    assert "jobsup sample" in next(Path("page").glob("*.html")).read_text()


def test_cores_the_soft_limit_the_environment_and_a_failing_module():
    scripts(
        'timelimit="1s" hardtimelimit="30s" cpuCores="1"',
        cores="echo $(nproc) $WISH $(ls -A $HOME)",
        soft="trap 'echo warned; exit' TERM; while :; do :; done",
        long="seq 100000; echo end >&2",
        mute="",
    )
    done = jobsup("benchexec", "--maxLogfileSize=10kB", "b.xml")
    [root], runs = read_results("results")
    statuses = {name: run.get("status") for name, run in runs.items()}
    assert statuses == {
        "cores": "1 granted",
        "soft": "TIMEOUT (warned)",
        "long": "end",
        "mute": None,
    }
    assert (done.returncode, root.get("error")) == (3, "incomplete")
    with zipfile.ZipFile(next(Path("results").glob("*.zip"))) as logs:
        assert max(each.file_size for each in logs.infolist()) < 11_000


def test_ctrl_c_ends_the_parallel_runs_and_keeps_the_finished_ones():
    waiting = "setsid sleep 60 & echo $! >$0.new; mv $0.new $0.pid; wait"
    scripts(a="echo done", b=waiting, c=waiting, d="echo done")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with background([*JOBSUP, "benchexec", "-N", "2", "b.xml"], **pipes) as process:
        wait_until(lambda: len([*Path().glob("*.pid")]) == 2)
        sleepers = [psutil.Process(int(path.read_text())) for path in Path().glob("*.pid")]
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130
    assert not any(each.is_running() for each in sleepers)
    [root], runs = read_results("results")
    assert [runs[name].get("status") for name in "abcd"] == ["done", None, None, None]
    assert root.get("error") == "interrupted"


@pytest.mark.parametrize(
    ("options", "inside", "named"),
    [
        (["--read-only-dir", "/"], "", "--read-only-dir"),
        ([], "<resultfiles>*.graphml</resultfiles>", "<resultfiles>"),
        (["-c", "9999"], "", "cpuCores"),
    ],
)
def test_what_it_cannot_honour_is_refused_by_name(options, inside, named):
    scripts(inside=inside, a="echo done")
    done = jobsup("benchexec", *options, "b.xml")
    assert (done.returncode, named in done.stderr.decode()) == (2, True)
    assert not Path("results").exists()
