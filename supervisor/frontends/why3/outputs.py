"""The files that hold provers' output. The client deletes each one that it has read."""

import itertools
import os
import tempfile
from contextlib import suppress

_WRITE = os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0) | getattr(os, "O_NOFOLLOW", 0)
_FIRST_PRUNING = 1 << 15


def output_directories() -> list[bytes]:
    """The current directory, as with why3server, and then others for when that cannot serve."""
    folders = [os.getcwdb()]
    with suppress(FileNotFoundError):
        folders.append(tempfile.gettempdirb())
    return [folder for folder in (*folders, b"/dev/shm") if b"\n" not in folder]


def new_file_name() -> bytes:
    """A start for the names of one client's files."""
    return b"why3" + os.urandom(6).hex().encode()


class OutputFile:
    """It does not stay open, so any number of jobs can run at once."""

    __slots__ = ("_path",)

    def __init__(self, path: bytes) -> None:
        os.close(os.open(path, _WRITE | os.O_CREAT | os.O_EXCL, 0o600))
        self._path = path

    def write(self, data: bytes) -> None:
        fd = os.open(self._path, _WRITE)
        try:
            while data:
                data = data[os.write(fd, data) :]
        finally:
            os.close(fd)

    def close(self, replacement: bytes | None) -> bytes:
        """Return its path. With a `replacement`, nothing of what it held can be read there."""
        if replacement is not None:
            try:
                os.truncate(self._path, 0)
            except OSError:
                return self._path + b"-lost"
            with suppress(OSError):
                self.write(replacement)
        return self._path


class ClientFiles:
    """One client's files."""

    def __init__(self, folders: list[bytes], name: bytes) -> None:
        self._prefixes = [os.path.join(folder, name) for folder in folders]
        self.absent = self._prefixes[0] + b"-lost"
        """To name when no file can be made. Not /dev/null, which the client would delete."""
        self._numbers = itertools.count()
        self._made: list[bytes] = []
        self._prune_at = _FIRST_PRUNING

    def create(self) -> OutputFile:
        if len(self._made) >= self._prune_at:
            self._made = [path for path in self._made if os.access(path, os.F_OK)]
            self._prune_at = max(_FIRST_PRUNING, 4 * len(self._made))
        errors = []
        for prefix in self._prefixes:
            path = b"%b%x" % (prefix, next(self._numbers))
            try:
                file = OutputFile(path)
            except OSError as error:
                errors.append(error)
            else:
                self._made.append(path)
                return file
        raise errors[0]

    def remove_all(self) -> None:
        while self._made:
            with suppress(OSError):
                os.unlink(self._made.pop())
