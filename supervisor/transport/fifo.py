"""Making and opening FIFOs without ever blocking the event loop."""

import errno
import os
import stat
import sys
from pathlib import Path

import trio

from ..errors import InputError

assert sys.platform != "win32"

# Nothing signals that a FIFO has gained a reader, so a writer has to keep trying.
_FIRST_RETRY_SECONDS = 0.0005
_SLOWEST_RETRY_SECONDS = 0.05


def make_fifo(path: Path) -> None:
    """Make a FIFO private to the user, or keep the one that is there. Refuse anything else."""
    try:
        os.mkfifo(path, 0o600)
    except FileExistsError:
        found = os.lstat(path)
        if not stat.S_ISFIFO(found.st_mode) or found.st_uid != os.geteuid():
            raise InputError(f"{path} exists and is not a FIFO of yours; move it away") from None
        os.chmod(path, 0o600)
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}") from None


def open_reader(path: Path) -> int:
    """A non-blocking read end. It first turns readable once a writer has written or left."""
    return os.open(path, os.O_RDONLY | os.O_NONBLOCK)


def try_open_writer(path: Path) -> int | None:
    """A non-blocking write end, or None while the FIFO has no reader."""
    try:
        return os.open(path, os.O_WRONLY | os.O_NONBLOCK)
    except OSError as error:
        if error.errno == errno.ENXIO:
            return None
        raise


async def open_writer(path: Path) -> int:
    """Wait for a reader. The caller sets the deadline."""
    pause = _FIRST_RETRY_SECONDS
    while (fd := try_open_writer(path)) is None:
        await trio.sleep(pause)
        pause = min(pause * 1.5, _SLOWEST_RETRY_SECONDS)
    return fd
