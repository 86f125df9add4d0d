"""The queue front-end: its state directory, and its life as a server."""

import sqlite3
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import trio

from ...base.files import private_directory, status_of
from ...base.scratch import remove_scratch
from ...base.settings import setting
from ...core.api import Core
from ...errors import InputError, JobsupError
from ...job import Limits
from ...runtime.threads import in_thread
from ...store.writer import open_store
from .commands import QueueCommands
from .default import JOURNAL, default_directory
from .jobs import PersonalQueue, log
from .journal import Journal

_SCRATCH = "sandbox-scratch"


@dataclass(frozen=True, kw_only=True)
class QueueConfig:
    state: Path | None = setting(
        None, "--state", "For jobs and results.  [default: in the state directory]", metavar="DIR"
    )
    limits: Limits = field(default_factory=Limits)
    """For a job that does not give its own."""


async def _serve(queue: PersonalQueue, limits: Limits, task_status: trio.TaskStatus[None]) -> None:
    try:
        async with queue.running():
            try:
                queue.recover()
            except sqlite3.Error as error:
                raise JobsupError(f"cannot read {queue.store.directory}: {error}") from None
            with QueueCommands(queue, limits).offered_by(queue.core):
                log.info("keeping jobs and results in %s", queue.store.directory)
                task_status.started()
                await queue.sync_starts()
    finally:
        # A restart or a clean that is half done still needs the databases.
        with trio.CancelScope(shield=True):
            await queue.changing.acquire()


async def serve(
    core: Core,
    config: QueueConfig,
    *,
    task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED,
) -> None:
    directory = config.state.absolute() if config.state else default_directory()
    private_directory(directory)
    async with open_store(directory, persistent=True) as store:
        if not store.was_empty and not status_of(directory / JOURNAL):
            raise InputError(f"{directory} holds a batch run, not a queue; choose another")
        await in_thread(remove_scratch, directory / _SCRATCH)
        with closing(Journal(directory)) as journal:
            queue = PersonalQueue(core, journal, store, directory / _SCRATCH)
            await _serve(queue, config.limits, task_status)
