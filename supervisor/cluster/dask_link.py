"""The Dask client, which needs asyncio and so lives on a thread of its own."""

import asyncio
import itertools
import logging
import os
import pickle
from collections import Counter, defaultdict
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import distributed

from ..core.resources import SLOTS
from ..errors import InputError, JobsupError
from ..job import CANCELLED, Job, Result, Verdict
from ..process.posix.keeper.messages import SHUT_DOWN
from . import output
from .local import local_cluster
from .options import BATCH_SYSTEMS, ClusterOptions
from .parcel import Parcel
from .roster import ONE_SLOT, Amounts, Held, Roster, amounts_of
from .worker import STARTS, Report, kill_job, run_job, stop_jobs

log = logging.getLogger("jobsup.cluster")
_warn_once = cache(log.warning)

_SIZE_SECONDS = 1.0
# A worker that takes longer is cut off from us, and stops the job when the scheduler drops it.
_STOP_SECONDS = 10
# Fetching results costs Dask as much for one as for twenty, so busy runs pause between fetches.
_GAP_SECONDS_PER_JOB = 0.001
_LONGEST_GAP_SECONDS = 0.1
_LARGE_OUTPUTS_AT_ONCE = 2
_MOST_MISHAPS = 4
_DIED = "each worker that it was given to died, or ran out of time"


@dataclass(slots=True)
class _Flight:
    """One job, from `submit` to its report. Each sending of it is a new task for Dask."""

    request: bytes
    need: str | None
    """That of a parcel."""
    amounts: Amounts
    on_start: Callable[[], None] | None
    mishaps: float = 0
    """How often its worker died, or lost its output. One that left as planned does not count."""
    sendings: int = 0
    sent_at: float = 0
    future: Any = None
    """None while it waits here."""
    workers: frozenset[str] = frozenset()
    """Those that Dask may give this task to."""
    avoided: frozenset[str] = frozenset()
    holds: Held | None = None
    """If it was we who chose its worker."""


def _lost(why: str) -> Report:
    return Report(Result(Verdict.LOST, detail=why))


def _reason(error: BaseException) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__


