"""The TuringArena front-end: one sandbox directory, for evaluators that the user starts."""

from __future__ import annotations

import logging
import sys
from pathlib import Path

import trio

assert sys.platform != "win32"

from ...core.api import Core
from .builds import Builder
from .config import TuringArenaConfig
from .driver import Driver
from .handshake import open_fifos
from .sandbox import check_host
from .slots import SlotPool

log = logging.getLogger("jobsup.turingarena")

LIBRARIES = Path(__file__).with_name("libraries")
"""Holds the `turingarena` module and `turingarena.h`, for evaluators."""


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
