"""Telling which jobs depend on nothing but one task file, and giving each of those a key.

`keys.py` says what a key is made of, and what it promises.
"""

import hashlib
import math
import os
import re
import stat
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ...core.api import Client
from ...job import Job
from .answers import Conclusion, without_names
from .causes import Cause, Unfit
from .keys import deciding_text, key_of
from .programs import Found, Program, Programs, Stamp, find_program, stamp_of
from .provers import OTHER, Command, Prover, known_prover, read_command

MAX_TASK_BYTES = 32 << 20
# Stands for the task's temporary name in an output that may serve another request.
_NAME = b"\0task\0"
# Why3 gives a prover that keeps its own limit of t seconds 4t+1 of ours.
_OWN_SHARE = 1 / 5
# A time limit may also be set in a task or by another option, or hold for each query by itself.
_CLOCK_IN_TASK = re.compile(rb"(?i):[\w.-]*(?:time|tlimit)|try-for")
_CLOCK_IN_OPTION = re.compile(rb"(?i:time)(?!limit=?$)|^-t:|tlimit-|soft-cpu|schedule")


def _read(path: bytes) -> bytes:
    found = os.stat(path)
    # To read a FIFO would take from the prover what it is to read.
    if not stat.S_ISREG(found.st_mode) or found.st_size > MAX_TASK_BYTES:
        raise OSError(f"its task is not a regular file of up to {MAX_TASK_BYTES >> 20} MiB")
    with open(path, "rb") as file:
        return file.read()


@dataclass(frozen=True, slots=True)
class Task:
    """A job whose answer follows from its key, given enough time."""

    key: str
    former_key: str | None
    """What it had when its prover or arguments were known only through --cache-prover."""
    job: Job
    prover: Prover
    program: Program
    found: Found
    may_travel: bool
    """Whether a cluster's worker that has the same program would give the same answer."""
    file_at: int | None
    """The task file's place in the job's `argv`. None if it is stdin."""
    path: bytes
    stamp: Stamp
    digest: bytes
    limits: tuple[float, ...]
    """In seconds: the prover's own time limits, and then ours on CPU and on elapsed time."""
    words: list[bytes]
    """Its arguments, as they are in the key."""
    absent: list[bytes]
    """Files that its options would name, if they existed."""

    @property
    def seconds(self) -> float:
        return min(self.limits)

    @property
    def has_unknown_clock(self) -> bool:
        """Whether the prover may stop at a time that `limits` does not tell."""
        in_options = self.prover is OTHER or any(map(_CLOCK_IN_OPTION.search, self.words))
        return in_options or bool(_CLOCK_IN_TASK.search(self.content() or b""))

    def conclusion(self, output: bytes) -> Conclusion | None:
        """Takes what `without_name` gave."""
        if self.prover is OTHER:
            output = without_names(output, self.content() or b"")
        return self.prover.conclusion(output)

    def content(self) -> bytes | None:
        """None if the file is no longer what the key was made from."""
        try:
            content = _read(self.path)
        except OSError:
            return None
        same = stamp_of(self.path) == self.stamp and hashlib.sha256(content).digest() == self.digest
        return content if same else None

    def is_unchanged(self) -> bool:
        """Ask before its run and after: a folder that is moved away and back leaves no trace."""
        return (
            self.program.is_unchanged()
            and _program_of(self.job) == self.found
            and self.content() is not None
            and not any(map(os.path.lexists, self.absent))
        )

    def has_time_for(self, seconds: float) -> bool:
        """Whether a run that once took so long would safely end within the limits."""
        return 1.5 * seconds + 0.1 <= self.seconds

    def without_name(self, output: bytes) -> bytes | None:
        """None if `with_name` would not undo it."""
        return None if b"\0" in output else output.replace(self.path, _NAME)

    def with_name(self, output: bytes) -> bytes:
        return output.replace(_NAME, self.path)


def _place_of(job: Job) -> tuple[bytes, Mapping[str, str]]:
    return os.fsencode(job.cwd or os.getcwd()), os.environ if job.env is None else job.env


def _program_of(job: Job) -> Found | None:
    return find_program(os.fsencode(job.argv[0]), *_place_of(job))


