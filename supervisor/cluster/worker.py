"""What runs on a Dask worker: a task per job, and one supervisor for them all."""

from __future__ import annotations

import asyncio
import concurrent.futures
import os
import pickle
import socket
import threading
import time
from collections import ChainMap, deque
from dataclasses import dataclass, replace
from typing import cast

import trio
from distributed import Reschedule, get_worker

from ..core.accepted import AcceptedJob, Capture, Running
from ..core.api import open_core
from ..job import CANCELLED, Job, Result

# Dask does not interrupt a task that nobody wants any more, so the task has to look.
_LOOK_SECONDS = 0.2
_WANTED = ("executing", "long-running", "resumed")
# A stop can overtake its task. This many are remembered, far more than can be on their way.
_STOPS_KEPT = 100_000
# Dask's threads are the slots here.
_NO_LIMIT = 1 << 20


@dataclass(frozen=True)
class Report:
    result: Result
    host: str | None = None
    started_at: float | None = None
    place: tuple[str, int] | None = None
    """The worker, and the slot on it."""


class _Reporter(Capture):
    __slots__ = ("done", "slot", "started_at", "worker")

    may_hear_late = False
    warns_of_leftovers = False  # The client does.

    def __init__(self, worker: str) -> None:
        super().__init__()
        self.worker = worker
        self.done: concurrent.futures.Future[Result] = concurrent.futures.Future()
        self.slot = 0
        self.started_at: float | None = None

    def starting(self, accepted: AcceptedJob) -> Job:
        self.slot, self.started_at = accepted.slot or 0, round(time.time(), 6)
        return accepted.job

    def finished(self, accepted: AcceptedJob, result: Result) -> Result:
        self.done.set_result(super().finished(accepted, result))
        return result

    def report(self) -> Report:
        place = self.worker, self.slot
        return Report(self.done.result(), socket.gethostname(), self.started_at, place)


class _Host:
    """A supervisor on a thread of its own. When the worker dies, its keepers kill the jobs."""

    def __init__(self) -> None:
        self._handles: dict[str, AcceptedJob] = {}
        self._stopped: deque[str] = deque(maxlen=_STOPS_KEPT)
        self._stopped_set: set[str] = set()
        ready: concurrent.futures.Future[None] = concurrent.futures.Future()
        threading.Thread(target=trio.run, args=(self._serve, ready), daemon=True).start()
        ready.result()

    async def _serve(self, ready: concurrent.futures.Future[None]) -> None:
        try:
            async with open_core(_NO_LIMIT) as core, trio.open_nursery() as nursery:
                self._client, self._nursery = core.client("cluster"), nursery
                self._token = trio.lowlevel.current_trio_token()
                ready.set_result(None)
                await trio.sleep_forever()
        except Exception as error:
            ready.set_exception(error)

    def start(self, key: str, job: Job, reporter: _Reporter) -> None:
        self._token.run_sync_soon(self._nursery.start_soon, self._run, key, job, reporter)

    async def _run(self, key: str, job: Job, reporter: _Reporter) -> None:
        if key in self._stopped_set:
            reporter.done.set_result(CANCELLED)
            return
        accepted = self._handles[key] = await self._client.submit(job, reporter)
        if key in self._stopped_set:
            accepted.cancel()
        await accepted
        self._handles.pop(key, None)

    def stop(self, keys: list[str], *, for_good: bool) -> dict[str, Report]:
        """Return once the jobs are dead."""
        return trio.from_thread.run(self._stop, keys, for_good, trio_token=self._token)

    def kill_now(self, keys: list[str]) -> None:
        def kill() -> None:
            for key in self._handles.keys() & keys:
                if isinstance(state := self._handles[key].state, Running):
                    state.tree.kill_now()

        self._token.run_sync_soon(kill)

    async def _stop(self, keys: list[str], for_good: bool) -> dict[str, Report]:
        for key in keys if for_good else ():
            if len(self._stopped) == _STOPS_KEPT:
                self._stopped_set.discard(self._stopped[0])
            self._stopped.append(key)
            self._stopped_set.add(key)
        stopping = {key: self._handles[key] for key in keys if key in self._handles}
        for accepted in stopping.values():
            accepted.cancel()
        for accepted in stopping.values():
            await accepted
        return {key: cast(_Reporter, each.observer).report() for key, each in stopping.items()}


_hosts: list[_Host] = []
_hosts_lock = threading.Lock()


def _host() -> _Host:
    with _hosts_lock:
        if not _hosts:
            _hosts.append(_Host())
        return _hosts[0]


def run_job(request: bytes) -> bytes:
    """A pickled (key, job) in, a pickled Report out: Dask would search and hash anything richer.

    The job's `env` is added to the worker's.
    """
    key, job = pickle.loads(request)
    if job.env is not None:
        job = replace(job, env=ChainMap(job.env, os.environ))
    worker = get_worker()
    reporter = _Reporter(worker.address)
    _host().start(key, job, reporter)
    while not concurrent.futures.wait([reporter.done], _LOOK_SECONDS).done:
        task = worker.state.tasks.get(key)
        if task is None or task.state not in _WANTED or worker.status.name.startswith("clos"):
            _host().stop([key], for_good=False)
            # If it is wanted again after all, it must run again rather than read as cancelled.
            raise Reschedule
    return pickle.dumps(reporter.report())


async def stop_jobs(keys: list[str]) -> bytes:
    """The pickled reports, by key, of those that were running here."""
    return pickle.dumps(await asyncio.to_thread(lambda: _host().stop(keys, for_good=True)))


async def kill_jobs(keys: list[str]) -> None:
    await asyncio.to_thread(lambda: _host().kill_now(keys))
