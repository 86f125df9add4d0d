"""Running jobsup on a host in trouble: as a plain user under rlimits, or on a small disk."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from tests.support import JOBSUP, PATIENCE, jobsup, missing, require

PYTHON = [sys.executable, "-I", "-S", "-c"]
SPIN = "import time\nend = time.process_time() + {}\nwhile time.process_time() < end: pass"


def records(stdout):
    return [json.loads(line) for line in stdout.splitlines()]


def run_one(*arguments, **options):
    """The record of a batch's one job, and what the batch wrote to stderr."""
    done = jobsup("run", "--json", *arguments, **options)
    [record] = records(done.stdout)
    return record, done.stderr.decode()


def _tasks_of(user):
    count = 0
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            count += process.num_threads() * (process.uids().real == user)
    return count


@contextmanager
def plain_user(processes=None):
    """Yields the words that run a command as someone who is not root, with room for `processes`.

    Root becomes a user that nothing else runs as, who may still read the interpreter's files.
    """
    require("setpriv", "prlimit")
    with tempfile.TemporaryDirectory(dir="/tmp") as home:
        os.mkdir(f"{home}/home", 0o700)
        user, words = os.getuid(), []
        if not user:
            user = 3_000_000 + os.getpid()
            for folder in (home, f"{home}/home"):
                os.chown(folder, user, user)
            caps = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
            words = ["setpriv", f"--reuid={user}", f"--regid={user}", "--clear-groups", *caps]
        elif processes and os.environ.get("PYTEST_XDIST_WORKER"):
            pytest.skip("other tests' processes count against this user's limit; use -n0")
        if processes:
            words += ["prlimit", f"--nproc={_tasks_of(user) + processes}"]
        variables = (
            f"{name}={home}/home" for name in ("HOME", "XDG_RUNTIME_DIR", "XDG_STATE_HOME")
        )
        yield [*words, "env", "-C", home, *variables]


def run_under(words, *arguments):
    argv = [*words, *JOBSUP, "run", "--json", *map(str, arguments)]
    return subprocess.run(argv, stdin=subprocess.DEVNULL, capture_output=True, timeout=4 * PATIENCE)


@contextmanager
def small_disk(folder, size):
    """Yields the words that run a command which sees a tmpfs at `folder`, and a path to that."""
    require("unshare", "nsenter")
    folder.mkdir()
    script = f"mount -t tmpfs -o size={size},mode=700 none '{folder}' && echo ready && exec cat"
    spaces = ["--mount"] + ["--user"] * bool(os.getuid())
    argv = ["unshare", *spaces, *["--map-root-user"] * bool(os.getuid()), "sh", "-c", script]
    with subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            missing("a mount namespace cannot be made")
        words = ["nsenter", "-t", str(holder.pid), *spaces, "--preserve-credentials"]
        yield words, Path(f"/proc/{holder.pid}/root{folder}")


def fill(path):
    with suppress(OSError), open(path, "wb", buffering=0) as file:
        for _ in range(10_000):
            file.write(bytes(4096))
