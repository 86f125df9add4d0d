"""`jobsup timeout`: what it adds to a command, from an ordinary install."""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support import copy_source

from .measure import Row, side_by_side, timed


def install(folder):
    """An editable install slows every start of Python, and so would flatter the ratio."""
    source = copy_source(folder / "source")
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index"]
    build = ["wheel", *offline, "--no-build-isolation", "--wheel-dir", folder, source]
    subprocess.run([*pip, *build], check=True)
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    python = folder / "venv/bin/python"
    subprocess.run([python, *pip[1:], "install", *offline, *folder.glob("*.whl")], check=True)
    return python


def run():
    with tempfile.TemporaryDirectory() as folder:
        python = install(Path(folder))
        jobsup = python.with_name("jobsup")
        plain, limited, bare = side_by_side(
            lambda: timed([jobsup, "timeout", "5", "true"]),
            lambda: timed([jobsup, "timeout", "--memory", "1G", "5", "true"]),
            lambda: timed([python, "-c", "pass"]),
            rounds=41,
        )
    for what, seconds, target in (("5 true", plain, 5), ("--memory 1G 5 true", limited, None)):
        detail = f"{1000 * seconds:.0f} ms, {1000 * bare:.0f} ms"
        what = f"jobsup timeout {what} / python -c pass"
        yield Row(what, seconds / bare, at_most=target, detail=detail)
