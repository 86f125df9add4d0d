"""One Why3 client: its requests become jobs, and their progress becomes S and F lines."""

from __future__ import annotations

import functools
import logging
import math
import os

import trio

from ...core.accepted import AcceptedJob, Observer
from ...core.api import Core
from ...job import Job, Limits, Result, Verdict
from ...process.interface import Setup
from ...transport.lines import LineTooLong
from . import wire
from .config import Why3Config
from .ending import ending_of
from .outputs import ClientFiles, OutputFile

log = logging.getLogger("jobsup.why3")

_SETUP = Setup(merge_stderr=True)
# A client with this many bytes of replies unread is not read from either.
_MAX_UNREAD = 32 << 20
# When the server stops, how long a client has to collect its last results.
_FAREWELL_SECONDS = 0.3


def _limits(config: Why3Config, timeout: float | None, memory: int | None) -> Limits:
    wall = timeout * config.wall_factor if timeout and config.wall_factor else math.inf
    return Limits(
        cpu=timeout,
        wall=wall if wall < math.inf else None,
        address_space=memory,
        output=config.output_limit,
        linger=0,
    )


class ProverRun(Observer):
    """One `run` request."""

    __slots__ = ("_connection", "_file", "_id")

    may_hear_late = True

    def __init__(self, connection: Connection, id: bytes) -> None:
        self._connection = connection
        self._id = id
        self._file: OutputFile | None = None

    def starting(self, accepted: AcceptedJob) -> Job:
        self._connection.send(wire.started(self._id))
        return accepted.job

    def output(self, stream: int, data: bytes) -> None:
        self._file = self._file or self._connection.files.create()
        self._file.write(data)

    def finished(self, accepted: AcceptedJob, result: Result) -> Result:
        connection, file = self._connection, self._file
        connection.forget(self._id, accepted)
        if not (file or connection.departed):
            try:
                file = connection.files.create()
            except OSError as error:
                result = Result(Verdict.LOST, detail=f"cannot make its output file: {error}")
        ending = ending_of(result)
        path = file.close(ending.notice) if file else connection.files.absent
        connection.send(wire.finished(self._id, ending.code, ending.seconds, ending.killed, path))
        if result.detail:
            log.warning("%s: %s", result.verdict, result.detail, extra={"job": accepted.id})
        if log.isEnabledFor(logging.DEBUG):
            command = b" ".join(map(os.fsencode, accepted.job.argv))[:500]
            log.debug("%s: %s", result.verdict, os.fsdecode(command), extra={"job": accepted.id})
        return result


class Connection:
    def __init__(
        self,
        core: Core,
        config: Why3Config,
        stream: trio.abc.Stream,
        folders: list[bytes],
    ) -> None:
        self.files = ClientFiles(folders)
        self.departed = False
        self._core = core
        self._config = config
        self._stream = stream
        self._limits = functools.lru_cache(16)(functools.partial(_limits, config))
        # Queued commands differ in one or two words, and can share the rest.
        self._shared = functools.lru_cache(64)(bytes)
        self._client = core.client("why3")
        # Ids are the client's own, and it may use one twice.
        self._jobs: dict[bytes, tuple[AcceptedJob, ...]] = {}
        self._unsent = bytearray()
        self._writer = trio.lowlevel.ParkingLot()
        self._reader = trio.lowlevel.ParkingLot()
        self._reading = trio.CancelScope()

    async def serve(self) -> None:
        writing = trio.CancelScope(shield=True)
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._write_replies, writing)
                try:
                    with self._reading:
                        await self._read_requests()
                    self.departed = True
                finally:
                    await self._wind_up()
                    writing.cancel()
        finally:
            self.files.remove_all()

    def send(self, line: bytes) -> None:
        if not self.departed:
            if not self._unsent:
                self._writer.unpark()
            self._unsent += line

    def forget(self, id: bytes, accepted: AcceptedJob) -> None:
        if len(handles := self._jobs.pop(id)) > 1:
            self._jobs[id] = tuple(other for other in handles if other is not accepted)

    async def _read_requests(self) -> None:
        reader = wire.RequestReader()
        try:
            async for data in self._stream:
                for request in reader.feed(data):
                    await self._obey(request)
                while len(self._unsent) > _MAX_UNREAD:
                    await self._reader.park()
        except LineTooLong as error:
            log.warning("closed a connection that sent %s", error)
        except trio.BrokenResourceError:
            pass

    async def _obey(self, request: wire.Request) -> None:
        match request:
            case wire.Run():
                job = Job(
                    tuple(map(self._shared, request.argv)),
                    limits=self._limits(request.timeout, request.memory),
                    stdin=None if request.stdin is None else os.fsdecode(request.stdin),
                )
                accepted = await self._client.submit(job, ProverRun(self, request.id), setup=_SETUP)
                self._jobs[request.id] = (*self._jobs.get(request.id, ()), accepted)
            case wire.Parallel(count) if self._config.may_resize:
                self._core.parallel = count
            case wire.Parallel(count):
                log.debug("ignored parallel;%d: other front-ends share the slots", count)
            case wire.Interrupt(id):
                for accepted in self._jobs.get(id, ())[::-1]:
                    accepted.cancel()
            case wire.Malformed(reason):
                log.warning("dropped a line: %s", reason)

    async def _write_replies(self, scope: trio.CancelScope) -> None:
        with scope:
            try:
                while True:
                    if not self._unsent:
                        await self._writer.park()
                    lines, self._unsent = self._unsent, bytearray()
                    await self._stream.send_all(lines)
                    self._reader.unpark()
            except trio.BrokenResourceError:
                self.departed = True
                self._reading.cancel()

    async def _wind_up(self) -> None:
        """Stop the client's jobs. If it is we who are leaving, it hears how they ended."""
        waiting = bool(self._jobs) and not self.departed
        await self._client.aclose()
        if waiting:
            # Why3 spins forever on a server that leaves it waiting for an F.
            with trio.move_on_after(_FAREWELL_SECONDS, shield=True):
                try:
                    async for _ in self._stream:
                        pass
                except trio.BrokenResourceError:
                    pass
