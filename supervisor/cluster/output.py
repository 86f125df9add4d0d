"""A job's output on its way from a worker: in the report if it is small, otherwise in pieces."""

import tempfile
import threading
from collections.abc import Container
from contextlib import suppress
from typing import IO, Any

IN_REPORT = 64 << 10
"""The most bytes of a stream that travel with the result."""
PIECE = 4 << 20

Files = dict[int, IO[bytes]]
"""By stream."""

# On a worker: the large output of each task, until it is fetched or Dask forgets the task.
_held: dict[str, Files] = {}
_lock = threading.Lock()


def close_all(files: Files) -> None:
    for file in files.values():
        with suppress(OSError):  # It repeats a write whose failure has been reported.
            file.close()


def hold(task: str, files: Files) -> None:
    release(task)
    with _lock:
        _held[task] = files


def release(task: str) -> None:
    with _lock:
        close_all(_held.pop(task, {}))


def release_all_but(tasks: Container[object]) -> None:
    for task in [each for each in [*_held] if each not in tasks]:
        release(task)


def read_piece(task: str, stream: int, offset: int) -> bytes:
    with _lock:
        file = _held[task][stream]
        file.seek(offset)
        return file.read(PIECE)


class Gone(Exception):
    """The worker no longer has the output."""


async def fetch(client: Any, worker: str, task: str, sizes: dict[int, int]) -> Files:
    """Into files here, since none of it may be passed on unless all of it arrives."""
    files: Files = {}
    try:
        for stream, size in sizes.items():
            file = files[stream] = tempfile.TemporaryFile(prefix="jobsup-")  # noqa: SIM115
            while (offset := file.tell()) < size:
                answers = await client.run(
                    read_piece, task, stream, offset, workers=[worker], on_error="ignore"
                )
                if not answers.get(worker):
                    raise Gone
                file.write(answers[worker])
            file.seek(0)
    except BaseException:
        close_all(files)
        raise
    return files
