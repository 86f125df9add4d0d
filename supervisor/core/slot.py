"""A right to run, apart from any process."""

from __future__ import annotations

from typing import TYPE_CHECKING

import trio

from .fair_queue import Entry

if TYPE_CHECKING:
    from .client import Client


class Slot(Entry):
    """For work on processes from `Client.open_process`. It can be held again and again.

    Never wait for a queued job while holding a slot: at `-j 1` that is a deadlock.
    """

    __slots__ = ("_granted", "_scheduler")

    def __init__(self, client: Client) -> None:
        Entry.__init__(self, client.lane, 0)
        self._scheduler = client.scheduler
        self._granted = trio.Event()

    async def acquire(self) -> None:
        """Wait for our turn. Not a checkpoint when a slot is free."""
        if self.slot is not None or self._scheduler.occupy_if_free(self):
            return
        self._granted = trio.Event()
        self._scheduler.enqueue(self)
        try:
            await self._granted.wait()
        except BaseException:
            self.release()
            raise

    def release(self) -> None:
        """Give the slot back. Harmless when it is not held."""
        self._scheduler.withdraw(self)
        self._scheduler.dispatch()

    def grant(self) -> None:
        self._granted.set()

    async def __aenter__(self) -> None:
        await self.acquire()

    async def __aexit__(self, *_: object) -> None:
        self.release()
