"""`--sandbox`: what each job may reach, and its scratch directory."""

from __future__ import annotations

import itertools
import os
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path

import trio

from ..base.scratch import remove_scratch
from ..errors import InputError
from ..job import Job
from ..process.interface import Sandbox, Setup
from ..runtime.scratch import open_scratch
from ..runtime.threads import in_thread
from .workflow import WorkflowJob


def _existing(option: str, paths: Sequence[Path]) -> tuple[str, ...]:
    for path in paths:
        if not path.exists():
            raise InputError(f"{option} names {path}, which does not exist; create it first")
    return tuple(map(os.path.abspath, paths))


def sandbox_of(read: Sequence[Path], write: Sequence[Path]) -> Sandbox:
    """The paths of --sandbox-read and --sandbox-write. Raises if this host has no sandbox."""
    from ..process.sandbox import require_sandbox

    require_sandbox()
    return Sandbox(
        read=_existing("--sandbox-read", read), write=_existing("--sandbox-write", write)
    )


class Sandboxes:
    """Call its methods from a workflow's `prepare`, `starting` and `attempt_ended`."""

    def __init__(self, root: Path, nursery: trio.Nursery) -> None:
        self._paths = (str(root / str(number)) for number in itertools.count(1))
        self._scratch: dict[WorkflowJob, str] = {}
        self._nursery = nursery

    def prepare(self, item: WorkflowJob, setup: Setup, more: Sandbox) -> Setup:
        """The job may read its directory, write its scratch directory, and reach `more`."""
        scratch = self._scratch[item] = next(self._paths)
        read = (os.path.abspath(item.job.cwd or "."), *more.read)
        return replace(setup, sandbox=Sandbox(read=read, write=(scratch, *more.write)))

    def enter(self, item: WorkflowJob, job: Job) -> Job:
        os.makedirs(self._scratch[item], 0o700, exist_ok=True)  # A start may be tried again.
        return replace(job, env={**(job.env or os.environ), "TMPDIR": self._scratch[item]})

    def leave(self, item: WorkflowJob) -> None:
        scratch = self._scratch.pop(item)
        try:
            os.rmdir(scratch)
        except FileNotFoundError:
            pass  # The job never started.
        except OSError:
            self._nursery.start_soon(in_thread, remove_scratch, Path(scratch))


@asynccontextmanager
async def open_sandboxes() -> AsyncIterator[Sandboxes]:
    async with open_scratch("jobsup-") as root, trio.open_nursery() as nursery:
        yield Sandboxes(root, nursery)
