"""The queue front-end: its state directory, and the control requests that it adds."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import platformdirs
import trio

from ...base.files import private_directory
from ...base.settings import setting
from ...control.wire import Message, field
from ...core.api import Core
from ...errors import InputError, JobsupError
from ...store.writer import open_store
from . import wire
from .jobs import PersonalQueue, log
from .journal import Journal


@dataclass(frozen=True, kw_only=True)
class QueueConfig:
    state: Path | None = setting(
        None, "--state", "For jobs and results.  [default: in the state directory]", metavar="DIR"
    )


class QueueCommands:
    """Answers the queue's requests."""

    def __init__(self, queue: PersonalQueue) -> None:
        self._queue = queue
        self._unreported = min(queue.unstored, default=queue.journal.last_id() + 1)
        self._requests: set[trio.CancelScope] = set()

    def commands(self) -> dict[str, Callable[[Message], Awaitable[Message]]]:
        def until_closed(
            answer: Callable[[Message], Awaitable[Message]],
        ) -> Callable[[Message], Awaitable[Message]]:
            async def command(request: Message) -> Message:
                with trio.CancelScope() as scope:
                    self._requests.add(scope)
                    try:
                        return await answer(request)
                    finally:
                        self._requests.remove(scope)
                raise JobsupError("the queue stopped before it answered")

            return command

        answers = {"submit": self._submit, "wait": self._wait, "drain": self._drain}
        return {name: until_closed(answer) for name, answer in answers.items()}

    def close(self) -> None:
        for scope in self._requests:
            scope.cancel()

    async def _submit(self, request: Message) -> Message:
        after = [wire.parse_id(id) for id in field(request, "after", list)]
        return {"id": str(await self._queue.accept(field(request, "job", dict), after))}

    async def _wait(self, request: Message) -> Message:
        id = wire.parse_id(request.get("id"))
        self._queue.require(id)
        if id in self._queue.unstored:
            await self._queue.unstored[id].wait()
        await trio.lowlevel.checkpoint_if_cancelled()
        record = self._queue.store.committed.find(str(id))
        return {"record": record.columns(), "directory": str(self._queue.store.directory)}

    async def _drain(self, request: Message) -> Message:
        """Wait for every job so far, and name those that no earlier `drain` did."""
        first, last = self._unreported, self._queue.journal.last_id()
        for stored in list(self._queue.unstored.values()):
            await stored.wait()
        self._unreported = max(self._unreported, last + 1)
        return {"first": first, "last": last}


async def serve(
    core: Core,
    config: QueueConfig,
    *,
    task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED,
) -> None:
    directory = (config.state or platformdirs.user_state_path("jobsup", False) / "queue").absolute()
    private_directory(directory)
    async with open_store(directory, persistent=True) as store:
        if not store.was_empty and not (directory / Journal.FILE).exists():
            raise InputError(f"{directory} holds a batch run, not a queue; choose another")
        with closing(Journal(directory)) as journal:
            queue = PersonalQueue(core, journal, store)
            async with queue.running():
                queue.recover()
                answers = QueueCommands(queue)
                core.commands |= (commands := answers.commands())
                try:
                    log.info("keeping jobs and results in %s", directory)
                    task_status.started()
                    await queue.sync_starts()
                finally:
                    for name in commands:
                        del core.commands[name]
                    answers.close()
