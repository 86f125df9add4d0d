"""Unpacking compressed instances just before their jobs, and removing them just after."""

import itertools
import os
from collections.abc import Callable
from pathlib import Path

import trio

from ....base.scratch import remove_scratch
from ....runtime.threads import in_thread
from ....solvers.answers.reading import split_packing
from ....store.layout import UNPACKED
from .instances import Instance, Unreadable, unpack


class Unpacker:
    """Use it within `async with`. `jobs_at_once` bounds the copies, which may be huge."""

    def __init__(self, run_directory: Path, jobs_at_once: Callable[[], int]) -> None:
        # A cluster's workers see the run directory, and a resume finds what a crash has left.
        self._folder = run_directory.absolute() / UNPACKED
        self._jobs_at_once = jobs_at_once
        self._serials = itertools.count(1)
        self._copies = 0
        self._removed = trio.Event()

    async def __aenter__(self) -> None:
        await in_thread(remove_scratch, self._folder)

    async def __aexit__(self, *_: object) -> None:
        with trio.CancelScope(shield=True):
            await in_thread(remove_scratch, self._folder)

    async def acquire(self, instance: Instance) -> None:
        """For one more job. Afterwards a compressed instance has a copy, or a fault."""
        instance.open_jobs += 1
        name, packing = split_packing(os.path.basename(instance.path))
        if not packing or instance.unpacked or instance.fault:
            return
        while self._copies > max(1, self._jobs_at_once()):
            self._removed = trio.Event()
            await self._removed.wait()
        target = self._folder / str(next(self._serials)) / name
        try:
            await in_thread(unpack, instance.path, target)
        except Unreadable as error:
            instance.give_up(str(error))
        except OSError as error:
            instance.give_up(f"cannot unpack {instance.path} in {self._folder}: {error.strerror}")
        else:
            instance.unpacked = target
            self._copies += 1
            return
        await in_thread(remove_scratch, target.parent)

    def release(self, instance: Instance) -> None:
        instance.open_jobs -= 1
        if instance.unpacked and not instance.open_jobs:
            remove_scratch(instance.unpacked.parent)
            instance.unpacked = None
            self._copies -= 1
            self._removed.set()
