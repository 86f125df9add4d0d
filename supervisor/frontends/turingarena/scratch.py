"""Temporary directories that a stranger's code has been free to fill."""

import logging
import os
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import trio

assert sys.platform != "win32"

from ...scratch import remove_tree

log = logging.getLogger("jobsup.turingarena")


@asynccontextmanager
async def scratch_directory() -> AsyncIterator[Path]:
    """A private directory. Its path has no white space, at which the C++ client stops reading."""
    parent = os.path.realpath(tempfile.gettempdir())
    if parent.split() != [parent]:
        parent = "/tmp"
    path = Path(tempfile.mkdtemp(prefix="jobsup-ta-", dir=parent))
    try:
        yield path
    finally:
        with trio.CancelScope(shield=True):
            try:
                await trio.to_thread.run_sync(remove_tree, path)
            except FileNotFoundError:
                pass
            except OSError as error:
                log.warning("cannot remove %s: %s", path, error)
