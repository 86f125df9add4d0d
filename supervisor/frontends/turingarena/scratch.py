"""Temporary directories that a stranger's code has been free to fill."""

import itertools
import logging
import os
import sys
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import trio

assert sys.platform != "win32"

log = logging.getLogger("jobsup.turingarena")


def remove_tree(top: Path) -> None:
    """Unlike `shutil.rmtree`, this copes with any depth and with directories of mode 0."""
    os.chmod(top, 0o700)
    # Each directory is moved up to the top before it is emptied, so no path grows long.
    prefix, numbers = os.urandom(8).hex(), itertools.count()
    pending = [top]
    while pending:
        folder = pending.pop()
        for entry in list(os.scandir(folder)):
            if entry.is_dir(follow_symlinks=False):
                os.chmod(entry, 0o700)
                pending.append(Path(entry).rename(top / f"{prefix}-{next(numbers)}"))
            else:
                os.unlink(entry)
        if folder != top:
            folder.rmdir()
    top.rmdir()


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
