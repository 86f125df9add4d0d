"""Jobs get the caller's environment, whatever Python does to its own."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import jobsup, require

LOCALES = [{}, {"LANG": "C"}, {"LC_CTYPE": "POSIX"}, {"LC_CTYPE": "C.UTF-8"}, {"LC_ALL": "C"}]


@pytest.mark.parametrize("locale", LOCALES, ids=str)
def test_a_job_gets_exactly_the_callers_variables(locale, tmp_path):
    env = {"PATH": "/usr/bin:/bin", "XDG_RUNTIME_DIR": str(tmp_path), **locale}
    lines = jobsup("run", "env", env=env).stdout.decode().splitlines()
    assert dict(line.split("=") for line in lines) == env


def test_the_compiler_wrapper_keeps_the_c_locales_diagnostics(tmp_path):
    require("gcc")
    (tmp_path / "a.c").write_text("int a = b;\n")
    options = {"cwd": tmp_path, "env": {"PATH": "/usr/bin:/bin"}, "capture_output": True}
    command = ["gcc", "-fsyntax-only", "a.c"]
    wrapped = subprocess.run([Path(sys.executable).with_name("jobsup-cc"), *command], **options)
    assert b"'b'" in wrapped.stderr
    assert wrapped.stderr == subprocess.run(command, **options).stderr
