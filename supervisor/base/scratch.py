"""Scratch directories: private, temporary, and filled by someone else's code."""

import glob
import itertools
import logging
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def _parent() -> str:
    parent = os.path.realpath(tempfile.gettempdir())
    # TuringArena's C++ client stops reading a path at white space.
    return parent if parent.split() == [parent] or os.name != "posix" else "/tmp"


def make_scratch(prefix: str, parent: Path | None = None) -> Path:
    if parent is not None:
        parent.mkdir(0o700, exist_ok=True)
    return Path(tempfile.mkdtemp(prefix=prefix, dir=parent or _parent()))


def remove_scratch(path: Path) -> None:
    try:
        remove_tree(path)
    except FileNotFoundError:
        pass
    except OSError as error:
        logging.getLogger("jobsup.core").warning("cannot remove %s: %s", path, error)


def remove_abandoned(prefix: str) -> None:
    """For a caller that knows that no live process uses this prefix."""
    for path in Path(_parent()).glob(glob.escape(prefix) + "*"):
        with suppress(OSError):
            if (
                sys.platform != "win32"
                and path.lstat().st_uid == os.geteuid()
                and not path.is_symlink()
            ):
                remove_tree(path)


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
