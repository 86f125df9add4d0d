"""Installed outside the checkout, jobsup runs, is whole, and adds one top-level name."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

from tests.support import ROOT, require

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.fixture
def source(tmp_path):
    """A copy, since building writes into the tree."""
    copy = tmp_path / "source"
    for name in ("supervisor", "cli"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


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
    site = tmp_path / "site"
    expected = files(source / "supervisor") | {"cli" / path for path in files(source / "cli")}
    install = [*PIP, "install", *OFFLINE, "--no-compile", "--target", site, package(source)]
    subprocess.run(install, check=True)
    shutil.rmtree(source)
    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == {
        "bin",
        "jobsup",
    }
    assert sorted(os.listdir(site / "bin")) == [
        "cassini",
        "jobsup",
        "jobsup-cc",
        "jobsup-xsnap-worker",
    ]
    assert files(site / "jobsup") == expected
    # -S hides the editable install, and the second path brings back the dependencies.
    env = os.environ | {"PYTHONPATH": f"{site}:{sysconfig.get_path('purelib')}"}
    argv = [sys.executable, "-S", site / "bin/jobsup", "run", "--json", "-k", "--", "{}", ":::"]
    run = subprocess.run([*argv, "true", "false"], env=env, cwd=tmp_path, capture_output=True)
    assert [json.loads(line)["verdict"] for line in run.stdout.splitlines()] == ["ok", "failed"]
