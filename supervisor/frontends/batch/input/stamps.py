"""Short texts that change when a file does."""

import os
import stat
from functools import lru_cache
from hashlib import blake2b

from ....base.files import open_named_file

UNKNOWN = "?"
"""The stamp of an input that cannot be read a second time."""
# A larger file is known by its size and its time of change.
_LARGEST_READ = 256 << 10


def file_stamp(path: str) -> str | None:
    """It changes with the file. None if there is none, and UNKNOWN for a pipe or the like."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            return "" if os.path.samestat(status, os.stat(os.devnull)) else UNKNOWN
        if not 0 < status.st_size <= _LARGEST_READ:
            return f"{status.st_size}@{status.st_mtime_ns}" if status.st_size else ""
        return _content(path, status.st_ino, status.st_size, status.st_ctime_ns, status.st_mtime_ns)
    except (OSError, ValueError):
        return None


@lru_cache(256)
def _content(path: str, *version: int) -> str:
    """Every job of a batch may name the same script."""
    with open_named_file(path) as file:
        return blake2b(file.read(_LARGEST_READ), digest_size=8).hexdigest()
