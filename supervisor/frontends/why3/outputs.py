"""The files that hold provers' output. The client deletes each one that it has read."""

from __future__ import annotations

import itertools
import os
import tempfile
from contextlib import suppress

_CREATE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
_FIRST_PRUNING = 1 << 15


def output_directory() -> bytes:
    """The current directory, as with why3server, unless that cannot serve."""
    folder = os.getcwdb()
    usable = b"\n" not in folder and os.access(folder, os.W_OK)
    return folder if usable else tempfile.gettempdirb()


class OutputFiles:
    """One client's files."""

    def __init__(self, folder: bytes) -> None:
        self._prefix = os.path.join(folder, b"why3" + os.urandom(6).hex().encode())
        self._numbers = itertools.count()
        self._made: list[bytes] = []
        self._prune_at = _FIRST_PRUNING

    def create(self) -> tuple[int, bytes]:
        """A new file's descriptor and absolute path."""
        if len(self._made) >= self._prune_at:
            self._made = [path for path in self._made if os.access(path, os.F_OK)]
            self._prune_at = max(_FIRST_PRUNING, 4 * len(self._made))
        path = b"%b%x" % (self._prefix, next(self._numbers))
        fd = os.open(path, _CREATE, 0o600)
        self._made.append(path)
        return fd, path

    def remove_all(self) -> None:
        while self._made:
            with suppress(OSError):
                os.unlink(self._made.pop())
