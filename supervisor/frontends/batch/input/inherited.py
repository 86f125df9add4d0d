"""What a lone job has from whoever started jobsup: stdin, and other open descriptors.

Its stdin is the same for every attempt, and is known again on a resume.
"""

import os
import re
import stat
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from hashlib import blake2b

import trio

assert sys.platform != "win32"

import fcntl

from ....errors import InputError, JobsupError
from ....process.interface import PLAIN, Setup
from ....process.posix.keeper.feed import RECORD_HEAD, stamp_of
from ....runtime.threads import in_thread
from .. import log
from ..config import BatchConfig
from .stamps import UNKNOWN, file_stamp

# With stdin, its record and a sandbox's rules, as many as one message to a keeper carries.
MOST_DESCRIPTORS = 30
# A shell gives out numbers below this. A higher one has leaked from somewhere.
_HIGHEST = 255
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


def _choose_stdin(config: BatchConfig) -> Stdin:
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


def given_descriptors() -> list[int]:
    """Those that jobsup opens itself are not inheritable."""
    given = []
    for fd in range(3, _HIGHEST + 1):
        with suppress(OSError):
            if os.get_inheritable(fd):
                given.append(fd)
    return given


def named_descriptors(words: Sequence[str]) -> list[int]:
    """Those that jobsup was given and the words refer to, as after a shell's <(...)."""
    named = re.findall(r"(?:/dev/fd/|/proc/self/fd/|[<>]&)([0-9]{1,3})\b", " ".join(words))
    return [fd for fd in given_descriptors() if str(fd) in named] if named else []


def _is_readable(fd: int) -> bool:
    return fcntl.fcntl(fd, fcntl.F_GETFL) & os.O_ACCMODE != os.O_WRONLY


class Inheritance:
    def __init__(self, config: BatchConfig) -> None:
        self.stdin = _choose_stdin(config)
        named = named_descriptors(config.words)
        # A sandbox must not let in what merely leaked.
        others = [] if config.sandbox else given_descriptors()
        self._fds = [*dict.fromkeys(named + others)][:MOST_DESCRIPTORS]
        readable = [fd for fd in self._fds if _is_readable(fd)]
        files = [fd for fd in readable if stat.S_ISREG(os.fstat(fd).st_mode)]
        self._starts = {fd: os.lseek(fd, 0, os.SEEK_CUR) for fd in files}
        pipes = [fd for fd in readable if fd in named and fd not in files]
        if pipes and config.retries:
            raise InputError(
                f"descriptor {pipes[0]} is a pipe, which a second attempt would find empty; "
                "save it in a file, or make it part of the job with --shell-program bash"
            )
        stamps = (f"{fd}:{file_stamp(f'/dev/fd/{fd}')}" for fd in files if config.out)
        self.stamp = UNKNOWN if pipes else " ".join(stamps)
        """Of the descriptors other than stdin."""

    def begin(self) -> Setup:
        """The descriptors for an attempt, each at the place where the first attempt found it."""
        for fd, start in self._starts.items():
            os.lseek(fd, start, os.SEEK_SET)
        setup = self.stdin.begin()
        return replace(setup, fds={**{fd: fd for fd in self._fds}, **setup.fds})
