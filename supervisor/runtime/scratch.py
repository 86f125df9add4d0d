"""A scratch directory for the length of a block."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import trio

from ..base.scratch import make_scratch, remove_scratch
from .threads import in_thread


@asynccontextmanager
async def open_scratch(prefix: str) -> AsyncIterator[Path]:
    path = make_scratch(prefix)
    try:
        yield path
    finally:
        with trio.CancelScope(shield=True):
            await in_thread(remove_scratch, path)
