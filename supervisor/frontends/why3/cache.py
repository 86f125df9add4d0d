"""The proof cache's directory: a file per answer, and counts of its use. All of it blocks.

Answers appear by a rename and need no lock, so servers can share the directory, and a copy of it
that is made at any moment is sound.
"""

import json
import os
import re
import stat
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ...base.files import atomic_write, exclusive_lock
from ...errors import InputError
from .entries import MAX_ENTRY_BYTES, Answer, decode, encode

COUNTS = ("hits", "misses", "checked", "unconfirmed", "differences")
_OURS = re.compile(r"[0-9a-f]{64}|\.jobsup-[0-9a-f]+\.tmp")
_MAX_COUNTS_BYTES = 1 << 20
_MOST_TIMES = 500
# A full cache is cut to this share of its bound, so that it need not be cut again at once.
_ROOMY = 0.9


def _read_file(path: Path, limit: int) -> bytes:
    # Without O_NONBLOCK, a FIFO there would stop the server.
    flags = getattr(os, "O_NONBLOCK", 0)
    with open(path, "rb", opener=lambda name, mode: os.open(name, mode | flags)) as file:
        return file.read(min(os.fstat(file.fileno()).st_size, limit)) or b""


def _refuse_if_open(folder: Path) -> None:
    if sys.platform != "win32" and folder.stat().st_mode & stat.S_IWOTH:
        raise InputError(f"any user could forge proofs in {folder}; use a directory of your own")


def _on_disk(status: os.stat_result) -> int:
    """An answer of fifty bytes still takes a whole block."""
    return max(status.st_size, 512 * getattr(status, "st_blocks", 0))


def _read_numbers(path: Path) -> dict[str, int]:
    """One that is damaged starts again from 0."""
    with suppress(OSError, ValueError, AttributeError, RecursionError):
        stored = json.loads(_read_file(path, _MAX_COUNTS_BYTES)).items()
        return {name: n for name, n in stored if type(n) is int and 0 <= n < 1 << 63}
    return {}


class Cache:
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).absolute()
        self._answers = self.folder / "answers-v1"
        self._counts = self._answers / "counts.json"
        # Apart, since an earlier release that shares the cache drops the counts that it lacks.
        self._times = self._answers / "times.json"

    def exists(self) -> bool:
        return self._answers.is_dir()

    def create(self) -> None:
        """Raises InputError."""
        try:
            for folder in (self.folder, self._answers):
                folder.mkdir(0o775, parents=True, exist_ok=True)
                _refuse_if_open(folder)
        except OSError as error:
            raise InputError(f"cannot make the cache {self.folder}: {error.strerror}") from None

    def can_be_read(self) -> bool:
        """For one that is only read. Raises InputError if it is there and cannot be trusted."""
        with suppress(OSError):
            _refuse_if_open(self.folder)
            _refuse_if_open(self._answers)
            return os.access(self._answers, os.X_OK)
        return False

    def find(self, key: str) -> Answer | None:
        try:
            return decode(key, _read_file(self._path(key), MAX_ENTRY_BYTES))
        except OSError:
            return None

    def mark_used(self, key: str) -> None:
        with suppress(OSError):
            os.utime(self._path(key))

    def store(self, key: str, answer: Answer) -> int:
        """Return the bytes of the disk that it takes."""
        path, size = self._path(key), 0
        if not path.parent.is_dir():
            self.create()
            path.parent.mkdir(0o775, exist_ok=True)
            size = _on_disk(path.parent.stat())
        with atomic_write(path, mode=0o664) as file:
            file.write(encode(key, answer))
            file.flush()
            return size + _on_disk(os.fstat(file.fileno()))

    def remove(self, key: str) -> None:
        with suppress(OSError):
            self._path(key).unlink()

    def sizes(self) -> list[int]:
        return [size for _, size, _ in self._files()]

    def trim(self, bound: int) -> int:
        """Remove the answers that were used longest ago, and return the disk that the rest take."""
        files = sorted(self._files(), reverse=True)
        held = Counter(os.path.dirname(path) for _, _, path in files)
        folders = {}
        for folder in held:
            with suppress(FileNotFoundError):
                folders[folder] = _on_disk(os.stat(folder))
        total = sum(size for _, size, _ in files) + sum(folders.values())
        goal = bound * _ROOMY if total > bound else bound
        while total > goal:
            _, size, path = files.pop()
            total -= size
            with suppress(FileNotFoundError):
                os.unlink(path)
            held[folder := os.path.dirname(path)] -= 1
            if not held[folder]:
                total -= folders.get(folder, 0)
                with suppress(OSError):
                    os.rmdir(folder)
        return total

    def clear(self) -> None:
        for path in [*(path for _, _, path in self._files()), str(self._counts), str(self._times)]:
            with suppress(FileNotFoundError):
                os.unlink(path)

    def counts(self) -> dict[str, int]:
        stored = _read_numbers(self._counts)
        return {name: stored.get(name, 0) for name in COUNTS}

    def times(self) -> Counter[str]:
        """Microseconds of CPU time by "CAUSE PROVER", where CAUSE is the name of a `Cause`."""
        return Counter(_read_numbers(self._times))

    def add_counts(self, more: Counter[str]) -> None:
        """Those that are not among `COUNTS` are times."""
        more_times = Counter({name: n for name, n in more.items() if name not in COUNTS})
        for tries_left in reversed(range(100)):
            try:
                with exclusive_lock(self._answers / "counts.lock", "busy"):
                    counts = {name: count + more[name] for name, count in self.counts().items()}
                    times = dict((self.times() + more_times).most_common(_MOST_TIMES))
                    for path, numbers in ((self._counts, counts), (self._times, times)):
                        with atomic_write(path, mode=0o664) as file:
                            file.write(json.dumps(numbers).encode())
                return
            except InputError as error:
                if str(error) != "busy" or not tries_left:
                    raise
                time.sleep(0.01)

    def _path(self, key: str) -> Path:
        return self._answers / key[:2] / key

    def _files(self) -> Iterator[tuple[int, int, str]]:
        """When each was last used, its size, and its path. A dead server's drafts are included."""
        for folder in self._answers.glob("[0-9a-f][0-9a-f]"):
            with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
                for entry in entries:
                    with suppress(FileNotFoundError):
                        if _OURS.fullmatch(entry.name) and not entry.is_dir():
                            found = entry.stat(follow_symlinks=False)
                            yield found.st_mtime_ns, _on_disk(found), entry.path