class DaskLink:
    """`run` is the thread. The other public methods may be called from any.

    `on_size` hears of the usable workers' threads, and `on_report` of each job's end, with the
    output that the report does not hold. Both are called on this thread.
    """

    def __init__(
        self,
        options: ClusterOptions,
        on_size: Callable[[int], None],
        on_report: Callable[[int, Report, output.Files], None],
    ) -> None:
        self.backlog = 0
        """How many more jobs could run if the cluster grew. May be set from any thread."""
        self._address, self.allocations = options.cluster, None
        if options.cluster in BATCH_SYSTEMS:
            from .allocations import Allocations

            self.allocations = Allocations(options, _warn_once)
        self._on_size, self._on_report = on_size, on_report
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop = self._runner.get_loop()
        self._ended = self._loop.create_future()
        # Dask expects the same duration of tasks whose names agree up to the last hyphen.
        self._names = map(f"jobsup-{os.urandom(8).hex()}{{:016x}}".format, itertools.count())
        self._flights: dict[int, _Flight] = {}
        self._outgoing: dict[int, _Flight] = {}
        self._stopping: dict[int, float] = {}
        self._stopped_tasks: dict[int, Any] = {}
        self._placeholders: list[Any] = []
        self._may_send, self._may_fetch = asyncio.Event(), asyncio.Event()
        self._may_fetch.set()
        self._large_outputs = asyncio.Semaphore(_LARGE_OUTPUTS_AT_ONCE)
        self._tasks: set[asyncio.Task[None]] = set()

    def run(self) -> None:
        """Return after `close`. Raises JobsupError when the cluster cannot be used."""
        # Dask logs, with a traceback, the same faults that we report in a line.
        noisy = "distributed" if self.allocations else "distributed.client"
        logging.getLogger(noisy).setLevel(logging.CRITICAL)
        with self._runner:
            self._runner.run(self._serve())

    def submit(self, key: int, work: Job | Parcel, on_start: Callable[[], None] | None) -> None:
        """`on_start` is called on the link's thread, whenever a worker starts a parcel's job."""
        need, amounts = (None, amounts_of(work)) if isinstance(work, Job) else (work.need, ONE_SLOT)
        self._call(self._queue, key, _Flight(pickle.dumps(work), need, amounts, on_start))

    def obstacle(self, job: Job) -> str | None:
        """Why it cannot run on this cluster, for a person."""
        too_large = self.allocations and self.allocations.obstacle(job)
        return too_large or self.roster.obstacle(None, amounts_of(job))

    def stop(self, key: int, grace: float) -> None:
        """The job's report follows once it is dead."""
        self._call(self._stopping.__setitem__, key, grace)
        self._call(lambda: self._spawn(self._stop()))

    def kill_now(self, key: int) -> None:
        async def kill() -> None:
            flight = self._flights.get(key)
            if future := flight.future if flight else self._stopped_tasks.get(key):
                await self._client.run(kill_job, future.key, on_error="ignore")

        self._call(lambda: self._spawn(kill()))

    def close(self) -> None:
        self._call(self._end, None)

    def _call(self, function: Callable[..., None], *arguments: object) -> None:
        with suppress(RuntimeError):  # `run` has ended, and says why.
            self._loop.call_soon_threadsafe(function, *arguments)

    async def _serve(self) -> None:
        async with AsyncExitStack() as resources:
            self._spawn(self._connect_and_follow(resources))
            try:
                if error := await self._ended:
                    raise error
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
        if not self._ended.done():
            self._ended.set_result(error)

    async def _connect_and_follow(self, resources: AsyncExitStack) -> None:
        try:
            target, keys = self._address, None
            if target == "local":
                target = await resources.enter_async_context(local_cluster())
            elif self.allocations:
                target, keys = await self.allocations.open(resources)
            self._client: Any = await resources.enter_async_context(
                distributed.Client(target, security=keys, asynchronous=True, set_as_default=False)  # type: ignore[no-untyped-call]
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"cannot reach a cluster at {target}: {_reason(error)}") from None
        self._client.subscribe_topic(STARTS, self._hear_of_start)
        roster = self.roster = Roster(self._client)
        self._spawn(self._keep_sending())
        was_empty = None
        while self._client.status == "running":
            for why in await roster.update():
                if self.allocations or (was_empty is None and not roster.usable):
                    raise InputError(why)
                log.warning("%s. It is not used", why)
            if roster.empty and not (was_empty or self.allocations):
                log.warning("the cluster has no workers; waiting for one")
            was_empty = roster.empty
            self._on_size(sum(int(sizes[SLOTS]) for sizes in roster.usable.values()))
            await self._send_stranded_again()
            self._send()
            await self._show_backlog()
            await asyncio.sleep(_SIZE_SECONDS)
        raise JobsupError(f"lost the scheduler at {self._address}")

    def _hear_of_start(self, event: tuple[float, str]) -> None:
        for flight in self._flights.values():
            if flight.on_start and flight.future and flight.future.key == event[1]:
                flight.on_start()

    async def _show_backlog(self) -> None:
        """An adaptive cluster grows by the tasks that its scheduler sees, and ours wait here.

        So each is stood for by a task of the same kind that no worker can take.
        """
        if self.allocations:  # These are simply told.
            busy = {each for one in self._flights.values() if one.future for each in one.workers}
            cores = self.backlog + sum(one.amounts[0][1] for one in self._outgoing.values())
            await self.allocations.adjust({one: one in busy for one in self.roster.usable}, cores)
            return
        wanted = self.backlog + len(self._outgoing)
        del self._placeholders[wanted:]
        if names := [*itertools.islice(self._names, wanted - len(self._placeholders))]:
            nowhere = {"jobsup-backlog": 1}
            self._placeholders += self._client.map(str, names, key=names, resources=nowhere)

    def _queue(self, key: int, flight: _Flight) -> None:
        self._flights[key] = self._outgoing[key] = flight
        self._may_send.set()

    def _report(self, key: int, report: Report, files: output.Files) -> None:
        del self._flights[key]
        self._on_report(key, report, files)
        self._may_send.set()

    async def _send_stranded_again(self) -> None:
        """Dask keeps a task for the workers that it was meant for, even when all have gone."""

        # Defined here, so that it travels by value: the scheduler need not have jobsup.
        def count_deaths(names: list[str], dask_scheduler: Any) -> dict[str, int]:
            tasks = dask_scheduler.tasks
            return {name: tasks[name].suspicious for name in names if name in tasks}

        sent = {each.future.key: (key, each) for key, each in self._flights.items() if each.future}
        stranded = [name for name in sent if sent[name][1].workers.isdisjoint(self.roster.usable)]
        deaths = await self._client.run_on_scheduler(count_deaths, stranded) if stranded else {}
        for name in stranded:
            key, flight = sent[name]
            if key in self._flights and flight.future and flight.future.key == name:
                self._send_again(key, flight, mishaps=deaths.get(name, 0))

    def _send_again(self, key: int, flight: _Flight, *, mishaps: float) -> None:
        flight.future.release()
        flight.future = None
        if self.allocations:
            # Their ends are routine, so they count by how much of an allocation the job had. Those
            # begun together also end together, so after two the job waits for a new one.
            mishaps = max(0.2, (self._loop.time() - flight.sent_at) / self.allocations.seconds)
            flight.avoided = flight.workers.union(self.roster.usable if flight.sendings > 1 else ())
        flight.mishaps += mishaps
        if flight.sendings > _MOST_MISHAPS:
            _warn_once("workers keep leaving before a job ends; raise their walltime or --lifetime")
        if flight.mishaps >= _MOST_MISHAPS:
            self._report(key, _lost(_DIED), {})
        else:
            self._queue(key, flight)

    async def _keep_sending(self) -> None:
        while await self._may_send.wait():
            self._may_send.clear()
            if self._outgoing:
                self._send()

    def _send(self) -> None:
        """What has gathered goes as one graph, which costs the scheduler far less.

        Dask places only jobs of one slot, on a cluster that is not ours. Any other job waits here
        for a worker that is not yet full. It need not fit, so small jobs starve no large one.
        """
        filled: Counter[tuple[str, str]] = Counter()
        for flight in self._flights.values():
            if flight.holds and flight.future:
                filled.update(flight.holds)
        graphs: defaultdict[frozenset[str], list[int]] = defaultdict(list)
        suited, blocked = cache(self.roster.suited_to), set()
        for key, flight in sorted(self._outgoing.items()):
            need, amounts, _ = kind = flight.need, flight.amounts, flight.avoided
            workers = frozenset() if kind in blocked else suited(need, amounts)
            if workers and (self.allocations or amounts != ONE_SLOT):
                workers = self.roster.least_full(workers - flight.avoided, amounts, filled)
                flight.holds = {(each, pool): n for each in workers for pool, n in amounts}
                filled.update(flight.holds)
            if workers:
                graphs[workers].append(key)
            elif kind not in blocked and (why := self.roster.obstacle(need, amounts)):
                del self._outgoing[key]
                self._report(key, _lost(why), {})
            else:
                blocked.add(kind)
        for workers, keys in graphs.items():
            flights = [self._outgoing.pop(key) for key in keys]
            requests, names = [each.request for each in flights], [next(self._names) for _ in keys]
            futures = self._client.map(run_job, requests, key=names, workers=[*workers])
            for key, flight, future in zip(keys, flights, futures, strict=True):
                flight.future, flight.workers, flight.sent_at = future, workers, self._loop.time()
                flight.sendings += 1
                self._spawn(self._collect(key, flight, future))

    async def _collect(self, key: int, flight: _Flight, future: Any) -> None:
        files: output.Files = {}
        report: Report | BaseException
        try:
            await future.exception()  # It waits for the end, and fetches nothing.
            await self._next_fetch()
            report, files = await self._with_output(future.key, pickle.loads(await future))
        except (Exception, asyncio.CancelledError) as error:
            report = _lost(_DIED) if isinstance(error, distributed.KilledWorker) else error
        if key not in self._flights or flight.future is not future or self._ended.done():
            output.close_all(files)  # It has been stopped, or sent again.
        elif isinstance(report, output.Gone):
            self._send_again(key, flight, mishaps=1)
        elif isinstance(report, BaseException):
            raise JobsupError(f"the cluster could not run a job: {_reason(report)}")
        elif report.unsuited and report.place:
            self.roster.unsuited.add((worker := report.place[0], flight.need))
            _warn_once(f"the worker at {worker} {report.result.detail}. It is not used for that")
            flight.sendings -= 1
            self._send_again(key, flight, mishaps=0)
        elif report.result.detail == SHUT_DOWN:
            self._send_again(key, flight, mishaps=1)
        else:
            self._report(key, report, files)

    async def _with_output(self, task: str, report: Report) -> tuple[Report, output.Files]:
        if not (report.held and report.place):
            return report, {}
        try:
            async with self._large_outputs:
                return report, await output.fetch(self._client, report.place[0], task, report.held)
        except OSError as error:
            lost = _lost(f"its output could not be fetched: {_reason(error)}")
            return replace(report, result=lost.result), {}

    async def _next_fetch(self) -> None:
        """Those who wait together go on together, and Dask then makes one request for them."""
        await self._may_fetch.wait()
        if self._may_fetch.is_set():
            self._may_fetch.clear()
            gap = min(_GAP_SECONDS_PER_JOB * len(self._flights), _LONGEST_GAP_SECONDS)
            self._loop.call_later(gap, self._may_fetch.set)

    async def _stop(self) -> None:
        """The first to run takes all the stops that have gathered, and the others find none."""
        graces, futures = {key: self._stopping.pop(key) for key in [*self._stopping]}, {}
        for key in graces:
            self._outgoing.pop(key, None)
            if (flight := self._flights.pop(key, None)) and flight.future:
                futures[key] = self._stopped_tasks[key] = flight.future
        reports: dict[str, Report] = {}
        if names := [future.key for future in futures.values()]:
            stopping = self._client.run(stop_jobs, names, on_error="ignore")
            with suppress(TimeoutError):
                answers = await asyncio.wait_for(stopping, _STOP_SECONDS + max(graces.values()))
                for answer in answers.values():
                    reports |= pickle.loads(answer)
        for key in graces:
            name = self._stopped_tasks.pop(key).key if key in futures else ""
            try:
                report, files = await self._with_output(name, reports.get(name, Report(CANCELLED)))
            except output.Gone:
                report, files = Report(CANCELLED), {}
            self._on_report(key, report, files)
        if futures:
            await self._client.cancel([*futures.values()])
