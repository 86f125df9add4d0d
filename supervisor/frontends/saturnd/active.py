"""The runs in progress: at most one of each task, from its submission until it is recorded."""

import sqlite3
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

import trio

from ...core.accepted import AcceptedJob, Queued
from ...core.api import Client
from ...job import Result, Verdict
from ...runtime.threads import in_thread
from .config import SaturndConfig, log
from .forward import Forwarder
from .runs import RunObserver, TaskJob, describe, job_of_hook
from .store import KeptRun, Store


@dataclass(slots=True)
class ActiveRun:
    command: str
    mail_to: str | None
    accepted: AcceptedJob | None = None
    skips: int = 0
    recorded: trio.Event = field(default_factory=trio.Event)
    result: Result | None = None
    """With its output, by the time that `recorded` is set."""
    problem: str | None = None
    """Why it is not in the history after all."""


@dataclass
class ActiveRuns:
    client: Client
    config: SaturndConfig
    store: Store
    forwarder: Forwarder | None
    lock: trio.Lock = field(default_factory=trio.Lock)
    """Keeps the store to one thread at a time, and the scheduled tasks in step with it."""
    by_task: dict[int, ActiveRun] = field(default_factory=dict)
    _records: list[KeptRun] = field(default_factory=list)
    _has_records: trio.Event = field(default_factory=trio.Event)
    _is_open: bool = False

    @asynccontextmanager
    async def recording(self) -> AsyncIterator[None]:
        """Leaving the block stops the jobs, and records them."""
        self.config.draining.wait = self._drain
        try:
            async with self.client, trio.open_nursery() as nursery:
                self._is_open = True
                nursery.start_soon(self._keep_records)
                for record in self.store.cut_off:
                    log.warning("task %d: %s", record.task, describe(record.result))
                    self._report(record, None)
                yield
                nursery.cancel_scope.cancel()
        finally:
            self._is_open = False
            with trio.CancelScope(shield=True):
                await self._store_records()

    def start(self, task: TaskJob) -> ActiveRun:
        def deliver(time: int, result: Result) -> None:
            run.result = result
            self._add_record(KeptRun(task.task, task.command, time, result))

        run = self.by_task[task.task] = ActiveRun(task.command, (task.job.env or {}).get("MAILTO"))
        run.accepted = self._submit(task, f"task {task.task}", f"saturnd-{task.task}", deliver)
        return run

    def skip(self, id: int, time: int) -> None:
        """The task is due while it has a run."""
        run = self.by_task[id]
        waits = run.accepted is not None and isinstance(run.accepted.state, Queued)
        why = "still waits for a slot (-j, or a pause)" if waits else "has not ended"
        log.warning("task %d: skipped, as its previous run %s", id, why)
        result = Result(Verdict.SKIPPED, detail=f"its previous run {why}")
        self._add_record(record := KeptRun(id, run.command, time, result))
        run.skips += 1
        # A run that hangs never fails, so this is the only sign of it. Once is enough.
        if run.skips == 1:
            self._report(record, run.mail_to)

    async def stop(self, id: int) -> None:
        if (run := self.by_task.get(id)) and run.accepted:
            await run.accepted.stop()

    async def _drain(self) -> None:
        """Wait for the runs that have started, and for the hooks that their failures start."""
        async with self.lock:  # Whoever holds it may be about to start a run.
            runs = [*self.by_task.values()]
        for run in reversed(runs):
            if run.accepted and isinstance(run.accepted.state, Queued):
                run.accepted.cancel()
        for run in runs:
            await run.recorded.wait()
        for hook in [*self.client.jobs]:
            await hook.wait()

    def _submit(
        self, task: TaskJob, name: str, id: str, deliver: Callable[[int, Result], None]
    ) -> AcceptedJob | None:
        clock = self.config.clock
        try:
            observer = RunObserver(name, task, clock, deliver, self.forwarder)
        except OSError as error:
            result = Result(Verdict.LOST, detail=f"its stdin cannot be made: {error.strerror}")
            log.error("%s: %s", name, describe(result))
            deliver(int(clock.now()), result)
            return None
        return self.client.submit_now(task.job, observer, setup=observer.setup, id=id)

    def _report(self, record: KeptRun, mail_to: str | None) -> None:
        """Someone chose to cancel a run, and so knows of it."""
        hook, verdict = self.config.on_failure, record.result.verdict
        if hook and self._is_open and verdict not in (Verdict.OK, Verdict.CANCELLED):
            name, id = f"--on-failure for task {record.task}", f"saturnd-{record.task}-on-failure"
            self._submit(job_of_hook(hook, record, mail_to), name, id, lambda *_: None)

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
        async with self.lock:
            records, self._records, problem = self._records, [], None
            try:
                if records:
                    with trio.CancelScope(shield=True):
                        await in_thread(self.store.record, records)
            except sqlite3.Error as error:
                problem = f"this run could not be recorded: {error}"
                for record in records:
                    code = record.exit_code
                    log.error("task %d: cannot record exit code %d: %s", record.task, code, error)
            for record in records:
                if record.result.verdict is not Verdict.SKIPPED:
                    run = self.by_task.pop(record.task)
                    run.problem = problem
                    run.recorded.set()
                    self._report(record, run.mail_to)
