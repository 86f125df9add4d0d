"""The Dask client, which needs asyncio and so lives on a thread of its own."""

from __future__ import annotations

import asyncio
import logging
import pickle
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack
from importlib.metadata import version
from typing import Any

import distributed

from ..errors import InputError, JobsupError
from ..job import CANCELLED, Result, Verdict
from ..process.host import usable_cores
from .worker import Report, kill_jobs, run_job, stop_jobs

_SIZE_SECONDS = 1.0
# A worker that takes longer is cut off from us, and stops the job when the scheduler drops it.
_STOP_SECONDS = 10
_LOOPBACK = "127.0.0.1"
# Fetching results costs Dask as much for one as for twenty, so busy runs pause between fetches.
_GAP_SECONDS_PER_JOB = 0.001
_LONGEST_GAP_SECONDS = 0.1


def _local_cluster() -> Any:
    # Workers in this process: the jobs are processes of their own in any case.
    return distributed.LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=1,
        threads_per_worker=usable_cores(),
        processes=False,
        host=_LOOPBACK,
        protocol="tcp://",
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
        memory_limit=0,
        asynchronous=True,
    )


def _reason(error: BaseException) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__


class DaskLink:
    """`run` is the thread. The other public methods may be called from any.

    `on_size` hears of the cluster's threads and `on_report` of each job's end, both on this thread.
    """

    def __init__(
        self,
        address: str,
        on_size: Callable[[int], None],
        on_report: Callable[[str, Report], None],
    ) -> None:
        self._address = address
        self._on_size = on_size
        self._on_report = on_report
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._loop = self._runner.get_loop()
        self._ended = self._loop.create_future()
        self._outgoing: dict[str, bytes] = {}
        self._stopping: dict[str, float] = {}
        self._flying: dict[str, Any] = {}
        self._may_fetch = asyncio.Event()
        self._may_fetch.set()
        self._tasks: set[asyncio.Task[None]] = set()

    def run(self) -> None:
        """Return after `close`. Raises JobsupError when the cluster cannot be used."""
        # Dask logs, with a traceback, the same faults that we report in a line.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        with self._runner:
            self._runner.run(self._serve())

    def submit(self, key: str, request: bytes) -> None:
        self._call(self._queue, key, request)

    def stop(self, key: str, grace: float) -> None:
        """The job's report follows once it is dead."""
        self._call(self._queue_stop, key, grace)

    def kill_now(self, key: str) -> None:
        async def kill() -> None:
            await self._client.run(kill_jobs, [key], on_error="ignore")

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
                target = await resources.enter_async_context(_local_cluster())
            self._client: Any = await resources.enter_async_context(
                distributed.Client(target, asynchronous=True, set_as_default=False)  # type: ignore[no-untyped-call]
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"cannot reach a cluster at {self._address}: {_reason(error)}"
            ) from None
        await self._check_versions()
        while True:
            if self._client.status != "running":
                raise JobsupError(f"lost the scheduler at {self._address}")
            self._on_size(sum((await self._client.scheduler.ncores()).values()))
            await asyncio.sleep(_SIZE_SECONDS)

    async def _check_versions(self) -> None:
        ours = version("jobsup")
        for worker, theirs in (
            await self._client.run(version, "jobsup", on_error="return")
        ).items():
            if theirs != ours:
                has = f"jobsup {theirs}" if isinstance(theirs, str) else "no jobsup"
                raise InputError(f"the worker at {worker} has {has}; install jobsup {ours} there")

    def _queue(self, key: str, request: bytes) -> None:
        if not self._outgoing:
            self._spawn(self._send())
        self._outgoing[key] = request

    async def _send(self) -> None:
        """What has gathered goes as one graph, which costs the scheduler far less."""
        outgoing, self._outgoing = self._outgoing, {}
        if outgoing:
            for future in self._client.map(run_job, [*outgoing.values()], key=[*outgoing]):
                self._flying[future.key] = future
                self._spawn(self._collect(future))

    async def _collect(self, future: Any) -> None:
        try:
            await future.exception()  # It waits for the end, and fetches nothing.
            await self._next_fetch()
            report = pickle.loads(await future)
        except distributed.KilledWorker:
            report = Report(Result(Verdict.LOST, detail="each worker that it was given to died"))
        except (Exception, asyncio.CancelledError) as error:
            if future.key not in self._flying or self._ended.done():
                return
            raise JobsupError(f"the cluster could not run a job: {_reason(error)}") from None
        if self._flying.pop(future.key, None) is not None:
            self._on_report(future.key, report)

    async def _next_fetch(self) -> None:
        """Those who wait together go on together, and Dask then makes one request for them."""
        await self._may_fetch.wait()
        if self._may_fetch.is_set():
            self._may_fetch.clear()
            gap = min(_GAP_SECONDS_PER_JOB * len(self._flying), _LONGEST_GAP_SECONDS)
            self._loop.call_later(gap, self._may_fetch.set)

    def _queue_stop(self, key: str, grace: float) -> None:
        if not self._stopping:
            self._spawn(self._stop())
        self._stopping[key] = grace

    async def _stop(self) -> None:
        graces, self._stopping = self._stopping, {}
        reports: dict[str, Report] = {}
        for key in graces:
            self._outgoing.pop(key, None)
        if futures := [self._flying.pop(key) for key in graces if key in self._flying]:
            stopping = self._client.run(stop_jobs, [*graces], on_error="ignore")
            try:
                answers = await asyncio.wait_for(stopping, _STOP_SECONDS + max(graces.values()))
            except TimeoutError:
                answers = {}
            for answer in answers.values():
                reports |= pickle.loads(answer)
            await self._client.cancel(futures)
        for key in graces:
            self._on_report(key, reports.get(key) or Report(CANCELLED))
