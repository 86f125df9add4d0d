"""Finding and killing the children of this process, adopted ones included."""

import os
import select
import signal
import sys
from collections.abc import Callable, Container

from . import procfs

assert sys.platform != "win32"

_PR_SET_CHILD_SUBREAPER = 36
# SIGCHLD ends the wait; this only covers a process adopted without one.
_RECHECK_SECONDS = 0.05

if sys.platform == "linux":
    import ctypes

    libc = ctypes.CDLL(None, use_errno=True)

    def adopt_orphans() -> None:
        """Become the parent of every descendant whose own parent dies."""
        if libc.prctl(_PR_SET_CHILD_SUBREAPER, ctypes.c_ulong(1), 0, 0, 0):
            raise OSError(ctypes.get_errno(), "cannot become a child subreaper")

else:

    def adopt_orphans() -> None:
        """There is no subreaper here: only process groups hold a job together."""


def _children() -> list[int]:
    """Newest first, which catches a process that keeps forking and exiting."""
    return procfs.children()[::-1] if sys.platform == "linux" else []


def kill_group(group: int) -> None:
    try:
        os.killpg(group, signal.SIGKILL)
    except OSError:
        pass


def _kill(child: int) -> bool:
    """Kill a child and its group. Until we reap it, its pid cannot pass to another process."""
    try:
        group = os.getpgid(child)
        os.kill(child, signal.SIGKILL)
    except OSError:
        return False
    if group != os.getpgrp():
        kill_group(group)
    return True


class ChildEvents:
    """A descriptor that turns readable when a child changes state."""

    def __init__(self) -> None:
        if sys.platform == "linux":
            # A signalfd, since a handler would interrupt `poll` and run Python code for each job.
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD])
            mask = (ctypes.c_ulong * 32)(1 << signal.SIGCHLD - 1)
            self._ends = [libc.signalfd(-1, mask, os.O_CLOEXEC)]
            if self._ends[0] < 0:
                raise OSError(ctypes.get_errno(), "cannot make a signalfd")
        else:
            self._ends = [*os.pipe()]
            os.set_blocking(self._ends[1], False)
            signal.signal(signal.SIGCHLD, lambda *_: None)
            signal.set_wakeup_fd(self._ends[1], warn_on_full_buffer=False)
        self.fd = self._ends[0]

    def clear(self) -> None:
        os.read(self.fd, 256)

    def wait(self, seconds: float) -> None:
        poll = select.poll()
        poll.register(self.fd, select.POLLIN)
        if poll.poll(seconds * 1000):
            self.clear()

    def close(self) -> None:
        signal.set_wakeup_fd(-1)
        for fd in self._ends:
            os.close(fd)


def sweep(events: ChildEvents, reap: Callable[[], bool], spare: Container[int] = ()) -> None:
    """Kill children not in `spare`, generation by generation, until none can be killed.

    `reap` collects the dead and says whether any child is left. Only a process that changed
    its user, as under sudo, can survive this.
    """
    while reap():
        try:
            if not sum(_kill(child) for child in _children() if child not in spare):
                return
        except (OSError, MemoryError):
            pass  # /proc cannot be read for now.
        events.wait(_RECHECK_SECONDS)
