"""Removing a directory that someone else's code has been free to fill."""

import itertools
import os
from pathlib import Path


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
