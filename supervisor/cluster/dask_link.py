"""The Dask client, which needs asyncio and so lives on a thread of its own."""

from __future__ import annotations

import asyncio
import itertools
import logging
import os
import pickle
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

import distributed

from ..errors import InputError, JobsupError
from ..job import CANCELLED, Result, Verdict
from ..process.posix.keeper.messages import SHUT_DOWN
from . import output
from .local import local_cluster
from .roster import Roster
from .worker import STARTS, Report, kill_jobs, run_job, stop_jobs

log = logging.getLogger("jobsup.cluster")

_SIZE_SECONDS = 1.0
# A worker that takes longer is cut off from us, and stops the job when the scheduler drops it.
_STOP_SECONDS = 10
# Fetching results costs Dask as much for one as for twenty, so busy runs pause between fetches.
_GAP_SECONDS_PER_JOB = 0.001
_LONGEST_GAP_SECONDS = 0.1
_LARGE_OUTPUTS_AT_ONCE = 2
_MOST_MISHAPS = 4
_DIED = Report(Result(Verdict.LOST, detail="each worker that it was given to died"))
_UNPLACED = Report(Result(Verdict.LOST, detail="no worker has what it needs"))


@dataclass(slots=True)
class _Flight:
    """One job, from `submit` to its report. Each sending of it is a new task for Dask."""

    request: bytes
    need: str | None
    """That of a parcel."""
    on_start: Callable[[], None] | None
    mishaps: int = 0
    """How often its worker died, or lost its output. One that left as planned does not count."""
    sendings: int = 0
    future: Any = None
    """None while it waits here."""
    workers: frozenset[str] = frozenset()
    """Those that Dask may give this task to."""


def _reason(error: BaseException) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__


