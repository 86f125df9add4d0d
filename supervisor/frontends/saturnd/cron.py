"""The stored tasks at work: answering requests about them, starting them, recording their runs."""

from __future__ import annotations

import sqlite3
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import assert_never

import trio

from ...core.accepted import AcceptedJob
from ...core.api import Client
from ...job import Job
from ...runtime.threads import in_thread
from . import messages as m
from .config import SaturndConfig
from .runs import RunObserver, log
from .schedule import ScheduledTask, take_due
from .store import KeptRun, Store

# Sleep and the wall clock drift apart, and waking just short of the minute means waking twice.
_OVERSLEEP_SECONDS = 0.02

Query = m.List | m.Create | m.Remove | m.GetRuns | m.GetOutput


class Cron:
    def __init__(
        self, client: Client, config: SaturndConfig, store: Store, entries: dict[int, ScheduledTask]
    ) -> None:
        self._client = client
        self._config = config
        self._clock = config.clock
        self._store = store
        self._entries = entries
        # Keeps the store to one thread at a time, and the entries in step with it.
        self._lock = trio.Lock()
        # A task stays here from its submission until its record is stored.
        self._running: dict[int, AcceptedJob] = {}
        self._records: list[KeptRun] = []
        self._has_records = trio.Event()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Run tasks when they are due. Leaving the block stops their jobs, and records them."""
        try:
            async with self._client, trio.open_nursery() as nursery:
                nursery.start_soon(self._keep_time)
                nursery.start_soon(self._keep_records)
                yield
                nursery.cancel_scope.cancel()
        finally:
            with trio.CancelScope(shield=True):
                await self._store_records()

    async def answer(self, request: Query) -> m.Reply:
        try:
            async with self._lock:
                reply = await self._consult(request)
        except sqlite3.Error as error:
            log.error("refused a request, as the state cannot be read or written: %s", error)
            return m.Refusal.STATE_FAILED
        if isinstance(request, m.Remove) and request.id in self._running:
            await self._running[request.id].stop()
        return reply

    async def _consult(self, request: Query) -> m.Reply:
        match request:
            case m.List():
                return m.Tasks(await in_thread(self._store.tasks))
            case m.Create(timing):
                minute = self._clock.minute()
                id = await in_thread(self._store.create, request, minute)
                self._entries[id] = ScheduledTask(timing, minute)
                if timing.is_empty:
                    # Some clients send this for a field that they could not parse.
                    log.warning("task %d will never run: its timing holds no minute", id)
                return m.Created(id)
            case m.Remove(id) | m.GetRuns(id) | m.GetOutput(id) if id not in self._entries:
                return m.Refusal.NOT_FOUND
            case m.Remove(id):
                await in_thread(self._store.remove, id)
                del self._entries[id]
                return m.Done()
            case m.GetRuns(id):
                return m.Runs(await in_thread(self._store.runs, id))
            case m.GetOutput(id, stream):
                data = await in_thread(self._store.output, id, stream)
                return m.Refusal.NEVER_RUN if data is None else m.Output(data)
        assert_never(request)

    async def _keep_time(self) -> None:
        previous = None
        while True:
            now = self._clock.now()
            if (minute := int(now // 60)) == previous:
                await self._clock.sleep(60 - now % 60 + _OVERSLEEP_SECONDS)
                continue
            steady = previous == minute - 1
            if previous is not None and not steady:
                log.warning("the clock jumped by %+d minutes", minute - previous - 1)
            previous = minute
            async with self._lock:
                tasks = await self._claim(int(now), catch_up=self._config.catch_up and not steady)
            for task in tasks:
                await self._start(task)

    async def _claim(self, now: int, *, catch_up: bool) -> list[m.Task]:
        """The tasks to start. They are marked on disk first, so a restart cannot repeat them."""
        take = partial(take_due, self._entries, now // 60, self._clock.zone, catch_up=catch_up)
        # Looking back is slow enough to need a thread; an idle minute should not wake one.
        due = await in_thread(take) if catch_up else take()
        if not due:
            return []
        starting = []
        for id in due:
            if id in self._running:
                log.warning("task %d: skipped, as its previous run has not ended", id)
            else:
                starting.append(id)
        try:
            await in_thread(self._store.mark_served, due, starting, now)
        except sqlite3.Error as error:
            # The tasks run all the same: one of them may be what frees the disk.
            log.error("cannot note this minute's runs: %s", error)
        try:
            return await in_thread(self._store.some_tasks, starting)
        except sqlite3.Error as error:
            log.error("cannot read this minute's tasks: %s", error)
            return []

    async def _start(self, task: m.Task) -> None:
        if task.id not in self._entries:
            return
        accepted = self._running[task.id] = await self._client.submit(
            Job(task.argv, limits=self._config.limits),
            RunObserver(task.id, self._clock, self._add_record),
            id=f"saturnd-{task.id}",
        )
        if task.id not in self._entries:  # removed while it waited for room in the queue
            accepted.cancel()

    def _add_record(self, record: KeptRun) -> None:
        self._records.append(record)
        self._has_records.set()

    async def _keep_records(self) -> None:
        while True:
            await self._has_records.wait()
            self._has_records = trio.Event()
            await self._store_records()

    async def _store_records(self) -> None:
        """All that have gathered share one write to the disk."""
        async with self._lock:
            records, self._records = self._records, []
            try:
                if records:
                    with trio.CancelScope(shield=True):
                        await in_thread(self._store.record, records)
            except sqlite3.Error as error:
                for record in records:
                    code = record.run.exit_code
                    log.error("task %d: cannot record exit code %d: %s", record.task, code, error)
            for record in records:
                del self._running[record.task]
