"""Following one run of a task, and turning its result into the record that is kept."""

from __future__ import annotations

import logging
from collections.abc import Callable

from ...core.accepted import AcceptedJob, Observer
from ...job import STDERR, STDOUT, Job, Result, Verdict
from .config import Clock
from .messages import NO_EXIT_CODE, Run
from .store import KeptRun

log = logging.getLogger("jobsup.saturnd")

# Most clients take a string in one read(), so the reply, with its 6-byte header, must fit the
# largest pipe that a user can have.
MAX_OUTPUT = (1 << 20) - 6


class RunObserver(Observer):
    __slots__ = ("_clock", "_deliver", "_dropped", "_kept", "_task", "_time")

    def __init__(self, task: int, clock: Clock, deliver: Callable[[KeptRun], None]) -> None:
        self._task = task
        self._clock = clock
        self._deliver = deliver
        self._time = int(clock.now())
        self._kept = {STDOUT: bytearray(), STDERR: bytearray()}
        self._dropped = 0

    def starting(self, accepted: AcceptedJob) -> Job:
        self._time = int(self._clock.now())
        return accepted.job

    def output(self, stream: int, data: bytes) -> None:
        room = MAX_OUTPUT - len(self._kept[stream])
        self._kept[stream] += data[:room]
        self._dropped += max(0, len(data) - room)

    def finished(self, accepted: AcceptedJob, result: Result) -> Result:
        exit_code = NO_EXIT_CODE
        if result.verdict in (Verdict.OK, Verdict.FAILED) and result.exit_code is not None:
            exit_code = result.exit_code
        else:
            cause = f"{result.verdict}: {result.detail}" if result.detail else result.verdict
            log.warning("task %d: %s", self._task, cause)
        # The protocol has no other way to tell the user, so these end the run's stderr.
        notes = [result.detail] if result.detail else []
        if self._dropped:
            notes.append(
                f"dropped {self._dropped} bytes of output beyond the first {MAX_OUTPUT} of a stream"
            )
            log.warning("task %d: %s", self._task, notes[-1])
        said = "".join(f"saturnd: {note}\n" for note in notes).encode(errors="backslashreplace")
        self._kept[STDERR][MAX_OUTPUT - len(said) :] = said
        stdout, stderr = bytes(self._kept[STDOUT]), bytes(self._kept[STDERR])
        self._deliver(KeptRun(self._task, Run(self._time, exit_code), stdout, stderr))
        return result
