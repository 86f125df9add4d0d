"""What tests share: outside programs, real jobsup processes, and looking for survivors."""

import os
import shutil
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
import trio

ROOT = Path(__file__).parent.parent
JOBSUP = [sys.executable, "-m", "jobsup"]
# Generous, since it bounds only how long a failing test takes.
PATIENCE = 30


def missing(reason):
    """Skip the test, except in CI, where everything must be installed."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def require(*programs):
    """The path of the first program, once all are known to be there."""
    for program in programs:
        if not shutil.which(program):
            missing(f"{program} is not installed")
    return shutil.which(programs[0])


def jobsup(*arguments, **options):
    """Run the command to its end, with its output captured as bytes."""
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    options.setdefault("timeout", 4 * PATIENCE)
    return subprocess.run([*JOBSUP, *map(str, arguments)], capture_output=True, **options)


@contextmanager
def background(argv, **options):
    """A process that is ended, by SIGTERM if that is enough, when the block is left."""
    options.setdefault("stdin", subprocess.DEVNULL)
    with subprocess.Popen([*map(str, argv)], **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(PATIENCE)
            finally:
                process.kill()


def wait_until(condition, seconds=PATIENCE):
    """For what gives no event to wait on, such as another process's files."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never became true"
        time.sleep(0.01)
    return value


async def eventually(condition, seconds=PATIENCE):
    """`wait_until` for Trio tests."""
    with trio.fail_after(seconds):
        while not (value := condition()):
            await trio.sleep(0.01)
    return value


def started(handle):
    """Whether a job of the library has left the queue."""
    return not repr(handle).endswith(" queued>")


class Marker:
    """A unique argument, by which a test finds the processes that it caused."""

    def __init__(self):
        # Also a valid duration, so that `sleep` can carry it, and ends by itself.
        self.text = f"99.{uuid.uuid4().int % 10**15:015}"

    def __str__(self):
        return self.text

    def processes(self):
        """Live processes that have the marker as a whole argument."""
        found = []
        for pid in psutil.pids():
            with suppress(psutil.Error):
                process = psutil.Process(pid)
                if self.text in process.cmdline():
                    found.append(process)
        return found

    def sleepers(self):
        """Those of `processes` that are `sleep MARKER`, and so not a jobsup that was given it."""
        found = []
        for process in self.processes():
            with suppress(psutil.Error):
                if process.name() == "sleep":
                    found.append(process)
        return found


def copy_source(copy):
    """To build a package from, since building writes into the tree."""
    for name in ("supervisor", "cli"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy
