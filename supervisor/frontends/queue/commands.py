"""The control requests that the queue adds."""

import base64
import math
import sqlite3
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

import trio

from ...control.wire import Message, SendPart, field
from ...core.accepted import AcceptedJob
from ...core.api import Core
from ...errors import InputError, JobsupError
from ...job import Limits
from ...runtime.awake import wait_awake
from ...store.record import Record, describe_counts
from . import wire
from .jobs import OpenJob, PersonalQueue

_CHUNK = 1 << 18
# On a full disk results wait for room, which is no reason for `cancel` to hang.
_SETTLING_SECONDS = 5
_LISTING_SECONDS = 1


def _ids(request: Message, name: str) -> list[int]:
    return list(dict.fromkeys(wire.parse_id(id) for id in field(request, name, list)))


def _listed(job: Record | OpenJob, core: Core) -> Message:
    """A line of `jobsup list`."""
    outcome = ("verdict", "exit_code", "signal", "started_at", "wall_seconds")
    line: Message = {"id": job.id, "state": "done", "argv": job.argv, "waits_for": None}
    if isinstance(job, Record):
        return line | {name: getattr(job, name) for name in outcome}
    line |= dict.fromkeys(outcome) | {"state": job.state_name()}
    if line["state"] == "running" and isinstance(job.state, AcceptedJob):
        age = job.state.age()
        line |= {"started_at": round(time.time() - age, 3), "wall_seconds": round(age, 3)}
    elif line["state"] == "queued" and isinstance(job.state, AcceptedJob):
        line["waits_for"] = core.waits_for(job.state)
    elif line["state"] == "waiting":
        line["waits_for"] = "retry" if job.attempts else "after"
    return line


class _OutputCopy:
    """Sends files as they grow. Each is opened when it appears, since a retry removes it."""

    def __init__(self, send: SendPart, resources: ExitStack) -> None:
        self._send = send
        self._resources = resources
        self._seen: set[Path] = set()
        self._files: deque[tuple[int, BinaryIO]] = deque()
        self._failure: OSError | None = None

    def include(self, paths: dict[int, Path]) -> None:
        for stream, path in paths.items():
            if path not in self._seen:
                self._seen.add(path)
                try:
                    self._files.append((stream, self._resources.enter_context(path.open("rb"))))
                except OSError as error:
                    self._failure = error  # It is the reader's trouble, and not the job's.

    async def catch_up(self) -> None:
        for stream, file in list(self._files):
            while data := file.read(_CHUNK):
                await self._send({"stream": stream, "data": base64.b64encode(data).decode()})
        if self._failure is not None:
            raise JobsupError(f"cannot read {self._failure.filename}: {self._failure.strerror}")


class QueueCommands:
    def __init__(self, queue: PersonalQueue, default_limits: Limits) -> None:
        self._queue = queue
        self._default_limits = default_limits
        self._results = queue.store.committed
        self._requests: set[trio.CancelScope] = set()

    @contextmanager
    def offered_by(self, core: Core) -> Iterator[None]:
        short = {
            "submit": self._submit,
            "submit-3": self._submit,
            "wait": self._wait,
            "reported": self._reported,
            "restart": self._restart,
            "restart-failed": self._restart_failed,
            "cancel-all": self._cancel_all,
            "clean": self._clean,
            # A name of its own, since an earlier release would ignore the ids and remove all.
            "clean-some": self._clean,
            "settle": self._settle,
            "directory": self._directory,
        }
        long = {"list": self._list, "watch": self._watch, "logs": self._logs}
        core.commands |= {name: partial(self._answer, each) for name, each in short.items()}
        core.long_commands |= {name: partial(self._answer, each) for name, each in long.items()}
        try:
            yield
        finally:
            for name in short:
                del core.commands[name]
            for name in long:
                del core.long_commands[name]
            for scope in self._requests:
                scope.cancel()

    async def _answer(
        self, answer: Callable[..., Awaitable[Message | None]], *given: object
    ) -> Message:
        with trio.CancelScope() as scope:
            self._requests.add(scope)
            try:
                return await answer(*given) or {}
            finally:
                self._requests.remove(scope)
        raise JobsupError("the queue stopped before it answered")

    async def _submit(self, request: Message) -> Message:
        stated = field(request, "stated", list) if "stated" in request else []
        job = wire.with_default_limits(field(request, "job", dict), self._default_limits, stated)
        return {"id": str(await self._queue.accept(job, _ids(request, "after")))}

    async def _restart(self, request: Message) -> None:
        await self._queue.restart(_ids(request, "ids"))

    async def _restart_failed(self, request: Message) -> Message:
        await self._queue.settle()
        await self._queue.restart(ids := self._queue.failed())
        return {"ids": [*map(str, ids)]}

    async def _cancel_all(self, request: Message) -> None:
        await self._queue.cancel_all()
        await self._settle(request)

    async def _clean(self, request: Message) -> Message:
        counts = await self._queue.clean(_ids(request, "ids") if "ids" in request else None)
        return {"count": counts.total(), "verdicts": describe_counts(counts)}

    async def _settle(self, request: Message) -> None:
        if not (await wait_awake(_SETTLING_SECONDS, self._queue.settle)).done:
            directory = self._queue.store.directory
            raise JobsupError(f"it is done, but not yet kept: results wait for room in {directory}")

    async def _directory(self, request: Message) -> Message:
        return {"directory": str(self._queue.store.directory)}

    async def _list(self, request: Message, send: SendPart) -> None:
        with trio.move_on_after(_LISTING_SECONDS):
            await self._queue.settle()
        jobs = {id: _listed(record, self._queue.core) for id, record in self._queue.results()}
        jobs |= {id: _listed(job, self._queue.core) for id, job in self._queue.unstored.items()}
        for id in sorted(jobs):
            await send(jobs[id])

    async def _wait(self, request: Message) -> Message:
        reply = await self._directory(request)

        async def keep(record: Record) -> None:
            reply["record"] = record.columns()

        await self._each_result([wire.parse_id(request.get("id"))], keep)
        return reply

    async def _watch(self, request: Message, send: SendPart) -> None:
        """Send each result as it comes. With no ids, those that are not yet reported.

        They stay so until the client says that it has them all: it may be interrupted.
        """
        ids = _ids(request, "ids")
        restarts = {} if ids else dict(self._queue.journal.unreported())

        async def pass_on(record: Record) -> None:
            await send({"record": record.columns(), "restarts": restarts.get(int(record.id))})

        await self._each_result(ids or list(restarts), pass_on)

    async def _reported(self, request: Message) -> None:
        ids, restarts = _ids(request, "ids"), field(request, "restarts", list)
        if len(ids) != len(restarts) or not all(
            type(n) is int and 0 <= n < 1 << 62 for n in restarts
        ):
            raise InputError('"restarts" is not a count for each id')
        ended = [
            each for each in zip(ids, restarts, strict=True) if each[0] not in self._queue.unstored
        ]
        with suppress(sqlite3.OperationalError):  # They are then reported twice.
            self._queue.journal.mark_reported(ended)

    async def _each_result(self, ids: list[int], take: Callable[[Record], Awaitable[None]]) -> None:
        arrive, arrivals = trio.open_memory_channel[Record](math.inf)

        def listener(record: Record | None) -> None:
            if record is not None:
                arrive.send_nowait(record)

        with ExitStack() as listening:
            # Nothing else runs during this loop, so no restart or clean can come between.
            for id in ids:
                if job := self._queue.unstored.get(id):
                    listening.enter_context(job.heard_by(listener))
                else:
                    self._queue.require(id)
                    listener(self._results.find(str(id)))
            for _ in ids:
                await take(await arrivals.receive())

    async def _logs(self, request: Message, send: SendPart) -> None:
        id, follow = wire.parse_id(request.get("id")), field(request, "follow", bool)
        self._queue.require(id)
        with ExitStack() as resources:
            copy = _OutputCopy(send, resources)
            if (job := self._queue.unstored.get(id)) is None:
                copy.include(self._results.output_paths(self._results.find(str(id))))
            else:
                copy.include(self._paths(job))
                if follow:
                    await self._follow(job, copy)
            await copy.catch_up()

    async def _follow(self, job: OpenJob, copy: _OutputCopy) -> None:
        changed, ended = trio.Event(), False

        def listener(record: Record | None) -> None:
            nonlocal ended
            if not (ended := record is not None):
                copy.include(self._paths(job))
            changed.set()

        with job.heard_by(listener):
            while not ended:
                await copy.catch_up()
                await changed.wait()
                changed = trio.Event()

    def _paths(self, job: OpenJob) -> dict[int, Path]:
        names = job.files.names if job.files else {}
        return {stream: self._queue.store.directory / name for stream, name in names.items()}
