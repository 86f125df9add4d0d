"""jobsup's stdin for a lone job: the same for every attempt, and known again on a resume."""

from __future__ import annotations

import logging
import os
import stat
import sys
from contextlib import suppress
from hashlib import blake2b

import trio

assert sys.platform != "win32"

from ....errors import InputError, JobsupError
from ....process.interface import PLAIN, Setup
from ....process.posix.keeper.feed import RECORD_HEAD, stamp_of
from ....runtime.threads import in_thread
from ..config import BatchConfig
from .stamps import UNKNOWN

log = logging.getLogger("jobsup.batch")

_CHUNK = 1 << 16
PATIENCE_SECONDS = 5.0


def _read_stamp(fd: int, start: int, most: int) -> tuple[int, str]:
    size, digest = 0, blake2b(digest_size=16)
    while chunk := os.pread(fd, min(most - size, 16 * _CHUNK), start + size):
        size += len(chunk)
        digest.update(chunk)
    return size, digest.hexdigest()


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

    def begin(self) -> Setup:
        """For the next attempt."""
        return Setup(fds={0: 0}) if self._passed else PLAIN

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

    def begin(self) -> Setup:
        os.lseek(0, self._start, os.SEEK_SET)
        return Setup(fds={0: 0})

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
        return stamp_of(size, whole, digest)


class PipeStdin(Stdin):
    """The job's keeper passes it on, and writes in our record what the job has read."""

    def __init__(self, *, replayed: bool) -> None:
        import tempfile

        self._replayed = replayed
        self._ended = False
        try:
            self._record = tempfile.TemporaryFile(prefix="jobsup-")  # noqa: SIM115
            self._record.write(b"0+".ljust(RECORD_HEAD))
            self._record.flush()
        except OSError as error:
            raise _cannot_pass(error) from None

    def begin(self) -> Setup:
        return Setup(fds={0: 0}, stdin_record=self._record.fileno(), keeps_stdin=self._replayed)

    def stamp(self) -> str:
        try:
            return os.pread(self._record.fileno(), RECORD_HEAD, 0).decode().strip()
        except OSError:
            return UNKNOWN

    async def matches(self, stamp: str) -> bool:
        if stamp == UNKNOWN or stamp.startswith("0+"):
            return True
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
            record = self._record.fileno()
            found, digest = await in_thread(_read_stamp, record, RECORD_HEAD, size + whole)
        except OSError as error:
            raise _cannot_pass(error) from None
        return stamp == stamp_of(found, whole, digest)

    def close(self) -> None:
        with suppress(OSError):
            self._record.close()

    async def _read_ahead(self, size: int) -> None:
        """Into the record, from which the job gets it if it is to run."""
        while (missing := RECORD_HEAD + size - self._record.tell()) > 0 and not self._ended:
            with suppress(PermissionError):  # A device such as /dev/zero cannot be waited for.
                await trio.lowlevel.wait_readable(0)
            await trio.lowlevel.checkpoint()
            with suppress(BlockingIOError):
                self._ended = not self._record.write(os.read(0, min(missing, _CHUNK)))
                self._record.flush()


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
