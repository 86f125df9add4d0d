"""A job's stdout and stderr in a run directory. A file exists only once there is output for it."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ..job import STDOUT
from .layout import OUTPUT, OUTPUT_FILE

_CHUNK = 1 << 16
_JOBS_PER_FOLDER = 1000


class OutputFiles:
    """One attempt's files. None stays open, so any number of jobs can run at once."""

    __slots__ = ("_directory", "_stem", "names")

    def __init__(self, directory: Path, serial: int) -> None:
        self._directory = directory
        self._stem = f"{OUTPUT}/{serial // _JOBS_PER_FOLDER}/{serial}"
        self.names: dict[int, str] = {}
        """STDOUT or STDERR -> its file, relative to the run directory."""

    def write(self, stream: int, data: bytes) -> None:
        # What is removed under us is not made again, or a part would pass for the whole.
        flags = os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0)
        if stream not in self.names:
            for folder in (OUTPUT, os.path.dirname(self._stem)):
                with suppress(FileExistsError):
                    os.mkdir(f"{self._directory}/{folder}")
            self.names[stream] = self._stem + (".stdout" if stream == STDOUT else ".stderr")
            flags |= os.O_CREAT | os.O_TRUNC
        with open(os.open(f"{self._directory}/{self.names[stream]}", flags, 0o666), "wb") as file:
            file.write(data)

    def chunks(self, stream: int) -> Iterator[bytes]:
        if stream in self.names:
            yield from read_chunks(f"{self._directory}/{self.names[stream]}")

    def discard(self) -> None:
        remove_files(self._directory, self.names.values())
        self.names.clear()


def read_chunks(path: str | Path) -> Iterator[bytes]:
    with open(path, "rb", buffering=0) as file:
        while chunk := file.read(_CHUNK):
            yield chunk


def remove_files(directory: Path, names: Iterable[str | None]) -> None:
    for name in names:
        if name and OUTPUT_FILE.fullmatch(name):
            with suppress(OSError):
                os.unlink(directory / name)


def sync_files(directory: Path, names: list[str]) -> None:
    """Make the files, and the folders that lead to them, survive a power cut."""
    paths = [(name, os.O_WRONLY) for name in names]
    if names and sys.platform != "win32":
        folders = {".", OUTPUT, *map(os.path.dirname, names)}
        paths += [(folder, os.O_RDONLY) for folder in folders]
    for name, flags in paths:
        fd = os.open(f"{directory}/{name}", flags)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)


def sweep_files(directory: Path, wanted: Iterable[str], *, crashed: bool) -> int:
    """Remove the files of jobs that a crash left without a result. Return the next free serial.

    Without a crash, such files belong to results that have been lost, and are all that is left.
    """
    kept = {int(match[1]) for name in wanted if (match := OUTPUT_FILE.fullmatch(name))}
    highest = max(kept, default=0)
    for folder in directory.glob(f"{OUTPUT}/*/"):
        for path in folder.glob("*"):
            match = OUTPUT_FILE.fullmatch(f"{OUTPUT}/{folder.name}/{path.name}")
            if match and int(match[1]) not in kept:
                highest = max(highest, int(match[1]))
                if crashed:
                    path.unlink()
    return highest + 1
