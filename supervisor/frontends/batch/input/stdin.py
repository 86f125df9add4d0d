"""jobsup's stdin for a lone job: the same for every attempt, and known again on a resume."""

from __future__ import annotations

import logging
import os
import stat
import sys
from collections.abc import Callable
from contextlib import suppress
from hashlib import blake2b
from typing import IO

import trio

assert sys.platform != "win32"

from ....errors import InputError, JobsupError
from ....runtime.threads import in_thread
from ..config import BatchConfig

log = logging.getLogger("jobsup.batch")

_CHUNK = 1 << 16
PATIENCE_SECONDS = 5.0


def _stamp(size: int, whole: bool, digest: blake2b) -> str:
    """So many bytes, which were all of it (=) or its start (+). Empty for no input."""
    return f"{size}{'=' if whole else '+'}{digest.hexdigest()}" if size or not whole else ""


def _read_stamp(fd: int | None, start: int, most: int) -> tuple[int, blake2b]:
    size, digest = 0, blake2b(digest_size=16)
    while fd is not None and (chunk := os.pread(fd, min(most - size, 16 * _CHUNK), start + size)):
        size += len(chunk)
        digest.update(chunk)
    return size, digest


def _cannot_pass(error: OSError) -> JobsupError:
    return JobsupError(
        f"cannot read stdin, or keep a copy in the temporary directory: {error.strerror}; "
        "give it as a file, with <"
    )


class Stdin:
    """One that nothing is known of: jobsup's own if `passed`, or else an empty one."""

    def __init__(self, *, passed: bool) -> None:
        self._passed = passed

    async def open(self) -> None:
        pass

    def begin(self, nursery: trio.Nursery, fail: Callable[[JobsupError], None]) -> dict[int, int]:
        return {0: 0} if self._passed else {}

    def end(self) -> None:
        """The attempt is over."""

    def stamp(self) -> str:
        return ""

    async def matches(self, stamp: str) -> bool:
        """Whether the job would get what the one with this stamp got."""
        return not stamp or stamp.startswith("0+")

    def close(self) -> None:
        pass


class FileStdin(Stdin):
    def __init__(self, *, stamped: bool) -> None:
        self._start = os.lseek(0, 0, os.SEEK_CUR)
        self._stamped = stamped
        self._stamp = ""

    async def open(self) -> None:
        if self._stamped:
            self._stamp = await self._read(sys.maxsize, whole=True)

    def begin(self, nursery: trio.Nursery, fail: Callable[[JobsupError], None]) -> dict[int, int]:
        os.lseek(0, self._start, os.SEEK_SET)
        return {0: 0}

    def stamp(self) -> str:
        return self._stamp

    async def matches(self, stamp: str) -> bool:
        size, is_start, _ = stamp.partition("+")
        return stamp == (await self._read(int(size), whole=False) if is_start else self._stamp)

    async def _read(self, most: int, *, whole: bool) -> str:
        try:
            size, digest = await in_thread(
                _read_stamp, 0, self._start, most, abandon_on_cancel=True
            )
        except OSError as error:
            raise InputError(f"cannot read stdin: {error.strerror}") from None
        return _stamp(size, whole, digest)


class PipeStdin(Stdin):
    """Passed on through a pipe of ours, only as fast as the job reads: it may never end."""

    def __init__(self, *, replayed: bool) -> None:
        self._replayed = replayed
        self._copy: IO[bytes] | None = None
        self._size = self._copied = 0
        self._ended = False
        self._digest = blake2b(digest_size=16)
        self._attempt = trio.CancelScope()

    def begin(self, nursery: trio.Nursery, fail: Callable[[JobsupError], None]) -> dict[int, int]:
        theirs, ours = os.pipe()
        # Only `end` may close the pipe early. A job would take that for the end of its input.
        self._attempt = trio.CancelScope(shield=True)
        nursery.start_soon(self._feed, self._attempt, theirs, ours, fail)
        return {0: theirs}

    def end(self) -> None:
        self._attempt.cancel()

    def stamp(self) -> str:
        return _stamp(self._size, self._ended, self._digest)

    async def matches(self, stamp: str) -> bool:
        whole = "+" not in stamp
        size = int(stamp.replace("+", "=").partition("=")[0] or 0)
        try:
            with trio.move_on_after(PATIENCE_SECONDS) as patience:
                await self._read_ahead(size + whole)
            if patience.cancelled_caught:
                if not stamp:
                    raise InputError(
                        "cannot tell whether this is the job that ran before: that one had an "
                        "empty stdin, and this one's is open but silent; add </dev/null"
                    )
                log.warning("reading stdin, to compare it with that of the job that ran before")
                await self._read_ahead(size + whole)
            fd = self._copy.fileno() if self._copy else None
            found, digest = await in_thread(_read_stamp, fd, 0, size + whole)
        except OSError as error:
            raise _cannot_pass(error) from None
        return stamp == _stamp(found, whole, digest)

    def close(self) -> None:
        if self._copy is not None:
            with suppress(OSError):
                self._copy.close()

    async def _read_ahead(self, size: int) -> None:
        while self._size < size and not self._ended:
            await self._read(keep=True)

    async def _read(self, *, keep: bool) -> bytes:
        while True:
            with suppress(PermissionError):  # A device such as /dev/zero cannot be waited for.
                await trio.lowlevel.wait_readable(0)
            await trio.lowlevel.checkpoint()
            with suppress(BlockingIOError):
                chunk = os.read(0, _CHUNK)
                break
        if keep and chunk:
            if self._copy is None:
                import tempfile

                self._copy = tempfile.TemporaryFile(prefix="jobsup-")  # noqa: SIM115
            self._copy.write(chunk)
            self._copy.flush()
            self._copied += len(chunk)
        self._size += len(chunk)
        self._ended = not chunk
        self._digest.update(chunk)
        return chunk

    async def _chunk_at(self, offset: int) -> bytes:
        if self._copy is not None and offset < self._copied:
            return os.pread(self._copy.fileno(), _CHUNK, offset)
        return b"" if self._ended else await self._read(keep=self._replayed)

    async def _feed(
        self, attempt: trio.CancelScope, theirs: int, ours: int, fail: Callable[[JobsupError], None]
    ) -> None:
        with open(theirs, "rb", buffering=0):
            async with trio.lowlevel.FdStream(ours) as pipe:
                with attempt:
                    try:
                        offset = 0
                        while chunk := await self._chunk_at(offset):
                            await pipe.send_all(chunk)
                            offset += len(chunk)
                        pipe.close()
                    except OSError as error:
                        fail(_cannot_pass(error))
                    await trio.sleep_forever()


def _in_foreground() -> bool:
    try:
        return os.tcgetpgrp(0) == os.getpgrp()
    except OSError:
        return True  # It is not our controlling terminal, so no shell is sharing it out.


def choose_stdin(config: BatchConfig) -> Stdin:
    if sys.stdin is None:
        return Stdin(passed=False)
    is_recorded = bool(config.retries or config.out)
    if os.isatty(0):
        return Stdin(passed=not (is_recorded or config.sandbox) and _in_foreground())
    status = os.fstat(0)
    if not is_recorded or os.path.samestat(status, os.stat(os.devnull)):
        return Stdin(passed=True)
    if stat.S_ISREG(status.st_mode):
        return FileStdin(stamped=config.out is not None)
    return PipeStdin(replayed=bool(config.retries))
