"""The batch of `jobsup bench`: it unpacks instances just in time, and labels each result."""

from __future__ import annotations

import itertools
import os
from dataclasses import replace
from pathlib import Path
from typing import cast

import trio

from ....base.scratch import remove_scratch
from ....base.text import printable
from ....job import Result, Verdict
from ....process.interface import Setup
from ....runtime.threads import in_thread
from ....store.answers.reading import Question, format_of, split_packing
from ....store.layout import UNPACKED
from ....store.record import Record
from ....workflow.workflow import Attempt, Output
from ..answering import AnsweringBatch
from ..jobs import BatchJob
from .instances import Unreadable, unpack
from .jobs import BenchJob, Instance


class BenchBatch(AnsweringBatch):
    async def run(self) -> None:
        assert self.store is not None
        # A cluster's workers see the run directory, and a resume finds what a crash has left.
        self._folder = self.store.directory.absolute() / UNPACKED
        self._serials = itertools.count(1)
        self._unpacked: set[Instance] = set()
        self._job_ended = trio.Event()
        await in_thread(remove_scratch, self._folder)
        try:
            await super().run()
        finally:
            with trio.CancelScope(shield=True):
                await in_thread(remove_scratch, self._folder)

    async def accept(self, job: BatchJob) -> None:
        instance = cast(BenchJob, job).instance
        instance.open_jobs += 1
        name, packing = split_packing(os.path.basename(instance.path))
        if packing and not (instance.unpacked or instance.fault):
            await self._unpack(instance, self._folder / str(next(self._serials)) / name)
        if instance.unpacked:
            cast(BenchJob, job).read_from(str(instance.unpacked))
        await super().accept(job)

    async def _unpack(self, instance: Instance, target: Path) -> None:
        # They may be huge, so there are only enough to keep the slots busy.
        while len(self._unpacked) > max(1, self.core.parallel // self._config.cores):
            self._job_ended = trio.Event()
            await self._job_ended.wait()
        try:
            await in_thread(unpack, instance.path, target)
        except Unreadable as error:
            instance.give_up(str(error))
        except OSError as error:
            instance.give_up(f"cannot unpack {instance.path} in {self._folder}: {error.strerror}")
        else:
            instance.unpacked = target
            self._unpacked.add(instance)
            return
        await in_thread(remove_scratch, target.parent)

    def add(self, job: BatchJob) -> None:
        if fault := cast(BenchJob, job).instance.fault:
            # It is no tool's failure. A cancellation leaves an earlier result in the store.
            verdict = Verdict.CANCELLED if job.earlier else Verdict.LOST
            self.end_unstarted(job, Result(verdict, detail=fault))
        else:
            super().add(job)

    def prepare(self, attempt: Attempt[BatchJob]) -> Setup:
        setup, job = super().prepare(attempt), cast(BenchJob, attempt.of)
        if setup.sandbox is None:
            return setup
        needed = str(job.instance.unpacked or job.instance.path), job.tool.program
        read = (*setup.sandbox.read, *(os.path.realpath(path) for path in needed if path))
        return replace(setup, sandbox=replace(setup.sandbox, read=read))

    def question_for(self, job: BatchJob) -> Question:
        instance = cast(BenchJob, job).instance
        return replace(self.asked, format=format_of(instance.path), expected=instance.expected)

    def end(self, job: BatchJob, record: Record, output: Output | None) -> None:
        assert isinstance(job, BenchJob)
        instance = job.instance
        instance.open_jobs -= 1
        if instance.unpacked and not instance.open_jobs:
            remove_scratch(instance.unpacked.parent)
            instance.unpacked = None
            self._unpacked.remove(instance)
            self._job_ended.set()
        labelled = record._replace(tool=job.tool.name, instance=printable(instance.path))
        super().end(job, labelled, output)
