"""The TuringArena front-end: one sandbox directory, for evaluators that the user starts."""

import logging
import sys
from pathlib import Path

import trio

assert sys.platform != "win32"

from ...core.api import Client, Core, Slot
from .builds import Builder
from .config import TuringArenaConfig
from .driver import Driver
from .handshake import open_fifos
from .sandbox import check_host

log = logging.getLogger("jobsup.turingarena")

LIBRARIES = Path(__file__).with_name("libraries")
"""Holds the `turingarena` module and `turingarena.h`, for evaluators."""
# A slot is kept between calls. Otherwise each call would queue behind a whole job of another
# front-end. It goes back once it has been idle, or has been ours, for this long.
_IDLE_SECONDS = 0.02
_TURN_SECONDS = 0.5


class SlotPool:
    """The slots that submissions and their compilers work in.

    A submission needs one only while its answer is awaited, so any number can be alive at `-j 1`.
    `async with` the pool around work, in any number of tasks. `run` must be running.
    """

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


async def serve(
    core: Core,
    config: TuringArenaConfig,
    *,
    task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED,
) -> None:
    check_host(config.rules)
    folder = config.sandbox_dir.absolute()
    async with core.client("turingarena") as client:
        pool = SlotPool(client)
        driver = Driver(client, Builder(client, sandbox=config.rules.sandbox), config.rules, pool)
        with open_fifos(folder):
            try:
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(pool.run)
                    log.info("serving %s; evaluators' libraries are in %s", folder, LIBRARIES)
                    task_status.started()
                    await driver.serve(folder)
            finally:
                pool.release_idle()
