"""What runs on a Dask worker: a task per job, and one supervisor for them all."""

import asyncio
import concurrent.futures
import functools
import os
import pickle
import socket
import threading
import time
from collections import OrderedDict
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import SpooledTemporaryFile, TemporaryDirectory
from typing import cast

import dask.config
import trio
from distributed import Reschedule, Worker, get_worker

from ..base.environment import restore_variables, undo_locale_coercion
from ..core.accepted import AcceptedJob, Observer, Running
from ..core.api import open_core
from ..core.resources import GPU, SLOTS, Pools
from ..errors import InputError
from ..job import CANCELLED, STDERR, STDOUT, Job, Result, Verdict
from ..process.gpus import find_gpus
from ..process.interface import PLAIN, Setup
from . import output
from .parcel import Parcel, Unpacked, Unsuited

# Dask does not interrupt a task that nobody wants any more, so the task has to look.
_LOOK_SECONDS = 0.2
_WANTED = ("executing", "long-running", "resumed")
# A stop can overtake its task. This many are remembered, far more than can be on their way.
_STOPS_KEPT = 100_000
_SWEEP_SECONDS = 1
_NANNYS_OWN = {"PYTHONHASHSEED": "6640"}
_BOOKKEEPING = ("DASK_INTERNAL_INHERIT_CONFIG", "DASK_PARENT", "__DASK_PARENT_PID")
STARTS = "jobsup-starts"
"""The Dask topic on which a worker names each parcel's task as it starts the job."""
ALLOCATED = "jobsup-allocation-"
"""How the name starts of a worker that has only its allocation's share of the machine."""


@dataclass(frozen=True)
class Report:
    result: Result
    host: str | None = None
    started_at: float | None = None
    place: tuple[str, int] | None = None
    """The worker, and the slot on it."""
    held: dict[int, int] = field(default_factory=dict)
    """The size of each stream that is too large for `result`, and waits on the worker."""
    unsuited: bool = False
    """The job is for another worker. The result's detail says why."""


class _Reporter(Observer):
    warns_of_leftovers = False  # The client does.

    def __init__(self, task: str, worker: Worker) -> None:
        self.done: concurrent.futures.Future[Report] = concurrent.futures.Future()
        self._task, self._worker = task, worker
        self._files: output.Files = {}
        self._slot = 0
        self._started_at: float | None = None

    def starting(self, accepted: AcceptedJob) -> Job:
        self._slot, self._started_at = accepted.slot or 0, round(time.time(), 6)
        return accepted.job

    def output(self, stream: int, data: bytes) -> None:
        if stream not in self._files:
            folder = self._worker.local_directory
            self._files[stream] = SpooledTemporaryFile(output.IN_REPORT, dir=folder)  # noqa: SIM115
        self._files[stream].write(data)
        self._files[stream].flush()

    def finished(self, accepted: AcceptedJob, result: Result) -> Result:
        if result.verdict is Verdict.LOST:
            output.close_all(self._files)  # The failure may be theirs.
            self._files = {}
        held = {each: n for each, f in self._files.items() if (n := f.tell()) > output.IN_REPORT}
        small = {}
        for stream in self._files.keys() - held:
            with self._files.pop(stream) as file:
                file.seek(0)
                small[stream] = file.read()
        if held:
            output.hold(self._task, self._files)
        result = replace(result, stdout=small.get(STDOUT, b""), stderr=small.get(STDERR, b""))
        place = self._worker.address, self._slot
        self.done.set_result(Report(result, socket.gethostname(), self._started_at, place, held))
        return result


def _job_environment(worker: Worker) -> dict[str, str]:
    """The worker's, as its owner gave it: without what Dask and Python have added."""
    env = {name: value for name, value in os.environ.items() if name not in _BOOKKEEPING}
    undo_locale_coercion(env, command := os.getppid() if worker.nanny else os.getpid())
    if worker.nanny:
        defaults = dask.config.get("distributed.nanny.pre-spawn-environ") | _NANNYS_OWN
        added = [name for name, value in defaults.items() if env.get(name) == str(value)]
        restore_variables(env, added, command)
    return env


def pool_sizes(dask_worker: Worker) -> dict[str, float]:
    """What this worker gives out to jobs, by the name of the pool."""
    own = {GPU: len(find_gpus(None).ids), SLOTS: dask_worker.state.nthreads}
    return {name: min(size, 1e12) for name, size in dask_worker.state.total_resources.items()} | own


