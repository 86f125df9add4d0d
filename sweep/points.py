"""One point of the sweep: a scenario under one fault, and the checks that all scenarios share."""

import os
import pkgutil
import signal
import sys
import tempfile
import time
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import psutil
import typer

import jobsup
from jobsup.process.posix.keeper.family import adopt_orphans

from .scenarios import SCENARIOS
from .tracing import Fault, Tracer

HANG_SECONDS = 90
# The errors that a host gives for each call. The calls that change something are also killed at.
_ERRORS = {
    "openat": "ENOSPC EIO EMFILE ENOMEM KILL",
    "write pwrite64": "ENOSPC EIO KILL",
    "fsync fdatasync ftruncate unlink rename": "EIO KILL",
    "mkdir": "ENOSPC KILL",
    "read pread64 newfstatat getdents64 chdir": "EIO",
    "clone clone3 vfork": "EAGAIN ENOMEM KILL",
    "socket socketpair accept4 pipe2 eventfd2 signalfd4 epoll_create1": "EMFILE",
    "sendmsg sendto": "ENOMEM KILL",
    "wait4 kill": "KILL",
}
FAULTS = [
    Fault(call, error, lasts)
    for calls, errors in _ERRORS.items()
    for call in calls.split()
    for error in errors.split()
    for lasts in ([False] if error == "KILL" else [False, True])
]


def load_everything():
    skipped = ("windows", "darwin", "named_pipe", "cluster", "remote", "libraries", "benchexec")
    for module in pkgutil.walk_packages(jobsup.__path__, "jobsup."):
        if not any(word in module.name for word in (*skipped, "__main__")):
            import_module(module.name)
    for module in pkgutil.walk_packages(typer.__path__, "typer."):
        with suppress(ImportError, AssertionError):  # Some are for Windows.
            import_module(module.name.replace("__main__", "main"))
    commands = ("run", "serve_queue", "saturnd", "why3", "parallel.running", "timeout_line")
    for name in ("app", "serving", *commands):
        import_module(f"jobsup.cli.{name}")


def _survivors():
    """We are a subreaper, so these are all that the scenario has started and that still live."""
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    return psutil.Process().children(recursive=True)


def _hang(*_):
    raise AssertionError("it hangs")


def _check_what_is_left(folder):
    while _survivors():
        time.sleep(0.01)
    for path in folder.glob("*.stderr"):
        said = path.read_text(errors="replace")
        assert "Traceback" not in said and "Exception ignored" not in said, "a traceback"


def try_point(scenario, fault):
    """What `Tracer.finish` says of the run, and the problem with it, if there is one."""
    adopt_orphans()
    signal.signal(signal.SIGALRM, _hang)
    with tempfile.TemporaryDirectory(prefix="sweep-") as name:
        os.chdir(folder := Path(name))
        os.environ.update(XDG_RUNTIME_DIR=name, XDG_STATE_HOME=name)
        tracer, problem = Tracer(fault, folder), None
        signal.alarm(HANG_SECONDS)
        try:
            SCENARIOS[scenario](tracer)
            tracer.finish()
            _check_what_is_left(folder)
        except Exception:
            said = "".join(
                each.read_text(errors="replace") for each in sorted(folder.glob("*.stderr"))
            )
            left = [each.name() for each in _survivors() if each.is_running()]
            problem = f"{traceback.format_exc(-2)}still running: {left}\n{said[-3000:]}"
        finally:
            signal.alarm(0)
            outcome = tracer.finish()
            while survivors := _survivors():
                for process in survivors:
                    with suppress(psutil.Error):
                        process.kill()
            os.chdir(sys.prefix)
    return outcome, problem if outcome != "left out" else None
