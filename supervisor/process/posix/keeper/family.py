"""Finding and killing the children of this process, adopted ones included."""

import os
import select
import signal
import struct
import sys
from collections.abc import Callable, Container

from . import procfs

assert sys.platform != "win32"

SHUTDOWN_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT)
"""What a service manager, a shutdown or pkill sends to every process at once."""
CHILD_PAUSED = 0
"""Stands for a SIGCHLD which says that a child was stopped or continued."""
shared_sessions: set[int] = set()
"""Those that a job shares with its caller. No process group in them is killed as a whole."""

_SIGNAL_INFO = struct.Struct("=I4xi116x")  # signalfd_siginfo: the signal, and its code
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


def children() -> list[int]:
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
        # The session first: a process can leave a shared one, but never come back to it.
        is_shared = bool(shared_sessions) and os.getsid(child) in shared_sessions
        group = os.getpgid(child)
        os.kill(child, signal.SIGKILL)
    except OSError:
        return False
    if group != os.getpgrp() and not is_shared:
        kill_group(group)
    return True


class ChildEvents:
    """A descriptor that turns readable when a child changes state, or one of `others` arrives."""

    def __init__(self, others: tuple[int, ...] = ()) -> None:
        self.seen: set[int] = set()
        """The signals that `clear` has taken, and CHILD_PAUSED. The owner empties it."""
        numbers = (signal.SIGCHLD, *others)
        if sys.platform == "linux":
            # A signalfd, since a handler would interrupt `poll` and run Python code for each job.
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
            mask = (ctypes.c_ulong * 32)(sum(1 << number - 1 for number in numbers))
            self._ends = [libc.signalfd(-1, mask, os.O_CLOEXEC)]
            if self._ends[0] < 0:
                raise OSError(ctypes.get_errno(), "cannot make a signalfd")
        else:
            self._ends = [*os.pipe()]
            os.set_blocking(self._ends[1], False)
            for number in numbers:
                signal.signal(number, lambda *_: None)
            signal.set_wakeup_fd(self._ends[1], warn_on_full_buffer=False)
        self.fd = self._ends[0]
        self._poll = select.poll()
        self._poll.register(self.fd, select.POLLIN)

    def clear(self) -> None:
        data = os.read(self.fd, 1024)
        if sys.platform == "linux":
            for number, code in _SIGNAL_INFO.iter_unpack(data):
                paused = number == signal.SIGCHLD and code in (os.CLD_STOPPED, os.CLD_CONTINUED)
                self.seen.add(CHILD_PAUSED if paused else number)
        else:
            self.seen.update(data)

    def wait(self, seconds: float) -> None:
        if self._poll.poll(seconds * 1000):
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
            if not sum(_kill(child) for child in children() if child not in spare):
                return
        except (OSError, MemoryError):
            pass  # /proc cannot be read for now.
        events.wait(_RECHECK_SECONDS)
