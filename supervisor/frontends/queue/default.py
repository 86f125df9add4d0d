"""The queue that commands mean when they name none: where it is, and starting it."""

import os
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from ...base.files import default_state, exclusive_lock, private_directory
from ...control.blocking import NotRunning, ask, connect, running
from ...errors import InputError, JobsupError

JOURNAL = "queue.sqlite"
LOG = "server.log"
_PATIENCE_SECONDS = 120
_RETRY_SECONDS = 0.02


def default_directory() -> Path:
    return Path(default_state("queue"))


def queue_directory(control: str | None) -> Path:
    """That of the running queue, or else the default one."""
    try:
        with connect(control, offering="submit") as connection:
            return Path(connection.ask("directory")["directory"])
    except NotRunning:
        if control is not None:
            raise
    if not (directory := default_directory()).is_dir():
        raise InputError(
            f"no queue is running, and there is none in {directory}; name a run directory"
        )
    return directory


def server_of(directory: Path, control: str | None) -> str | None:
    """The address of the running queue that keeps its jobs there."""
    with suppress(JobsupError):  # What has been stored can be read without it.
        for path in running("directory", control):
            kept = ask(path, "directory", {})["directory"]
            if os.path.realpath(kept) == os.path.realpath(directory):
                return path
    return None


def start_queue(control: str | None) -> str | None:
    """Return once a queue answers. If we were the one to start it, say how to find it."""
    from ...process.detached import start_detached

    private_directory(directory := default_directory())
    deadline = time.monotonic() + _PATIENCE_SECONDS
    with ExitStack() as stack:
        while True:
            try:
                busy = f"another jobsup is still starting the queue in {directory}"
                stack.enter_context(exclusive_lock(directory / "start-lock", busy))
                break
            except InputError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(_RETRY_SECONDS)
        if running("submit", control):
            return None
        argv = [sys.executable, "-P", "-m", "jobsup", "serve", "queue", f"--state={directory}"]
        if control and control != "queue":  # By that name it is found where it listens anyway.
            argv.append(f"--control={os.path.abspath(control)}")
        server = start_detached(argv, directory / LOG)
        while not running("submit", control):
            if server.poll() is not None:
                lines = (directory / LOG).read_text(errors="replace").splitlines()
                cause = lines[-1].removeprefix("jobsup: ") if lines else "it gave no cause"
                raise JobsupError(f"the queue did not start: {cause}")
            if time.monotonic() > deadline:
                server.terminate()
                raise JobsupError(f"the queue did not answer in time; see {directory / LOG}")
            time.sleep(_RETRY_SECONDS)
    return f"started the queue as pid {server.pid}; it logs to {directory / LOG}"
