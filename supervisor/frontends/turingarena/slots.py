"""The slots that submissions and their compilers work in.

A submission needs one only while its answer is awaited, so any number can be alive at `-j 1`.
"""

from __future__ import annotations

from contextlib import AbstractAsyncContextManager

import trio

from ...core.api import Client, Slot

# A slot is kept between calls. Otherwise each call would queue behind a whole job of another
# front-end. It goes back once it has been idle, or has been ours, for this long.
_IDLE_SECONDS = 0.02
_TURN_SECONDS = 0.5

Turn = AbstractAsyncContextManager[None]
"""Entered around any work, so that the work counts against the slots."""


class SharedSlot:
    """Turns in a slot that the caller already holds."""

    def __init__(self) -> None:
        self._lock = trio.Lock()

    def is_taken(self) -> bool:
        return self._lock.locked()

    async def __aenter__(self) -> None:
        try:
            self._lock.acquire_nowait()  # `acquire` costs a turn of the event loop.
        except trio.WouldBlock:
            await self._lock.acquire()

    async def __aexit__(self, *_: object) -> None:
        self._lock.release()


class SlotPool:
    """`async with` it around work, in any number of tasks. `run` must be running."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._busy: list[tuple[Slot, float]] = []
        self._idle: list[tuple[Slot, float]] = []
        self._waiting = 0
        self._last_use = 0.0
        self._any_idle = trio.Event()

    async def __aenter__(self) -> None:
        if self._idle:
            self._busy.append(self._idle.pop())
            return
        slot = self._client.slot()
        self._waiting += 1
        try:
            await slot.acquire()
        finally:
            self._waiting -= 1
        self._busy.append((slot, trio.current_time() + _TURN_SECONDS))

    async def __aexit__(self, *_: object) -> None:
        slot, turn_ends = self._busy.pop()
        now = self._last_use = trio.current_time()
        if self._waiting or now >= turn_ends:
            slot.release()
        else:
            self._idle.append((slot, turn_ends))
            self._any_idle.set()

    async def run(self) -> None:
        while True:
            await self._any_idle.wait()
            await trio.sleep(_IDLE_SECONDS)
            in_use = trio.current_time() - self._last_use < _IDLE_SECONDS
            self.release_idle(keep=1 if in_use else 0)
            if not self._idle:
                self._any_idle = trio.Event()

    def release_idle(self, keep: int = 0) -> None:
        while len(self._idle) > keep:
            self._idle.pop(0)[0].release()
