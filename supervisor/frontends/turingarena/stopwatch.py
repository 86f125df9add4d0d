"""A job's elapsed time as it would be on one core of its own: its CPU time plus its time asleep.

So it leaves out the time in which the job waits for a core, and in which we are slow or stopped.
"""

import os
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace

from ...core.accepted import AcceptedJob
from ...job import Result, Verdict
from ...process.interface import Usage
from ...process.posix.keeper.procfs import list_proc, read_proc, stat_fields
from ...runtime.awake import STEP_SECONDS, wait_awake

_SHORTEST_STEP = 0.005
_STEPS_IN_A_LIMIT = 20
# Waits for the keeper count beyond this many seconds, or a loop of forks would never end.
_MOST_EXCUSED = 20.0


def _waits_for_keeper(cwd: str) -> bool:
    """Whether a thread in `cwd` awaits the keeper's answer, as each fork does, or just had it."""
    for pid in filter(str.isdigit, list_proc("")):
        with suppress(OSError):
            if os.readlink(f"/proc/{pid}/cwd") == cwd:
                for task in (f"{pid}/task/{thread}" for thread in list_proc(f"{pid}/task")):
                    if b"seccomp" in read_proc(f"{task}/wchan") or b"R" in stat_fields(task)[:1]:
                        return True
    return False


class Stopwatch:
    """After each step of waiting it looks at the job, and counts the step if the job is asleep."""

    def __init__(
        self, accepted: AcceptedJob, limit: float, waits_for_us: Callable[[], bool]
    ) -> None:
        """`waits_for_us` tells whether the next move is not the job's, so that it may sleep."""
        self._accepted = accepted
        self._step = min(max(limit / _STEPS_IN_A_LIMIT, _SHORTEST_STEP), STEP_SECONDS)
        self._waits_for_us = waits_for_us
        self.user_seconds = 0.0
        """The CPU time outside the kernel, as of the last look."""
        self._system = self._cpu = self.asleep_seconds = self._excused = self._in_step = 0.0

    @property
    def seconds(self) -> float:
        return self._cpu + self.asleep_seconds - min(self._excused, _MOST_EXCUSED)

    def add_wait(self, seconds: float) -> bool:
        """Count a wait that did without `wait`. True means that a look at the job is due."""
        self._in_step += seconds
        return self._in_step >= self._step

    async def measure(self) -> Usage:
        usage = await self._accepted.usage()
        self._cpu, self._system = usage.cpu_seconds, max(self._system, usage.system_seconds)
        self.user_seconds = self._cpu - self._system
        return usage

    async def wait(self, action: Callable[[], Awaitable[object]], until: float) -> bool:
        """Whether `action` returned before `seconds` reached `until`. Each step calls it anew."""
        while self.seconds < until:
            done, waited = await wait_awake(self._step - self._in_step, action)
            self._in_step += waited
            if done:
                return True
            await self._end_step()
        return False

    async def result(self, until: float) -> Result:
        """The job's own, or `wall-limit` if it is still running when `seconds` reaches `until`."""
        ended = await self.wait(self._accepted.wait, until)
        result = await self._accepted.stop()
        if not ended and result.verdict is Verdict.CANCELLED:
            return replace(result, verdict=Verdict.WALL_LIMIT)
        return result

    async def _end_step(self) -> None:
        step, self._in_step, cpu_before = self._in_step, 0.0, self._cpu
        if self._waits_for_us():
            await self.measure()
            return
        asleep = (await self.measure()).asleep
        if self._waits_for_us():
            return
        if asleep is None:
            self.asleep_seconds += max(step - (self._cpu - cpu_before), 0)
        elif asleep:
            self.asleep_seconds += step
            if self._accepted.setup.sandbox and _waits_for_keeper(str(self._accepted.job.cwd)):
                self._excused += step
