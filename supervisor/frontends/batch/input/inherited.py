"""What a lone job has from whoever started jobsup: stdin, and other open descriptors."""

from __future__ import annotations

import os
import re
import stat
import sys
from collections.abc import Sequence
from dataclasses import replace

assert sys.platform != "win32"

import fcntl

from ....errors import InputError
from ....process.interface import Setup
from ..config import BatchConfig
from .stamps import UNKNOWN, file_stamp
from .stdin import choose_stdin

# With stdin, its record and a sandbox's rules, as many as one message to a keeper carries.
MOST_DESCRIPTORS = 30
# A shell gives out numbers below this. A higher one has leaked from somewhere.
_HIGHEST = 255


def given_descriptors() -> list[int]:
    """Those that jobsup opens itself are not inheritable."""
    given = []
    for fd in range(3, _HIGHEST + 1):
        try:
            if os.get_inheritable(fd):
                given.append(fd)
        except OSError:
            continue
    return given


def named_descriptors(words: Sequence[str]) -> list[int]:
    """Those that jobsup was given and the words refer to, as after a shell's <(...)."""
    named = re.findall(r"(?:/dev/fd/|/proc/self/fd/|[<>]&)([0-9]{1,3})\b", " ".join(words))
    return [fd for fd in given_descriptors() if str(fd) in named] if named else []


def _is_readable(fd: int) -> bool:
    return fcntl.fcntl(fd, fcntl.F_GETFL) & os.O_ACCMODE != os.O_WRONLY


class Inheritance:
    def __init__(self, config: BatchConfig) -> None:
        self.stdin = choose_stdin(config)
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
