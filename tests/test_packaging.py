"""Installed outside the checkout, jobsup runs, is whole, and adds one top-level name."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.manual import run_page
from tests.support import ROOT, copy_source, require

pytestmark = pytest.mark.slow

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.fixture
def source(tmp_path):
    return copy_source(tmp_path / "source")


def wheel(source):
    subprocess.run([*PIP, "wheel", *OFFLINE, "-w", source.parent, source], check=True)
    return next(source.parent.glob("*.whl"))


def git_url(source):
    git = [require("git"), "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "Test"]):
        subprocess.run([*git, *arguments], check=True)
    return f"git+{source.as_uri()}"


def files(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("package", [wheel, git_url])
def test_an_install_from(package, source, tmp_path):
    venv.create(home := tmp_path / "venv", symlinks=True)
    [site] = home.glob("lib/*/site-packages")
    before = {*os.listdir(home / "bin")}
    expected = files(source / "supervisor") | {"cli" / path for path in files(source / "cli")}
    wanted = package(source)
    # This brings the dependencies and the build tools, but not the editable install.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    install = [home / "bin/python", *PIP[1:], "install", "--ignore-installed", *OFFLINE, wanted]
    subprocess.run(install, check=True)
    shutil.rmtree(source)
    assert [path.name for path in site.iterdir() if not path.suffix] == ["jobsup"]
    programs = {*os.listdir(home / "bin")} - before
    assert programs == {"cassini", "jobsup", "jobsup-cc", "jobsup-parallel", "jobsup-xsnap-worker"}
    assert {path for path in files(site / "jobsup") if path.suffix != ".pyc"} == expected

    def run(*arguments):
        done = subprocess.run([home / "bin/jobsup", *arguments], cwd=tmp_path, capture_output=True)
        return [json.loads(line) for line in done.stdout.splitlines()]

    batch = run("run", "--json", "-k", "--", "{}", ":::", "true", "false")
    assert [each["verdict"] for each in batch] == ["ok", "failed"]
    require("why3", "z3")
    [solved] = run("bench", "--json", "--tool=z3=z3 {}", ROOT / "examples/solvers/swap.smt2")
    assert solved["outcome"] == "solved"
    assert '"hits": 1' in run_page("docs/first-proof.md", tmp_path, home / "bin")
    assert str(home) in (tmp_path / "lib/why3server").read_text()