class DaskLink:
    """`run` is the thread. The other public methods may be called from any.

    `on_size` hears of the usable workers' threads, and `on_report` of each job's end, with the
    output that the report does not hold. Both are called on this thread.
    """

    def __init__(
        self,
        address: str,
        on_size: Callable[[int], None],
        on_report: Callable[[int, Report, output.Files], None],
    ) -> None:
        self.backlog = 0
        """How many more jobs could run if the cluster grew. May be set from any thread."""
        self._address = address
        self._on_size = on_size
        self._on_report = on_report
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop = self._runner.get_loop()
        self._ended = self._loop.create_future()
        # Dask expects the same duration of tasks whose names agree up to the last hyphen.
        self._names = map(f"jobsup-{os.urandom(8).hex()}{{:016x}}".format, itertools.count())
        self._flights: dict[int, _Flight] = {}
        self._outgoing: dict[int, _Flight] = {}
        self._stopping: dict[int, float] = {}
        self._stopped_tasks: dict[int, str] = {}
        self._placeholders: list[Any] = []
        self._has_warned = False
        self._may_fetch = asyncio.Event()
        self._may_fetch.set()
        self._large_outputs = asyncio.Semaphore(_LARGE_OUTPUTS_AT_ONCE)
        self._tasks: set[asyncio.Task[None]] = set()

    def run(self) -> None:
        """Return after `close`. Raises JobsupError when the cluster cannot be used."""
        # Dask logs, with a traceback, the same faults that we report in a line.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        with self._runner:
            self._runner.run(self._serve())

    def submit(
        self, key: int, request: bytes, need: str | None, on_start: Callable[[], None] | None
    ) -> None:
        """`on_start` is called on the link's thread, whenever a worker starts a parcel's job."""
        self._call(self._queue, key, _Flight(request, need, on_start))

    def may_place(self, need: str) -> bool:
        """False if the cluster has workers, and all are known to be of no use for it."""
        roster = self._roster
        return bool(roster.suited_to(need) or not (roster.usable or roster.refused))

    def stop(self, key: int, grace: float) -> None:
        """The job's report follows once it is dead."""
        self._call(self._queue_stop, key, grace)

    def kill_now(self, key: int) -> None:
        async def kill() -> None:
            flight = self._flights.get(key)
            name = flight.future.key if flight and flight.future else self._stopped_tasks.get(key)
            if name:
                await self._client.run(kill_jobs, [name], on_error="ignore")

        self._call(lambda: self._spawn(kill()))

    def close(self) -> None:
        self._call(self._end, None)

    def _call(self, function: Callable[..., None], *arguments: object) -> None:
        try:
            self._loop.call_soon_threadsafe(function, *arguments)
        except RuntimeError:
            pass  # `run` has ended, and says why.

    async def _serve(self) -> None:
        async with AsyncExitStack() as resources:
            self._spawn(self._connect_and_follow(resources))
            try:
                await self._ended
            finally:
                for task in self._tasks:
                    task.cancel()
                await asyncio.gather(*self._tasks, return_exceptions=True)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        def collect(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()):
                known = isinstance(error, JobsupError)
                self._end(error if known else JobsupError(f"the cluster failed: {_reason(error)}"))

        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(collect)

    def _end(self, error: BaseException | None) -> None:
        if self._ended.done():
            return
        if error is None:
            self._ended.set_result(None)
        else:
            self._ended.set_exception(error)

    async def _connect_and_follow(self, resources: AsyncExitStack) -> None:
        try:
            target = self._address
            if target == "local":
                target = await resources.enter_async_context(local_cluster())
            self._client: Any = await resources.enter_async_context(
                distributed.Client(target, asynchronous=True, set_as_default=False)  # type: ignore[no-untyped-call]
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"cannot reach a cluster at {self._address}: {_reason(error)}"
            ) from None
        self._client.subscribe_topic(STARTS, self._hear_of_start)
        roster = self._roster = Roster(self._client)
        refusals = await roster.update()
        if refusals and not roster.usable:
            raise InputError(refusals[0])
        was_empty = False
        while self._client.status == "running":
            for why in refusals:
                log.warning("%s. It is not used", why)
            if roster.empty and not was_empty:
                log.warning("the cluster has no workers; waiting for one")
            was_empty = roster.empty
            self._on_size(sum(roster.usable.values()))
            await asyncio.sleep(_SIZE_SECONDS)
            refusals = await roster.update()
            await self._send_stranded_again()
            await self._send()
            self._show_backlog()
        raise JobsupError(f"lost the scheduler at {self._address}")

    def _hear_of_start(self, event: tuple[float, str]) -> None:
        for flight in self._flights.values():
            if flight.on_start and flight.future and flight.future.key == event[1]:
                flight.on_start()

    def _show_backlog(self) -> None:
        """An adaptive cluster grows by the tasks that its scheduler sees, and ours wait here.

        So each is stood for by a task of the same kind that no worker can take.
        """
        wanted = self.backlog + len(self._outgoing)
        del self._placeholders[wanted:]
        if names := [*itertools.islice(self._names, wanted - len(self._placeholders))]:
            nowhere = {"jobsup-backlog": 1}
            self._placeholders += self._client.map(str, names, key=names, resources=nowhere)

    def _queue(self, key: int, flight: _Flight) -> None:
        if not self._outgoing:
            self._spawn(self._send())
        self._flights[key] = self._outgoing[key] = flight

    async def _send_stranded_again(self) -> None:
        """Dask keeps a task for the workers that it was meant for, even when all have gone."""

        # Defined here, so that it travels by value: the scheduler need not have jobsup.
        def count_deaths(names: list[str], dask_scheduler: Any) -> dict[str, int]:
            tasks = dask_scheduler.tasks
            return {name: tasks[name].suspicious for name in names if name in tasks}

        stranded = {
            flight.future.key: (key, flight)
            for key, flight in self._flights.items()
            if flight.future and flight.workers.isdisjoint(self._roster.usable)
        }
        deaths = await self._client.run_on_scheduler(count_deaths, [*stranded]) if stranded else {}
        for name, (key, flight) in stranded.items():
            if key in self._flights and flight.future and flight.future.key == name:
                self._send_again(key, flight, mishaps=deaths.get(name, 0))

    def _send_again(self, key: int, flight: _Flight, *, mishaps: int) -> None:
        flight.future.release()
        flight.future = None
        flight.mishaps += mishaps
        if flight.mishaps >= _MOST_MISHAPS:
            del self._flights[key]
            self._on_report(key, _DIED, {})
            return
        if flight.sendings > _MOST_MISHAPS and not self._has_warned:
            self._has_warned = True
            log.warning("workers keep leaving before a job ends; is their --lifetime long enough?")
        self._queue(key, flight)

    async def _send(self) -> None:
        """What has gathered goes as one graph, which costs the scheduler far less."""
        for need in {flight.need for flight in self._outgoing.values()}:
            workers = self._roster.suited_to(need)
            if not workers and (need is None or self.may_place(need)):
                continue
            keys = [key for key, flight in self._outgoing.items() if flight.need == need]
            outgoing = {key: self._outgoing.pop(key) for key in keys}
            if workers:
                self._send_to(workers, outgoing)
            else:
                for key in keys:
                    del self._flights[key]
                    self._on_report(key, _UNPLACED, {})

    def _send_to(self, workers: frozenset[str], outgoing: dict[int, _Flight]) -> None:
        requests = [flight.request for flight in outgoing.values()]
        names = [next(self._names) for _ in requests]
        futures = self._client.map(run_job, requests, key=names, workers=[*workers])
        for (key, flight), future in zip(outgoing.items(), futures, strict=True):
            flight.future, flight.workers = future, workers
            flight.sendings += 1
            self._spawn(self._collect(key, flight, future))

    async def _collect(self, key: int, flight: _Flight, future: Any) -> None:
        def is_wanted() -> bool:
            return key in self._flights and flight.future is future and not self._ended.done()

        files: output.Files = {}
        try:
            await future.exception()  # It waits for the end, and fetches nothing.
            await self._next_fetch()
            report, files = await self._with_output(future.key, pickle.loads(await future))
        except distributed.KilledWorker:
            report = _DIED
        except output.Gone:
            if is_wanted():
                self._send_again(key, flight, mishaps=1)
            return
        except (Exception, asyncio.CancelledError) as error:
            if not is_wanted():
                return
            raise JobsupError(f"the cluster could not run a job: {_reason(error)}") from None
        if report.unsuited and report.place and is_wanted():
            if self._roster.rule_out(worker := report.place[0], flight.need):
                log.warning(
                    "the worker at %s %s. It is not used for that", worker, report.result.detail
                )
            flight.sendings -= 1
            self._send_again(key, flight, mishaps=0)
        elif report.result.detail == SHUT_DOWN and is_wanted():
            self._send_again(key, flight, mishaps=1)
        elif is_wanted():
            del self._flights[key]
            self._on_report(key, report, files)
        else:
            output.close_all(files)

    async def _with_output(self, task: str, report: Report) -> tuple[Report, output.Files]:
        if not (report.held and report.place):
            return report, {}
        try:
            async with self._large_outputs:
                return report, await output.fetch(self._client, report.place[0], task, report.held)
        except OSError as error:
            lost = Result(Verdict.LOST, detail=f"its output could not be fetched: {_reason(error)}")
            return replace(report, result=lost), {}

    async def _next_fetch(self) -> None:
        """Those who wait together go on together, and Dask then makes one request for them."""
        await self._may_fetch.wait()
        if self._may_fetch.is_set():
            self._may_fetch.clear()
            gap = min(_GAP_SECONDS_PER_JOB * len(self._flights), _LONGEST_GAP_SECONDS)
            self._loop.call_later(gap, self._may_fetch.set)

    def _queue_stop(self, key: int, grace: float) -> None:
        if not self._stopping:
            self._spawn(self._stop())
        self._stopping[key] = grace

    async def _stop(self) -> None:
        graces, self._stopping = self._stopping, {}
        futures = {}
        for key in graces:
            self._outgoing.pop(key, None)
            if (flight := self._flights.pop(key, None)) and flight.future:
                futures[key] = flight.future
                self._stopped_tasks[key] = flight.future.key
        names = [future.key for future in futures.values()]
        reports = await self._stop_tasks(names, _STOP_SECONDS + max(graces.values()))
        for key in graces:
            name = self._stopped_tasks.pop(key, "")
            try:
                report, files = await self._with_output(name, reports.get(name, Report(CANCELLED)))
            except output.Gone:
                report, files = Report(CANCELLED), {}
            self._on_report(key, report, files)
        if futures:
            await self._client.cancel([*futures.values()])

    async def _stop_tasks(self, names: list[str], patience: float) -> dict[str, Report]:
        reports: dict[str, Report] = {}
        if names:
            stopping = self._client.run(stop_jobs, names, on_error="ignore")
            with suppress(TimeoutError):
                for answer in (await asyncio.wait_for(stopping, patience)).values():
                    reports |= pickle.loads(answer)
        return reports
