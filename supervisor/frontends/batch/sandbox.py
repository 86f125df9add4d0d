"""`--sandbox`: what each job may reach, and its scratch directory."""

from __future__ import annotations

import itertools
import os
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

import trio

from ...base.scratch import remove_scratch
from ...errors import InputError
from ...job import Job
from ...process.interface import Sandbox, Setup
from ...process.sandbox import require_sandbox
from ...runtime.scratch import open_scratch
from ...runtime.threads import in_thread
from .config import BatchConfig
from .jobs import BatchJob


def _existing(option: str, paths: Sequence[Path]) -> tuple[str, ...]:
    for path in paths:
        if not path.exists():
            raise InputError(f"{option} names {path}, which does not exist; create it first")
    return tuple(map(os.path.abspath, paths))


class Sandboxes:
    def __init__(self, config: BatchConfig, root: Path, nursery: trio.Nursery) -> None:
        self._read = _existing("--sandbox-read", config.sandbox_read)
        self._write = _existing("--sandbox-write", config.sandbox_write)
        self._paths = (str(root / str(number)) for number in itertools.count(1))
        self._scratch: dict[BatchJob, str] = {}
        self._nursery = nursery

    def prepare(self, item: BatchJob, setup: Setup) -> Setup:
        scratch = self._scratch[item] = next(self._paths)
        read = (os.path.abspath(item.job.cwd or "."), *self._read)
        return replace(setup, sandbox=Sandbox(read=read, write=(scratch, *self._write)))

    def enter(self, item: BatchJob, job: Job) -> Job:
        os.mkdir(self._scratch[item], 0o700)
        return replace(job, env={**(job.env or os.environ), "TMPDIR": self._scratch[item]})

    def leave(self, item: BatchJob) -> None:
        scratch = self._scratch.pop(item)
        try:
            os.rmdir(scratch)
        except FileNotFoundError:
            pass  # The job never started.
        except OSError:
            self._nursery.start_soon(in_thread, remove_scratch, Path(scratch))


@asynccontextmanager
async def open_sandboxes(config: BatchConfig) -> AsyncIterator[Sandboxes]:
    require_sandbox()
    async with open_scratch("jobsup-") as root, trio.open_nursery() as nursery:
        yield Sandboxes(config, root, nursery)
