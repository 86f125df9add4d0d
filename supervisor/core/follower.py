"""How a front-end hears of a job's progress without a task per job."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from ..job import Job, Result
from ..process.backend import STDERR, STDOUT

if TYPE_CHECKING:
    from .handle import JobHandle


class Follower:
    """Callbacks for one job, all on the Trio thread. The defaults do nothing.

    One that raises costs its own job, with verdict `lost`, and nothing else.
    """

    __slots__ = ()

    def starting(self, handle: JobHandle) -> Job:
        """The job has left the queue, and holds `handle.slot`. Return the job to run."""
        return handle.job

    def output(self, stream: int, data: bytes) -> None:
        """A chunk of STDOUT or STDERR."""

    def finished(self, handle: JobHandle, result: Result) -> Result:
        """Called exactly once, started or not, with no process left. Return the result to keep."""
        return result


class Capture(Follower):
    """Puts the job's output into its result."""

    __slots__ = ("_chunks",)

    def __init__(self) -> None:
        self._chunks: dict[int, bytearray] | None = None

    def output(self, stream: int, data: bytes) -> None:
        if self._chunks is None:
            self._chunks = {STDOUT: bytearray(), STDERR: bytearray()}
        self._chunks[stream] += data

    def finished(self, handle: JobHandle, result: Result) -> Result:
        chunks, self._chunks = self._chunks, None
        if chunks is None:
            return result
        return replace(result, stdout=bytes(chunks[STDOUT]), stderr=bytes(chunks[STDERR]))
