"""Running fewer jobs at once while the host lacks descriptors, processes or memory."""

import logging
from collections.abc import Awaitable, Callable

import trio

from ..process.interface import NoRoomOnDisk, Shortage, Tree

log = logging.getLogger("jobsup.core")

_FIRST_PAUSE, _LONGEST_PAUSE = 0.01, 0.5
# How long a job keeps trying when no other runs, whose end could make room. Once one has given
# up, those behind it need not take as long to find out the same.
_PATIENCE_SECONDS, _PATIENCE_AFTER_FAILURE = 5.0, 0.1


class ShortageLine:
    """Jobs that have their slot, and wait in turn until the host has room for them too."""

    def __init__(self) -> None:
        self.waiting = 0
        self.running = 0
        """Jobs with a slot and a tree."""
        self._turn = trio.StrictFIFOLock()
        self._pause = trio.CancelScope()
        self._patience = _PATIENCE_SECONDS
        self._warned = False

    def job_ended(self) -> None:
        self._patience = _PATIENCE_SECONDS
        if self.waiting:
            self._pause.cancel()

    async def start(self, launch: Callable[[], Awaitable[Tree]]) -> Tree:
        """Call `launch` until it works. Raises Shortage if it does not, even alone."""
        self.waiting += 1
        try:
            async with self._turn:
                return await self._keep_trying(launch)
        finally:
            self.waiting -= 1

    async def _keep_trying(self, launch: Callable[[], Awaitable[Tree]]) -> Tree:
        pause, alone_for = _FIRST_PAUSE, 0.0
        while True:
            try:
                return await launch()
            except Shortage as shortage:
                if not self._warned:
                    log.warning("running fewer jobs at once: %s", shortage)
                self._warned = True
                if alone_for >= self._patience and not isinstance(shortage, NoRoomOnDisk):
                    self._patience = _PATIENCE_AFTER_FAILURE
                    raise
            with trio.CancelScope() as self._pause:
                await trio.sleep(pause)
            alone_for = 0 if self.running or self._pause.cancel_called else alone_for + pause
            pause = min(2 * pause, _LONGEST_PAUSE)
