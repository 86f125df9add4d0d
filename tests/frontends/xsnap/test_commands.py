"""`jobsup xsnap install` and `jobsup xsnap eval`."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from tests.frontends.xsnap.parents import ON_THE_ENGINE, RUNAWAY
from tests.support import JOBSUP, background, jobsup

pytestmark = ON_THE_ENGINE


@pytest.fixture
def empty_cache(tmp_path):
    """An environment in which no worker has been built."""
    env = {name: value for name, value in os.environ.items() if name != "JOBSUP_XSNAP_WORKER"}
    (tmp_path / "a temp").mkdir()
    return env | {"XDG_CACHE_HOME": str(tmp_path / "a cache"), "TMPDIR": str(tmp_path / "a temp")}


def script(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return str(path)


def test_racing_installs_build_once_and_a_later_one_needs_no_tools(empty_cache, tmp_path):
    # The real npm and make, and a compiler that is quick. The `engine` fixture has the real one.
    compiler = script(tmp_path / "quick", 'for last; do :; done; echo built > "$last"')
    options = {"env": empty_cache | {"CC": compiler}, "stdout": subprocess.PIPE, "text": True}
    argv = [*JOBSUP, "xsnap", "install"]
    with (
        background(argv, stderr=subprocess.STDOUT, **options) as first,
        background(argv, stderr=subprocess.STDOUT, **options) as second,
    ):
        outputs = [each.communicate()[0] for each in (first, second)]
    [path] = {output.splitlines()[-1] for output in outputs}
    assert Path(path).read_text() == "built\n"
    assert "".join(outputs).count("Fetching") == 1
    assert re.search(r"Compiling (\d+)/\1\n", "".join(outputs))
    assert not list((tmp_path / "a temp").glob("jobsup*"))
    again = jobsup("xsnap", "install", env=empty_cache | {"PATH": ""}, text=True)
    assert (again.stdout, again.stderr) == (path + "\n", "")


def test_missing_tools_are_named(empty_cache, tmp_path):
    script(tmp_path / "make", "")
    done = jobsup("xsnap", "install", env=empty_cache | {"PATH": str(tmp_path), "CC": ""})
    assert done.returncode == 2
    assert done.stderr.endswith(b"PATH: npm, a C compiler (cc, gcc, clang)\n")


@pytest.mark.parametrize(
    ("npm", "said"),
    [("echo other > agoric-xsnap-0.15.0.tgz", b"digest"), ("echo offline >&2; exit 1", b"offline")],
)
def test_a_wrong_or_missing_package_builds_nothing(empty_cache, tmp_path, npm, said):
    script(tmp_path / "npm", npm)
    done = jobsup("xsnap", "install", env=empty_cache | {"PATH": f"{tmp_path}:{os.defpath}"})
    assert (done.returncode, done.stdout) == (3, b"")
    assert said in done.stderr
    assert not list(tmp_path.rglob("xsnap-worker"))


def test_another_worker_can_be_named(empty_cache, engine):
    assert b"jobsup xsnap install" in jobsup("xsnap", "eval", "-e", "1", env=empty_cache).stderr
    named = empty_cache | {"JOBSUP_XSNAP_WORKER": engine}
    assert jobsup("xsnap", "eval", "-e", "6 * 7", env=named).stdout == b"42\n"
    done = jobsup("xsnap", "install", "--worker", "absent", env=named)
    assert done.returncode == 2
    assert b'"absent", which is not an executable' in done.stderr


def test_eval_prints_the_value_and_the_meter_and_carries_state(tmp_path):
    file, saved = tmp_path / "first.js", tmp_path / "saved"
    file.write_text("var kept = {word: 'é😀 100%s'}; print('hi'); kept.word // end", "utf-16")
    done = jobsup("xsnap", "eval", file, "-w", saved)
    assert (done.returncode, done.stdout.decode()) == (0, "hi\né😀 100%s\n")
    assert re.fullmatch(rb"compute [1-9]\d*, allocate [\d.]+M, heap count \d+\n", done.stderr)
    done = jobsup("xsnap", "eval", "-r", saved, "-", input=b"(async () => [await kept])()")
    assert done.stdout.decode() == '[{"word":"é😀 100%s"}]\n'


@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        (["-e", "Promise.reject(Error('no'))"], 1, b"Error: no"),
        (["-e", "1 +"], 1, b"SyntaxError"),
        (["-e", RUNAWAY, "--wall", "0.1"], 17, b"wall limit"),
        (["1 + 1"], 2, b"for an expression, use -e"),
    ],
)
def test_eval_fails_in_one_line_and_writes_no_snapshot(arguments, status, said, tmp_path):
    done = jobsup("xsnap", "eval", *arguments, "-w", tmp_path / "saved")
    [line] = done.stderr.splitlines()
    assert (done.returncode, os.listdir(tmp_path)) == (status, [])
    assert said in line