class _Host:
    """A supervisor on a thread of its own. When the worker dies, its keepers kill the jobs."""

    def __init__(self, worker: Worker) -> None:
        self.env, self._worker = _job_environment(worker), worker
        self._handles: dict[str, AcceptedJob] = {}
        self._stopped: OrderedDict[str, None] = OrderedDict()
        ready: concurrent.futures.Future[None] = concurrent.futures.Future()
        threading.Thread(target=trio.run, args=(self._serve, ready), daemon=True).start()
        ready.result()

    async def _serve(self, ready: concurrent.futures.Future[None]) -> None:
        worker, sizes = self._worker, pool_sizes(self._worker)
        memory = worker.memory_manager.memory_limit if ALLOCATED in str(worker.name) else None
        opening = open_core(int(sizes[SLOTS]), memory_budget=memory, pools=Pools(sizes))
        try:
            async with opening as core, trio.open_nursery() as nursery:
                self._client, self._nursery = core.client("cluster"), nursery
                self._token = trio.lowlevel.current_trio_token()
                ready.set_result(None)
                while True:
                    await trio.sleep(_SWEEP_SECONDS)
                    output.release_all_but(worker.state.tasks)
        except Exception as error:
            ready.set_exception(error)

    def unpack(self, parcel: Parcel, folder: Path) -> Unpacked:
        arguments = self._client, folder, self.env
        return trio.from_thread.run(parcel.unpack, *arguments, trio_token=self._token)

    def start(self, key: str, job: Job, setup: Setup, reporter: _Reporter) -> None:
        self._token.run_sync_soon(self._nursery.start_soon, self._run, key, job, setup, reporter)

    async def _run(self, key: str, job: Job, setup: Setup, reporter: _Reporter) -> None:
        try:
            if key in self._stopped:
                reporter.done.set_result(Report(CANCELLED))
            else:
                self._handles[key] = self._client.submit_now(job, reporter, setup=setup)
                await self._handles[key]
        except InputError as error:  # A GPU has gone since the client was told of it.
            reporter.done.set_result(Report(Result(Verdict.LOST, detail=str(error))))
        self._handles.pop(key, None)

    def stop(self, keys: list[str], *, for_good: bool) -> dict[str, Report]:
        """Return once the jobs are dead."""
        return trio.from_thread.run(self._stop, keys, for_good, trio_token=self._token)

    def kill_now(self, key: str) -> None:
        def kill() -> None:
            if key in self._handles and isinstance(state := self._handles[key].state, Running):
                state.tree.kill_now()

        self._token.run_sync_soon(kill)

    async def _stop(self, keys: list[str], for_good: bool) -> dict[str, Report]:
        self._stopped.update(dict.fromkeys(keys if for_good else ()))
        while len(self._stopped) > _STOPS_KEPT:
            self._stopped.popitem(last=False)
        stopping = {key: self._handles[key] for key in keys if key in self._handles}
        for accepted in stopping.values():
            accepted.cancel()
        for accepted in stopping.values():
            await accepted
        return {key: cast(_Reporter, each.observer).done.result() for key, each in stopping.items()}


_host_of, _hosts_lock = functools.cache(_Host), threading.Lock()


def _host(worker: Worker) -> _Host:
    with _hosts_lock:  # A cache alone would let two threads make one each.
        return _host_of(worker)


def run_job(request: bytes) -> bytes:
    """A pickled Job or Parcel in, a pickled Report out: Dask would search anything richer.

    The job's `env` is added to the worker's.
    """
    work, worker = pickle.loads(request), get_worker()
    if not isinstance(work, Job):
        return pickle.dumps(_run_parcel(worker, work))
    job = replace(work, env={**_host(worker).env, **(work.env or {})})
    return pickle.dumps(_run(worker, job, PLAIN))


def _run_parcel(worker: Worker, parcel: Parcel) -> Report:
    try:
        (parcels := Path(worker.local_directory, "jobsup").absolute()).mkdir(0o700, exist_ok=True)
        with TemporaryDirectory(dir=parcels, ignore_cleanup_errors=True) as folder:
            job, setup, still_suited = _host(worker).unpack(parcel, Path(folder))
            worker.log_event(STARTS, worker.get_current_task())
            report = _run(worker, job, setup)
        if still_suited():
            return report
        why = "changed while a job ran"
    except Unsuited as error:
        why = str(error)
    except OSError as error:
        why = f"could not prepare a job ({error})"
    return Report(Result(Verdict.LOST, detail=why), place=(worker.address, 0), unsuited=True)


def _run(worker: Worker, job: Job, setup: Setup) -> Report:
    key, host = cast(str, worker.get_current_task()), _host(worker)
    reporter = _Reporter(key, worker)
    host.start(key, job, setup, reporter)
    while not concurrent.futures.wait([reporter.done], _LOOK_SECONDS).done:
        task = worker.state.tasks.get(key)
        if task is None or task.state not in _WANTED or worker.status.name.startswith("clos"):
            host.stop([key], for_good=False)
            # If it is wanted again after all, it must run again rather than read as cancelled.
            raise Reschedule
    return reporter.done.result()


async def stop_jobs(keys: list[str], dask_worker: Worker) -> bytes:
    """The pickled reports, by key, of those that were running here."""
    reports = await asyncio.to_thread(lambda: _host(dask_worker).stop(keys, for_good=True))
    return pickle.dumps(reports)


async def kill_job(key: str, dask_worker: Worker) -> None:
    await asyncio.to_thread(lambda: _host(dask_worker).kill_now(key))