def _other_command(arguments: list[bytes], job: Job, cwd: bytes) -> Command:
    """We know none of its options, so all of them count as they stand."""
    files = [at for at, word in enumerate(arguments) if os.path.isfile(os.path.join(cwd, word))]
    if len(files) + (job.stdin is not None) != 1:
        raise Unfit(Cause.FILES)
    words = [b"\0" if at in files else word for at, word in enumerate(arguments)]
    return Command(words, files[0] if files else None, [], [])


def _is_listed(programs: Sequence[str], name: bytes, path: bytes) -> bool:
    listed = map(os.fsencode, programs)
    return any(os.path.realpath(each) == path if b"/" in each else each == name for each in listed)


class Tasks:
    def __init__(self, client: Client, vouched: Sequence[str], anywhere: Sequence[str]) -> None:
        """`vouched` holds the names or paths of programs that read nothing but their task.

        So does `anywhere`, and those may also run on a cluster.
        """
        self._programs = Programs(client)
        self._vouched = [*vouched, *anywhere]
        self._anywhere = anywhere

    async def examine(self, job: Job) -> Task:
        """Raises Unfit."""
        try:
            return await self._examine(job)
        except (OSError, ValueError) as error:
            raise Unfit(Cause.UNREADABLE, getattr(error, "strerror", None) or str(error)) from None

    async def _examine(self, job: Job) -> Task:
        cwd, env = _place_of(job)
        called, *arguments = map(os.fsencode, job.argv)
        name = os.path.basename(called)
        if (found := _program_of(job)) is None:
            raise Unfit(Cause.UNREADABLE, "there is no such program")
        vouched = _is_listed(self._vouched, name, found.path)
        prover = known_prover(name)
        command = prover and read_command(prover, arguments, job.stdin is not None)
        absent = [os.path.join(cwd, word) for word in command.plain_words] if command else []
        named = next(filter(os.path.lexists, absent), b"")
        if not (prover and command) or named:
            if not vouched:
                detail = f"an argument may name the file {os.fsdecode(named)}" if named else ""
                raise Unfit(Cause.ARGUMENTS if prover else Cause.PROGRAM, detail)
            prover, command, absent = OTHER, _other_command(arguments, job, cwd), []
        program = await self._programs.look_at(found.path, cwd, env, prover.own_option)
        if not (program.is_prover or vouched):
            raise Unfit(Cause.WRAPPER)

        at, limits = command.task_at, job.limits
        path = os.path.join(cwd, os.fsencode(job.stdin or "") if at is None else arguments[at])
        stamp, content = stamp_of(path), _read(path)
        extension = os.path.splitext(path)[1]
        suffix = prover.suffixes[0] if at is None and prover is not OTHER else extension
        language = b".smt2" if suffix == b".psmt2" and prover is not OTHER else suffix
        if (text := deciding_text(content, language)) is None:
            raise Unfit(Cause.TASK)
        relative = None if at is None or arguments[at] == path else arguments[at]

        def key(known: bytes, words: list[bytes], suffix: bytes, text: bytes) -> str:
            facts = known, known or name, program.digest, words, relative, suffix
            return key_of((*facts, limits.address_space), text)

        former = None
        if vouched and prover is not OTHER and (whole := deciding_text(content, extension)):
            with suppress(Unfit):
                former = key(b"", _other_command(arguments, job, cwd).words, extension, whole)
        # A program that we do not know may have a limit of its own, in an option or within.
        own = [(limits.cpu or math.inf) * _OWN_SHARE] if prover is OTHER else command.seconds
        return Task(
            key=key(prover.name, command.words, suffix, text),
            former_key=former,
            job=job,
            prover=prover,
            program=program,
            found=found,
            # A wrapper such as `nice` has the same bytes there, and may run another prover.
            may_travel=program.is_prover or _is_listed(self._anywhere, name, found.path),
            file_at=None if at is None else at + 1,
            path=path,
            stamp=stamp,
            digest=hashlib.sha256(content).digest(),
            limits=(*own, limits.cpu or math.inf, limits.wall or math.inf),
            words=command.words,
            absent=absent,
        )
