"""The queue front-end: its state directory, and the control requests that it adds."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import platformdirs
import trio

from ...control.wire import Message, field
from ...core.supervisor import Supervisor
from ...errors import InputError, JobsupError
from ...files import private_directory
from ...store.writer import StoreWriter, open_store
from . import wire
from .journal import Journal
from .ledger import Ledger, log


@dataclass(frozen=True, kw_only=True)
class QueueConfig:
    state: Path | None = None


class Desk:
    """Answers the queue's requests."""

    def __init__(self, ledger: Ledger, journal: Journal, store: StoreWriter) -> None:
        self._ledger = ledger
        self._journal = journal
        self._store = store
        self._unreported = min(ledger.open, default=journal.last_id() + 1)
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
        return {"id": str(await self._ledger.accept(field(request, "job", dict), after))}

    async def _wait(self, request: Message) -> Message:
        id = wire.parse_id(request.get("id"))
        self._ledger.require(id)
        if entry := self._ledger.open.get(id):
            await entry.stored.wait()
        await trio.lowlevel.checkpoint_if_cancelled()
        record = self._store.committed.find(str(id))
        return {"record": record._asdict(), "directory": str(self._store.directory)}

    async def _drain(self, request: Message) -> Message:
        """Wait for every job so far, and name those that no earlier `drain` did."""
        first, last = self._unreported, self._journal.last_id()
        for entry in list(self._ledger.open.values()):
            await entry.stored.wait()
        self._unreported = max(self._unreported, last + 1)
        return {"first": first, "last": last}


async def serve(
    supervisor: Supervisor,
    config: QueueConfig,
    *,
    task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED,
) -> None:
    directory = (config.state or platformdirs.user_state_path("jobsup", False) / "queue").absolute()
    private_directory(directory)
    async with open_store(directory) as store:
        if not store.was_empty and not (directory / Journal.FILE).exists():
            raise InputError(f"{directory} holds a batch run, not a queue; choose another")
        with closing(Journal(directory)) as journal:
            client = supervisor.client("queue")
            ledger = Ledger(client, journal, store)
            ledger.recover()
            desk = Desk(ledger, journal, store)
            commands = desk.commands()
            supervisor.commands |= commands
            supervisor.cancel_hooks.append(ledger.cancel)
            try:
                log.info("keeping jobs and results in %s", directory)
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(ledger.sync_starts)
                    nursery.start_soon(ledger.feed)
                    task_status.started()
            finally:
                ledger.stopping = True
                supervisor.cancel_hooks.remove(ledger.cancel)
                for name in commands:
                    del supervisor.commands[name]
                desk.close()
                await client.aclose()
