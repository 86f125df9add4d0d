"""Submissions in Python, run by our own interpreter but outside its virtual environment."""

import os
import sys

from .language import Command, Language, installed_command


def _python(*arguments: str) -> Command:
    program = os.path.realpath(getattr(sys, "_base_executable", sys.executable))
    return installed_command(program, "-I", "-B", "-X", "utf8", *arguments)


PYTHON = Language(
    name="Python",
    extensions=(".py",),
    source_name="solution.py",
    skeleton={"skeleton.py": "skeleton.py.j2"},
    compile=lambda: _python("-S", "-m", "py_compile", "solution.py"),
    products=("*.py",),
    run=lambda build, _: _python(str(build / "skeleton.py")),
    integers=None,
)
