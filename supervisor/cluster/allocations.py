"""`--cluster slurm` and its like: a Dask scheduler here, and a worker in each allocation.

dask-jobqueue writes, submits and cancels the batch scripts. Its adaptive cluster is not used, since
that waits for ever for an allocation whose worker never joins.
"""

import asyncio
import math
import re
import shlex
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask.config
import dask_jobqueue
from distributed import Security

from ..errors import InputError, JobsupError
from ..job import Job
from .local import Scheduler
from .options import ClusterOptions
from .worker import ALLOCATED

# Each prints a line for every unfinished allocation, which starts with its number.
_LISTINGS = {"slurm": "squeue --me --all --noheader --format=%i:%T:%r", "lsf": "bjobs -w || true"}
_LISTING_SECONDS, _IDLE_SECONDS, _WORKER_START_SECONDS = 10, 60, 15
_MOST_FAILURES = 3


def walltime_seconds(system: str, walltime: str) -> float:
    """Infinite if it sets no limit, or is in a form that only the batch system can judge."""
    if not (found := re.fullmatch(r"(?:([0-9]+)-)?([0-9]+(:[0-9]+){0,2})", walltime)):
        return math.inf
    days, fields = found[1], found[2].split(":")
    in_minutes = system == "lsf" or (system == "slurm" and len(fields) == 1)
    unit = 60.0 ** (3 - len(fields) if days else in_minutes)
    total = sum(int(field) * 60.0**place for place, field in enumerate(reversed(fields)))
    return int(days or 0) * 86400 + total * unit or math.inf


def _configure(settings: dict[str, Any], options: Sequence[str]) -> None:
    """Put `options` into Dask's configuration, where dask-jobqueue reads them."""
    known = [key.replace("_", "-") for key in settings if key != "processes"]
    for key, _, text in (option.partition("=") for option in options):
        if not text or (key := key.replace("_", "-")).split(".")[0] not in known:
            raise ValueError(f'"{key}" needs a value, and must be one of {", ".join(known)}')
        value: Any = {"true": True, "false": False}.get(text.lower(), text)
        if key in ("cores", "job-cpu", "ncpus", "mem", "scheduler-options.port"):
            value = int(text)
        elif isinstance(before := dask.config.get(key, None, settings), list):
            value = [*(each for each in before if each != text), text]
        dask.config.set({key: value}, config=settings)
    # Without exec, a worker that hangs on TERM outlives its script, and Slurm may lose sight of it.
    settings["python"] = settings["python"] or f"exec {shlex.quote(sys.executable)}"
    if not (settings["memory"] and (settings["cores"] or 0) > 0):
        raise ValueError("an allocation needs a size, such as cores=8 and memory=16GB")


