"""Telling, without a cgroup, that the kernel's OOM killer ended a job.

The kernel counts its kills, and does not tell a plain user whom they hit. So a job is taken for a
victim if it died of a SIGKILL that was not ours, and the count rose while it ran.
"""

import signal
import sys

assert sys.platform != "win32"

from .procfs import number_after

# Wait statuses: of the victim, and of a shell that reports it.
_KILLED = (signal.SIGKILL, (128 + signal.SIGKILL) << 8)
# Reading the count for each of many short jobs would slow them.
_FRESH_SECONDS = 1


class OomKills:
    def __init__(self, counter: bytes) -> None:
        self._counter = counter
        self._before: int | None = None
        self.stale_at = 0.0
        """From this time, a job that starts needs a `refresh`."""

    def refresh(self, now: float) -> None:
        self._before, self.stale_at = self._read(), now + _FRESH_SECONDS

    def explain(self, status: int | None) -> bool:
        if status not in _KILLED or self._before is None:
            return False
        self.stale_at = 0
        return (self._read() or 0) > self._before

    def _read(self) -> int | None:
        try:
            with open(self._counter, "rb", buffering=0) as file:
                return number_after(b"oom_kill ", file.readall())
        except (OSError, MemoryError):
            return None
