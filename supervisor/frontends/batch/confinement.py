"""`--sandbox`: what each job may reach, and its scratch directory."""

from __future__ import annotations

import itertools
import os
import tempfile
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path

import trio

from ...errors import InputError
from ...job import Job
from ...process.backend import Sandbox, Setup
from ...process.sandbox import require_sandbox
from ...scratch import remove_tree
from .config import BatchConfig


def _existing(option: str, paths: Sequence[Path]) -> tuple[str, ...]:
    for path in paths:
        if not path.exists():
            raise InputError(f"{option} names {path}, which does not exist; create it first")
    return tuple(map(os.path.abspath, paths))


def _remove_tree(top: str) -> None:
    with suppress(OSError):
        remove_tree(Path(top))


class Confinement:
    def __init__(self, config: BatchConfig, root: str, nursery: trio.Nursery) -> None:
        self._read = _existing("--sandbox-read", config.sandbox_read)
        self._write = _existing("--sandbox-write", config.sandbox_write)
        self._root = root
        self._nursery = nursery
        self._numbers = itertools.count(1)

    def prepare(self, job: Job, setup: Setup) -> tuple[Setup, str]:
        """The job's setup, and the path that its scratch directory will have."""
        scratch = os.path.join(self._root, str(next(self._numbers)))
        read = (os.path.abspath(job.cwd or "."), *self._read)
        return replace(setup, sandbox=Sandbox(read=read, write=(scratch, *self._write))), scratch

    def enter(self, job: Job, scratch: str) -> Job:
        os.mkdir(scratch, 0o700)
        return replace(job, env={**(job.env or os.environ), "TMPDIR": scratch})

    def leave(self, scratch: str) -> None:
        try:
            os.rmdir(scratch)
        except FileNotFoundError:
            pass  # The job never started.
        except OSError:
            self._nursery.start_soon(trio.to_thread.run_sync, _remove_tree, scratch)


@asynccontextmanager
async def open_confinement(config: BatchConfig) -> AsyncIterator[Confinement]:
    require_sandbox()
    root = tempfile.mkdtemp(prefix="jobsup-")
    try:
        async with trio.open_nursery() as nursery:
            yield Confinement(config, root, nursery)
    finally:
        _remove_tree(root)
