"""Finding an evaluator's working directory, which the protocol does not send."""

import os
from contextlib import suppress
from pathlib import Path

import psutil


def peer_directory(fifo: Path) -> Path | None:
    """The directory of another process that has `fifo` open, where /proc shows it. It blocks."""
    # Newest first, which is where an evaluator usually is.
    for pid in reversed(psutil.pids()):
        if pid == os.getpid():
            continue
        with suppress(OSError):
            for fd in os.listdir(f"/proc/{pid}/fd"):
                with suppress(OSError):
                    if os.readlink(f"/proc/{pid}/fd/{fd}") == str(fifo):
                        return Path(os.readlink(f"/proc/{pid}/cwd"))
    return None
