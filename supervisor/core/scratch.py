"""A scratch directory for the length of a block."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import trio

from ..base.scratch import make_scratch, remove_scratch


@asynccontextmanager
async def open_scratch(prefix: str) -> AsyncIterator[Path]:
    path = make_scratch(prefix)
    try:
        yield path
    finally:
        with trio.CancelScope(shield=True):
            await trio.to_thread.run_sync(remove_scratch, path)
