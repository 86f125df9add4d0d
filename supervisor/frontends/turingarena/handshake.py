"""The four FIFOs through which evaluators ask for submissions."""

import logging
import os
import shutil
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NoReturn

import trio

assert sys.platform != "win32"

from ...base.files import exclusive_lock, private_directory
from ...transport.fifo import make_fifo, open_reader, open_writer
from .pipes import read_some, write_all
from .wire import encode_error

log = logging.getLogger("jobsup.turingarena")

LANGUAGE, SOURCE, INTERFACE, ANSWER = FIFOS = (
    "language_name.pipe",
    "source_path.pipe",
    "interface_path.pipe",
    "sandbox_process_dir.pipe",
)
DOWNWARD, UPWARD = "driver_downward.pipe", "driver_upward.pipe"
# The original C++ client reads a closed or missing pipe as "the call returned 0". So one that we
# leave is sent this error, and one that we cannot serve finds it in the directory REFUSAL.
FAREWELL = encode_error(0, 0, "the driver closed the connection")
REFUSAL = "refusal"
# More is read and dropped. No path is this long, so the evaluator still gets its error.
MAX_FIELD = 8192
# An evaluator that has been silent for this long may be dead, and gives way to the next one.
STALL_SECONDS = 2.0


@dataclass(frozen=True)
class RunRequest:
    """What an evaluator asks for, with the paths as it wrote them."""

    language: str
    source: Path
    interface: Path


Tell = Callable[[Path], Awaitable[None]]
"""Gives the evaluator the directory of its two pipes."""
Connect = Callable[[RunRequest, Tell], Awaitable[None]]
"""Takes on a request, and returns once the evaluator has been told."""


@contextmanager
def open_fifos(folder: Path) -> Iterator[None]:
    private_directory(folder)
    with exclusive_lock(folder / ".lock", f"another server is using {folder}"):
        private_directory(folder / REFUSAL)
        (folder / REFUSAL / UPWARD).write_bytes(FAREWELL)
        with suppress(FileExistsError):
            (folder / REFUSAL / DOWNWARD).symlink_to(os.devnull)
        made = []
        try:
            for name in FIFOS:
                make_fifo(folder / name)
                made.append(folder / name)
            yield
        finally:
            shutil.rmtree(folder / REFUSAL, ignore_errors=True)
            for path in made:
                with suppress(OSError):
                    # Opening both ends frees an evaluator that is blocked on either.
                    fd = os.open(path, os.O_RDWR | os.O_NONBLOCK)
                    path.unlink()
                    os.close(fd)


async def _read_field(path: Path) -> str:
    fd = open_reader(path)
    try:
        field = b""
        while data := await read_some(fd):
            field = (field + data)[:MAX_FIELD]
    finally:
        os.close(fd)
    # A shell script that uses plain `echo` adds a newline.
    return os.fsdecode(field).removesuffix("\n")


async def _tell(fifo: Path, directory: Path) -> None:
    fd = await open_writer(fifo)
    try:
        await write_all(fd, os.fsencode(directory))
    finally:
        os.close(fd)


async def _next_evaluator(folder: Path) -> str:
    """The language that another evaluator sends, once the present one has stalled."""
    await trio.sleep(STALL_SECONDS)
    language = await _read_field(folder / LANGUAGE)
    log.warning("an evaluator left in the middle of its handshake")
    return language


async def _read_source(folder: Path, language: str) -> tuple[str, str]:
    """A newcomer writes to the FIFO that is already being read, so only the language changes."""

    async def follow_newcomers() -> None:
        nonlocal language
        while True:
            language = await _next_evaluator(folder)

    async with trio.open_nursery() as nursery:
        nursery.start_soon(follow_newcomers)
        source = await _read_field(folder / SOURCE)
        nursery.cancel_scope.cancel()
    return language, source


async def _complete(folder: Path, language: str, source: str, connect: Connect) -> str | None:
    """Finish a handshake, or drop it and return the language of the evaluator that took over."""
    newcomer = None

    async def give_way(scope: trio.CancelScope) -> None:
        nonlocal newcomer
        newcomer = await _next_evaluator(folder)
        scope.cancel()

    async with trio.open_nursery() as nursery:
        nursery.start_soon(give_way, nursery.cancel_scope)
        interface = await _read_field(folder / INTERFACE)
        request = RunRequest(language.strip(), Path(source), Path(interface))
        await connect(request, partial(_tell, folder / ANSWER))
        nursery.cancel_scope.cancel()
    return newcomer


async def serve_handshakes(folder: Path, connect: Connect) -> NoReturn:
    language = None
    while True:
        if language is None:
            language = await _read_field(folder / LANGUAGE)
        language, source = await _read_source(folder, language)
        language = await _complete(folder, language, source, connect)
