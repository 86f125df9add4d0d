"""What it takes to bring a killed worker back: its last snapshot, and the deliveries since."""

from __future__ import annotations

import hashlib
import os
import shutil
from collections.abc import Awaitable, Callable

import anyio

from ...base.files import atomic_write
from . import wire
from .exits import ReplayError

Exchange = Callable[[bytes], Awaitable[bytes]]
"""Sends a message to a worker and returns its next one, or raises WorkerExit."""


def _fingerprint(reply: bytes) -> bytes:
    # The meter holds times, which never repeat.
    stable = reply.partition(b"\1")[2] if reply.startswith(wire.OK) else reply
    return reply[:1] + hashlib.sha256(stable).digest()


class Recovery:
    def __init__(self, folder: str) -> None:
        self.snapshot: str | None = None
        """A copy of our own, since the caller may delete or replace theirs."""
        self._folder = folder
        self._steps: list[tuple[bytes, bytes]] = []

    def record(self, message: bytes, reply: bytes) -> None:
        """A command or an answer, and what the worker said next."""
        self._steps.append((message, _fingerprint(reply)))

    async def begin_at(self, snapshot: str) -> None:
        await anyio.to_thread.run_sync(self._begin_at, snapshot)

    def _begin_at(self, snapshot: str) -> None:
        kept = os.path.join(self._folder, "snapshot")
        with open(snapshot, "rb") as source, atomic_write(kept) as copy:
            shutil.copyfileobj(source, copy)
        self.snapshot = kept
        self._steps.clear()

    async def replay(self, exchange: Exchange) -> None:
        """Bring a worker that started from `snapshot` up to date, even into a delivery."""
        for number, (message, fingerprint) in enumerate(self._steps, 1):
            if _fingerprint(await exchange(message)) != fingerprint:
                raise ReplayError(
                    f"the restored worker gave another reply to message {number} since its "
                    "snapshot; code that reads the clock or Math.random cannot be replayed"
                )
