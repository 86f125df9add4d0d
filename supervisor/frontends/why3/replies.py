"""What one client is owed: for each of its `run` requests at most one S, and exactly one F."""

import logging
import os
from collections.abc import Awaitable, Callable
from typing import NoReturn, Protocol

import trio

from ...core.accepted import AcceptedJob, Observer
from ...job import Job, Result, Verdict
from ...process.interface import Setup
from . import wire
from .ending import ending_of
from .outputs import ClientFiles, OutputFile

log = logging.getLogger("jobsup.why3")

SETUP = Setup(merge_stderr=True)
_MAX_UNSENT = 32 << 20


def log_job(what: str, job: Job, id: str | None = None) -> None:
    if log.isEnabledFor(logging.DEBUG):
        command = b" ".join(map(os.fsencode, job.argv))[:500]
        log.debug("%s: %s", what, os.fsdecode(command), extra={"job": id})


class Outbox:
    """Lines on their way to a peer. Adding one never waits."""

    def __init__(self) -> None:
        self.closed = False
        self._unsent = bytearray()
        self._is_sending = False
        self._writer = trio.lowlevel.ParkingLot()
        self._waiting_for_room = trio.lowlevel.ParkingLot()

    def send(self, line: bytes) -> None:
        if not self.closed:
            if not self._unsent:
                self._writer.unpark()
            self._unsent += line

    def close(self) -> None:
        """Drop what is unsent, and whatever follows."""
        self.closed = True
        self._unsent.clear()
        self._waiting_for_room.unpark_all()

    @property
    def is_behind(self) -> bool:
        """Whether some line has yet to reach the peer."""
        return bool(self._unsent) or self._is_sending

    async def wait_for_room(self) -> None:
        while len(self._unsent) > _MAX_UNSENT:
            await self._waiting_for_room.park()

    async def write(self, send_all: Callable[[bytes], Awaitable[None]]) -> NoReturn:
        while True:
            if not self._unsent:
                await self._writer.park()
            lines, self._unsent = self._unsent, bytearray()
            self._is_sending = True
            await send_all(bytes(lines))
            self._is_sending = False
            self._waiting_for_room.unpark_all()


class Replies(Outbox):
    def __init__(self, files: ClientFiles) -> None:
        super().__init__()
        self.files = files
        self.owed: dict[bytes, tuple[Reply, ...]] = {}
        """Ids are the client's own, and it may use one twice."""
        self.reused = 0
        self.reused_failures = 0


class Work(Protocol):
    def cancel(self) -> None: ...


class Reply(Observer):
    """The answer to one `run` request, which it gives by itself as the observer of a job."""

    __slots__ = ("_file", "_id", "_replies", "_started", "_work", "interrupted", "on_end")

    can_be_sent_ahead = True

    def __init__(self, replies: Replies, id: bytes) -> None:
        self.interrupted = False
        self.on_end: Callable[[Result], None] | None = None
        self._replies = replies
        self._id = id
        self._file: OutputFile | None = None
        self._started = False
        self._work: Work | None = None
        replies.owed[id] = (*replies.owed.get(id, ()), self)

    def await_work(self, work: Work) -> None:
        """Name what an interrupt must cancel from now on."""
        self._work = work
        if self.interrupted:
            work.cancel()

    def interrupt(self) -> None:
        self.interrupted = True
        if self._work is not None:
            self._work.cancel()

    def start(self) -> None:
        if not self._started:
            self._started = True
            self._replies.send(wire.started(self._id))

    def starting(self, accepted: AcceptedJob) -> Job:
        self.start()
        return accepted.job

    def output(self, stream: int, data: bytes) -> None:
        self._file = self._file or self._replies.files.create()
        self._file.write(data)

    def finished(self, accepted: AcceptedJob, result: Result) -> Result:
        if self.on_end:
            self.on_end(result)
        result = self._end(result)
        if result.detail:
            log.warning("%s: %s", result.verdict, result.detail, extra={"job": accepted.id})
        log_job(result.verdict, accepted.job, accepted.id)
        return result

    def reuse(self, result: Result, *, is_failure: bool = False) -> None:
        """End with the result of another run of the same task."""
        self._replies.reused += 1
        self._replies.reused_failures += is_failure
        self.start()
        self.give(result)

    def give(self, result: Result) -> None:
        """End with a result that no job of its own gave."""
        if (result := self._end(result)).detail:
            log.warning("%s: %s", result.verdict, result.detail)

    def send_finished(self, code: int, seconds: float, killed: bool, path: bytes) -> None:
        owed, self._work = self._replies.owed, None
        if len(replies := owed.pop(self._id)) > 1:
            owed[self._id] = tuple(other for other in replies if other is not self)
        self._replies.send(wire.finished(self._id, code, seconds, killed, path))

    def _end(self, result: Result) -> Result:
        """The output has come through `output`, or is in the result."""
        if (result.stdout or not self._file) and not self._replies.closed:
            try:
                self._file = self._file or self._replies.files.create()
                if result.stdout:
                    self._file.write(result.stdout)
            except OSError as error:
                result = Result(Verdict.LOST, detail=f"cannot make its output file: {error}")
        files, file = self._replies.files, self._file
        ending = ending_of(result)
        path = file.close(ending.notice) if file else files.absent
        self.send_finished(ending.code, ending.seconds, ending.killed, path)
        return result
