"""The processes of a keeper's job: reaping, signalling, stopping and killing them."""

import os
import signal
import sys
from collections.abc import Callable

assert sys.platform != "win32"

from .cgroup import JobCgroup
from .family import ChildEvents, kill_group, sweep

if sys.platform == "linux":
    from .meter import Meter as Meter
    from .meter import live_descendants
else:
    from .darwin import Meter as Meter
    from .darwin import live_descendants

# Stopping a tree that forks takes a round for each generation that was under way.
_MOST_ROUNDS = 20


def _send(pid: int, number: int) -> bool:
    """A negative pid is a group."""
    try:
        os.kill(pid, number)
    except OSError:
        return False
    return True


class Processes:
    __slots__ = ("_stopped", "events", "first", "has_children", "meter", "status")

    def __init__(self, first: int, meter: Meter | JobCgroup, events: ChildEvents) -> None:
        self.first = first
        self.meter = meter
        self.status: int | None = None
        """The first process's, once it has been reaped."""
        self.has_children = True
        self.events = events
        self._stopped: list[int] = []

    def are_gone(self) -> bool:
        if sys.platform != "linux" and not self.has_children:
            return not _send(-self.first, 0)
        return not self.has_children

    def count(self) -> int:
        self.reap()
        return len(self._living())

    def reap(self) -> bool:
        """Collect the dead, and say whether any child is left."""
        while True:
            try:
                pid, status, usage = os.wait4(-1, os.WNOHANG)
            except ChildProcessError:
                self.has_children = False
                return False
            if pid == 0:
                return True
            self.meter.add_exit(usage)
            if pid == self.first and self.status is None:
                self.status = status

    def warn(self, number: int, chosen: Callable[[int], bool] | None = None) -> None:
        """Send each process a signal. They are stopped meanwhile, so that none forks past it."""
        self.stop()
        for pid in filter(chosen, self._living()):
            _send(pid, number)
            self._stopped.append(pid)  # Also one that had stopped by itself.
        self.go_on()

    def stop(self) -> None:
        for _ in range(_MOST_ROUNDS):
            sent = set(self._stopped)
            running = [pid for pid, stopped in self._living().items() if not stopped]
            if sent.issuperset(running):
                return
            for pid in running:
                _send(pid, signal.SIGSTOP)
            self._stopped += [pid for pid in running if pid not in sent]

    def go_on(self) -> None:
        # Children first, or a shell in the job would see them stopped.
        while self._stopped:
            _send(self._stopped.pop(), signal.SIGCONT)

    def kill(self) -> None:
        """Return once all are dead and reaped, but for any that we may not kill."""
        if self.status is None:
            kill_group(self.first)
            # Most jobs end with this, and the sweep then has nothing to scan for.
            if _send(self.first, signal.SIGKILL):
                while self.reap() and self.status is None:
                    self.events.wait(1)
        elif sys.platform != "linux":
            kill_group(self.first)
        if self.has_children:
            sweep(self.events, self.reap)

    def _living(self) -> dict[int, bool]:
        try:
            found = live_descendants()
        except (OSError, MemoryError):
            found = {}
        # The group holds most of a job, and all that can be found of it without a subreaper.
        return found or ({} if self.are_gone() else {-self.first: False})
