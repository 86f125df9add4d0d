"""The tasks at work: answering requests about them, and starting them when they are due."""

import sqlite3
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from functools import cache, partial
from typing import assert_never

import trio

from ...control.wire import Message, field
from ...errors import InputError, JobsupError
from ...runtime.threads import in_thread
from . import wire
from .active import ActiveRun, ActiveRuns
from .config import log
from .expression import REBOOT
from .history import no_such_task
from .mistakes import doubt_about_argv
from .runs import describe, job_of_entry, job_of_task
from .schedule import ScheduledTask, next_run, take_due
from .watch import WatchedCrontab

# Sleep and the wall clock drift apart, and waking just short of the minute means waking twice.
_OVERSLEEP_SECONDS = 0.02

Query = wire.List | wire.Create | wire.Remove | wire.GetRuns | wire.GetOutput


class Cron:
    def __init__(self, active: ActiveRuns, scheduled: dict[int, ScheduledTask]) -> None:
        self._active = active
        self._config, self._store, self._lock = active.config, active.store, active.lock
        self._clock = self._config.clock
        self._scheduled = scheduled
        self._crontab = WatchedCrontab(self._config, self._store, scheduled)
        self._minute = self._clock.minute()
        """The last whose tasks have been started."""

    async def read_crontab(self) -> None:
        """Before `running`."""
        await self._crontab.open(self._minute)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Run tasks when they are due. Leaving the block stops their jobs, and records them."""
        async with self._active.recording(), trio.open_nursery() as nursery:
            entries = self._crontab.entries
            async with self._lock:
                await self._start([id for id in entries if entries[id].expression.text == REBOOT])
            nursery.start_soon(self._keep_time)
            yield
            nursery.cancel_scope.cancel()

    async def answer(self, request: Query) -> wire.Reply:
        try:
            async with self._lock:
                reply = await self._consult(request)
        except sqlite3.Error as error:
            log.error("refused a request, as the state cannot be read or written: %s", error)
            return wire.Refusal.STATE_FAILED
        if isinstance(request, wire.Remove) and reply == wire.Done():
            await self._active.stop(request.id)
        return reply

    async def overview(self, request: Message) -> Message:
        """For `jobsup cron list`: what only a running daemon knows."""
        async with self._lock:
            await self._refresh()
            tasks, running = dict(self._scheduled), [*self._active.by_task]
        minute, zone = self._clock.minute(), self._clock.zone

        def look_ahead() -> list[tuple[int, int | None]]:
            find = cache(next_run)
            return [(id, find(t.timing, minute, t.zone or zone)) for id, t in tasks.items()]

        upcoming = await in_thread(look_ahead)
        return {"next_minutes": upcoming, "running": running, "problem": self._crontab.problem}

    async def run_now(self, request: Message) -> Message:
        """The result, and any trouble with its record or the crontab. A cancel lets it go on."""
        id = field(request, "id", int)
        async with self._lock:
            await self._refresh()
            if id not in self._scheduled:
                raise no_such_task(id)
            if self._config.draining.has_begun:
                raise JobsupError("the daemon is stopping (--drain), and starts no task")
            if id in self._active.by_task:
                raise InputError(
                    f"task {id} is running; wait for it, or use `jobsup cancel saturnd-{id}`"
                )
            problem, started = self._crontab.problem, await self._start([id])
        if not started:
            raise JobsupError(f"the daemon cannot read task {id}; its log says why")
        await started[0].recorded.wait()
        result = started[0].result
        assert result is not None
        return {
            "verdict": result.verdict,
            "description": describe(result),
            "stdout": result.stdout.hex(),
            "stderr": result.stderr.hex(),
            "problem": started[0].problem or problem,
        }

    async def _consult(self, request: Query) -> wire.Reply:
        match request:
            case wire.List():
                return wire.Tasks(await in_thread(self._store.tasks))
            case wire.Create(timing, argv):
                minute = self._clock.minute()
                id = await in_thread(self._store.create, request, minute)
                self._scheduled[id] = ScheduledTask(timing, minute)
                if timing.is_empty:
                    # Some clients send this for a field that they could not parse.
                    log.warning("task %d will never run: its timing holds no minute", id)
                if doubt := doubt_about_argv(argv):
                    log.warning("task %d: %s", id, doubt)
                return wire.Created(id)
            case wire.Remove(id) | wire.GetRuns(id) | wire.GetOutput(id) if (
                id not in self._scheduled
            ):
                return wire.Refusal.NOT_FOUND
            case wire.Remove(id) if id in self._crontab.entries:
                log.warning("task %d is the crontab's; to remove it, edit that file", id)
                return wire.Refusal.NOT_FOUND
            case wire.Remove(id):
                await in_thread(self._store.remove, id)
                del self._scheduled[id]
                return wire.Done()
            case wire.GetRuns(id):
                return wire.Runs(await in_thread(self._store.runs, id))
            case wire.GetOutput(id, stream):
                data = await in_thread(self._store.output, id, stream)
                return wire.Refusal.NEVER_RUN if data is None else wire.Output(data)
        assert_never(request)

    async def _refresh(self) -> None:
        # An entry that is saved just before its minute runs in it.
        minute = self._clock.minute()
        await self._crontab.refresh(minute if minute == self._minute else minute - 1)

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
                await self._refresh()
                self._minute = minute
                await self._start_due(int(now), catch_up=self._config.catch_up and not steady)

    async def _start_due(self, now: int, *, catch_up: bool) -> None:
        take = partial(take_due, self._scheduled, now // 60, self._clock.zone, catch_up=catch_up)
        # Looking back is slow enough to need a thread; an idle minute should not wake one.
        due = await in_thread(take) if catch_up else take()
        starting = []
        for id in due:
            if id not in self._active.by_task:
                starting.append(id)
            elif not self._config.draining.has_begun:
                self._active.skip(id, now)
        await self._start(starting, due, now)

    async def _start(
        self, ids: Sequence[int], served: Sequence[int] = (), now: int | None = None
    ) -> list[ActiveRun]:
        """The tasks are marked on disk first, so that a restart cannot repeat them."""
        # A task that a drain holds back stays unmarked, and so is due for the next daemon.
        if not (ids or served) or self._config.draining.has_begun:
            return []
        limits, entries = self._config.limits, self._crontab.entries
        jobs = [job_of_entry(id, entries[id], limits) for id in ids if id in entries]
        await trio.lowlevel.checkpoint_if_cancelled()
        # What has been marked must start, or it would be taken for a run that a crash cut off.
        with trio.CancelScope(shield=True):
            try:
                await in_thread(self._store.mark_served, served, ids, now or int(self._clock.now()))
            except sqlite3.Error as error:
                # The tasks run all the same: one of them may be what frees the disk.
                log.error("cannot note this minute's runs: %s", error)
            try:
                stored = [id for id in ids if id not in entries]
                tasks = await in_thread(self._store.some_tasks, stored)
                jobs += [job_of_task(task, limits) for task in tasks]
            except sqlite3.Error as error:
                log.error("cannot read this minute's tasks: %s", error)
        return [self._active.start(job) for job in jobs]