class Allocations:
    """Each is *asked for* until its worker joins. One that ends before that is a failure."""

    def __init__(self, options: ClusterOptions, warn: Callable[[str], None]) -> None:
        self._system, self._size, self._warn = str(options.cluster), options.cluster_size, warn
        self._class = getattr(dask_jobqueue, f"{self._system.upper()}Cluster").job_cls
        self._settings = dask.config.get(f"jobqueue.{self._system}")
        try:
            _configure(self._settings, options.cluster_option)
            self._sample = self._class("", name="", processes=1)
        except (ValueError, TypeError, OSError) as error:
            raise InputError(f"--cluster-option: {error}") from None
        self.seconds = walltime_seconds(self._system, str(self._settings["walltime"]))
        self._held: dict[str, Any] = {}  # dask-jobqueue's objects, by their workers' names
        self._joined: set[str] = set()
        self._needed_at: dict[str, float] = {}
        self._failures, self._listed_at = 0, 0.0

    def obstacle(self, job: Job) -> str | None:
        """Why the job fits no allocation. May be called from any thread."""
        for option, amount, key, most in (
            ("--wall", job.limits.wall, "walltime", self.seconds - _WORKER_START_SECONDS),
            ("--cores", job.cores, "cores", self._sample.worker_cores),
            ("--memory", job.limits.memory, "memory", self._sample.worker_memory),
        ):
            if amount and amount > most:
                return f"its {option} does not fit --cluster-option {key}={self._settings[key]}"
        return None

    async def open(self, resources: AsyncExitStack) -> tuple[str, Security]:
        """Returns the scheduler's address, and the keys to it."""
        shared = Path(self._settings["shared-temp-directory"] or "~").expanduser().absolute()
        private = TemporaryDirectory(prefix=".jobsup-", dir=shared, ignore_cleanup_errors=True)
        self._folder, self._resources = Path(resources.enter_context(private)), resources
        # Keys that Dask holds in memory would pass through a file in /tmp that anyone may read.
        made, keys = Security.temporary(), self._folder / "keys.pem"  # type: ignore[no-untyped-call]
        keys.touch(0o600)
        keys.write_text(made.tls_worker_key + made.tls_worker_cert)
        files = {key: str(keys) for key in made.__slots__ if key.endswith(("key", "cert", "file"))}
        security = Security(require_encryption=True, **files)  # type: ignore[no-untyped-call]
        self._tls: dict[str, Any] = {"protocol": "tls://", "security": security}
        given = {k.replace("-", "_"): v for k, v in self._settings["scheduler-options"].items()}
        usual = {"port": 0, "interface": None if "host" in given else self._settings["interface"]}
        self._scheduler = Scheduler(**usual | given | self._tls | {"dashboard": False})
        await resources.enter_async_context(self._scheduler)
        resources.push_async_callback(lambda: asyncio.gather(*map(self._give_back, [*self._held])))
        return self._scheduler.address, security

    async def adjust(self, is_busy: Mapping[str, bool], waiting: float) -> None:
        """`is_busy` has each usable worker's address. `waiting` counts the cores that jobs lack."""
        now, workers = time.monotonic(), self._scheduler.workers
        is_busy = {str(workers[each].name): is_busy[each] for each in is_busy if each in workers}
        for name in [*self._held]:
            if (name in is_busy) != (name in self._joined):  # It has just joined, or left.
                self._failures = 0
                self._joined.add(name)
            if is_busy.get(name, waiting):
                self._needed_at[name] = now
            if name in self._joined - is_busy.keys() or now > self._needed_at[name] + _IDLE_SECONDS:
                await self._give_back(name)
        if (asked := self._held.keys() - self._joined) and now > self._listed_at + _LISTING_SECONDS:
            self._listed_at = now
            await self._look_for(sorted(asked))
        lacking = math.ceil(waiting / self._sample.worker_cores) - len(asked)
        for _ in range(min(lacking, self._size - len(self._held))):
            if self._failures < _MOST_FAILURES:
                await self._ask(f"{ALLOCATED}{time.time_ns()}")
        if self._failures >= _MOST_FAILURES and not self._held:
            raise JobsupError(f"{self._system} gives no workers: {self._why_not}")

    async def _ask(self, name: str) -> None:
        logs = str(Path(self._settings["log-directory"] or self._folder, name))
        # A worker's HTTP port takes no keys, so the network is kept from it.
        more = [*self._settings["worker-extra-args"], "--dashboard-address", "127.0.0.1:0"]
        options = {"processes": 1, "nanny": False, "log_directory": logs, "worker_extra_args": more}
        address = self._scheduler.contact_address or self._scheduler.address
        self._held[name] = self._class(address, name=name, **options, **self._tls)
        self._needed_at[name] = self._listed_at = time.monotonic()
        # If we are stopped meanwhile, we must still learn its number, to cancel it.
        asking = asyncio.ensure_future(self._held[name].start())
        self._resources.push_async_callback(asyncio.wait, [asking])
        try:
            await asyncio.shield(asking)
        except (RuntimeError, OSError, ValueError) as error:
            await self._fail(name, f"{self._class.submit_command} failed: {_complaint(error)}")

    async def _look_for(self, asked: Sequence[str]) -> None:
        try:
            listing = await self._class._call([_LISTINGS.get(self._system, "qstat")], shell=True)
        except (RuntimeError, OSError) as error:
            self._warn(f"cannot tell whether allocations still wait: {_complaint(error)}")
            return
        for name in asked:
            number, logs = self._held[name].job_id, Path(self._held[name].log_directory)
            if not (line := re.search(rf"^ *{number}\b.*", listing, re.MULTILINE)):
                text = "\n".join(each.read_text(errors="replace") for each in logs.glob("*"))
                last = "\n".join(text.strip().splitlines()[-5:]) or f"It left no log in {logs}"
                await self._fail(name, f"allocation {number} ended with no worker:\n{last}")
            elif name == asked[0] and not self._joined:
                self._warn(f"waiting for allocation {line[0].strip()}")

    async def _fail(self, name: str, why: str) -> None:
        self._failures, self._why_not = self._failures + 1, why
        await self._give_back(name)
        if self._joined:  # Otherwise the run soon ends, with this message.
            self._warn(why)

    async def _give_back(self, name: str) -> None:
        await self._held[name].close()
        del self._held[name], self._needed_at[name]
        self._joined.discard(name)


def _complaint(error: Exception) -> str:
    """dask-jobqueue ends its account of a failed command with that command's own words."""
    return " ".join(str(error).rpartition("stderr:\n")[2].split())
