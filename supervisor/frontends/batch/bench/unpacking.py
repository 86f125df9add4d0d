"""Unpacking compressed instances just before their jobs, and removing them just after."""

import itertools
import os
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import trio

from ....base.scratch import remove_scratch
from ....runtime.threads import in_thread
from ....solvers.answers.reading import format_of, split_packing
from ....solvers.answers.tptp import Tptp, includes
from ....store.layout import UNPACKED
from .instances import Instance, Unreadable, read_text, until_cancelled


def _included(folder: str, path: str) -> set[str]:
    """The files that a TPTP problem includes by a relative path, and those that they include."""
    found: set[str] = set()
    unread = [os.path.join(folder, os.path.basename(path))] if format_of(path) is Tptp else []
    while unread:
        including = unread.pop()
        with closing(read_text(including)) as text:
            names = [name for name in includes(until_cancelled(text)) if name[0] != "/"]
        for start, name in itertools.product((folder, os.path.dirname(including)), names):
            if os.path.isfile(each := os.path.normpath(f"{start}/{name}")) and each not in found:
                found.add(each)
                unread.append(each)
    return found


def _unpack(path: str, room: Path) -> Path:
    """Returns the copy. What it includes is linked at the same relative path from there."""
    folder = os.path.realpath(os.path.dirname(path))
    included = _included(folder, path)
    top = os.path.commonpath([folder, *included])
    copy = room / os.path.relpath(folder, top) / split_packing(os.path.basename(path))[0]
    copy.parent.mkdir(parents=True)
    with open(copy, "xb") as file:
        file.writelines(until_cancelled(read_text(path)))
    for each in included:
        link = room / os.path.relpath(each, top)
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(each)
    return copy


class Unpacker:
    """Use it within `async with`. `jobs_at_once` bounds the copies, which may be huge."""

    def __init__(self, run_directory: Path, jobs_at_once: Callable[[], int]) -> None:
        # A cluster's workers see the run directory, and a resume finds what a crash has left.
        self._folder = run_directory.absolute() / UNPACKED
        self._jobs_at_once = jobs_at_once
        self._serials = itertools.count(1)
        self._rooms: dict[Instance, Path] = {}  # the folder that holds each copy
        self._removed = trio.Event()

    async def __aenter__(self) -> None:
        await in_thread(remove_scratch, self._folder)

    async def __aexit__(self, *_: object) -> None:
        with trio.CancelScope(shield=True):
            await in_thread(remove_scratch, self._folder)

    async def acquire(self, instance: Instance) -> None:
        """For one more job. Afterwards a compressed instance has a copy, or a fault."""
        instance.open_jobs += 1
        if not split_packing(instance.path)[1] or instance.unpacked or instance.fault:
            return
        while len(self._rooms) > max(1, self._jobs_at_once()):
            self._removed = trio.Event()
            await self._removed.wait()
        room = self._folder / str(next(self._serials))
        try:
            instance.unpacked = await in_thread(_unpack, instance.path, room)
        except Unreadable as error:
            instance.give_up(str(error))
        except OSError as error:
            instance.give_up(f"cannot unpack {instance.path} in {self._folder}: {error.strerror}")
        else:
            self._rooms[instance] = room
            return
        await in_thread(remove_scratch, room)

    def release(self, instance: Instance) -> None:
        instance.open_jobs -= 1
        if instance.unpacked and not instance.open_jobs:
            remove_scratch(self._rooms.pop(instance))
            instance.unpacked = None
            self._removed.set()
