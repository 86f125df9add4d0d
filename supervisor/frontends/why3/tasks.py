"""Telling which jobs depend on nothing but one task file, and giving each of those a key."""

from __future__ import annotations

import hashlib
import math
import os
import stat
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...core.api import Client
from ...job import Job
from .programs import Found, Program, Programs, Stamp, find_program, stamp_of
from .provers import OTHER, Command, Prover, essence, known_prover, read_command

MAX_TASK_BYTES = 32 << 20
_KEY_VERSION = 1
# Stands for the task's temporary name in an output that may serve another request.
_NAME = b"\0task\0"
# Why3 gives a prover that keeps its own limit of t seconds 4t+1 of ours.
_OWN_SHARE = 1 / 5


class Unfit(Exception):
    """The job may depend on more than its task. The message says why, for a person."""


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
    seconds: float
    """The least of its time limits, the prover's own included."""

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
        raise Unfit("it is not given exactly one file")
    words = [b"\0" if at in files else word for at, word in enumerate(arguments)]
    return Command(words, files[0] if files else None, [])


def _is_listed(programs: Sequence[str], name: bytes, path: bytes) -> bool:
    listed = map(os.fsencode, programs)
    return any(os.path.realpath(each) == path if b"/" in each else each == name for each in listed)


class Tasks:
    def __init__(
        self, client: Client, vouched: Sequence[str], anywhere: Sequence[str] = ()
    ) -> None:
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
            raise Unfit(getattr(error, "strerror", None) or str(error)) from None

    async def _examine(self, job: Job) -> Task:
        cwd, env = _place_of(job)
        called, *arguments = map(os.fsencode, job.argv)
        name = os.path.basename(called)
        if (found := _program_of(job)) is None:
            raise Unfit("there is no such program")
        vouched = _is_listed(self._vouched, name, found.path)
        prover = known_prover(name)
        command = prover and read_command(prover, arguments, job.stdin is not None)
        if not (prover and command):
            if not vouched:
                cause = "its arguments" if prover else "it"
                raise Unfit(f"jobsup does not know {cause}; see --cache-prover")
            prover, command = OTHER, _other_command(arguments, job, cwd)
        program = await self._programs.look_at(found.path, prover.mark, cwd, env)
        if not (program.has_mark or vouched):
            raise Unfit("it is a script or a wrapper; see --cache-prover")

        at = command.task_at
        path = os.path.join(cwd, os.fsencode(job.stdin or "") if at is None else arguments[at])
        stamp, content = stamp_of(path), _read(path)
        suffix = prover.suffix or os.path.splitext(path)[1]
        if (text := essence(content, suffix)) is None:
            raise Unfit("a task may use other files, or has text that provers read differently")
        limits = job.limits
        # A relative name stays in the key, since it is too short to be found in the output.
        relative = None if at is None or arguments[at] == path else arguments[at]
        # A program that we do not know may have a limit of its own, in an option or within.
        seconds = [*command.seconds, limits.cpu or math.inf, limits.wall or math.inf]
        if prover is OTHER and limits.cpu:
            seconds.append(limits.cpu * _OWN_SHARE)
        facts = (_KEY_VERSION, prover.name, prover.name or name, program.digest, command.words)
        key = hashlib.sha256(f"{(*facts, relative, suffix, limits.address_space)!a}\n".encode())
        key.update(text)
        return Task(
            key=key.hexdigest(),
            job=job,
            prover=prover,
            program=program,
            found=found,
            # A wrapper such as `nice` has the same bytes there, and may run another prover.
            may_travel=(prover is not OTHER and program.has_mark)
            or _is_listed(self._anywhere, name, found.path),
            file_at=None if at is None else at + 1,
            path=path,
            stamp=stamp,
            digest=hashlib.sha256(content).digest(),
            seconds=min(seconds),
        )
