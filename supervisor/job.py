"""What is asked of the supervisor and what it answers: frozen data, no I/O."""

from __future__ import annotations

import enum
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields

from .base.settings import DURATION, SIZE, setting, setting_of
from .errors import InputError

STDOUT, STDERR = 1, 2
DEFAULT_OUTPUT_LIMIT = 64 << 20


class Verdict(enum.StrEnum):
    """How a job ended. Every accepted job gets exactly one."""

    OK = "ok"
    FAILED = "failed"
    SIGNALLED = "signalled"
    CPU_LIMIT = "cpu-limit"
    WALL_LIMIT = "wall-limit"
    MEMORY_LIMIT = "memory-limit"
    OUTPUT_LIMIT = "output-limit"
    CANCELLED = "cancelled"
    START_FAILED = "start-failed"
    SKIPPED = "skipped"
    LOST = "lost"


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    """Seconds and bytes for a job's whole tree (`address_space`: per process). None is no limit."""

    cpu: float | None = setting(
        None, "--cpu", "CPU time for a job's whole tree, such as 10s or 0.5.", quantity=DURATION
    )
    wall: float | None = setting(
        None, "--wall", "Elapsed time for a job, such as 2m.", quantity=DURATION
    )
    memory: int | None = setting(
        None, "--memory", "Resident memory for a job's whole tree, such as 512M.", quantity=SIZE
    )
    address_space: int | None = setting(
        None, "--address-space", "Virtual memory for each process, such as 1G.", quantity=SIZE
    )
    output: int | None = setting(
        DEFAULT_OUTPUT_LIMIT, "--output-limit", "A job's stdout plus stderr.", quantity=SIZE
    )

    def __post_init__(self) -> None:
        for limit in fields(self):
            value, quantity = getattr(self, limit.name), setting_of(limit).quantity
            if value is not None and not (isinstance(value, int | float) and 0 < value < math.inf):
                raise InputError(
                    f"the {limit.name} limit is {value!r}; "
                    f"give a positive number of {quantity and quantity.unit}, or None for no limit"
                )


@dataclass(frozen=True, slots=True)
class Job:
    """A command, run without a shell.

    `env` replaces the supervisor's environment. `stdin` names a file, relative to `cwd`.
    A higher `priority` starts earlier among the jobs of one client.
    """

    argv: Sequence[str | bytes | os.PathLike[str]]
    _: KW_ONLY
    limits: Limits = Limits()
    cwd: str | os.PathLike[str] | None = None
    env: Mapping[str, str] | None = None
    stdin: str | os.PathLike[str] | None = None
    priority: int = 0

    def __post_init__(self) -> None:
        if isinstance(self.argv, str | bytes):
            raise InputError(f"argv is the string {self.argv!r}; give a list of arguments")
        object.__setattr__(self, "argv", tuple(self.argv))
        if not self.argv:
            raise InputError("argv is empty; give at least the program to run")


@dataclass(frozen=True, slots=True)
class Result:
    """A job's verdict and what its whole tree used.

    At most one of `exit_code` and `signal` is set; both describe the job's first process.
    `detail` gives the cause of `start-failed`, `skipped` and `lost`.
    """

    verdict: Verdict
    _: KW_ONLY
    exit_code: int | None = None
    signal: int | None = None
    cpu_seconds: float = 0.0
    wall_seconds: float = 0.0
    peak_memory_bytes: int = 0
    stdout: bytes = b""
    stderr: bytes = b""
    detail: str = ""

    @property
    def ok(self) -> bool:
        return self.verdict is Verdict.OK


CANCELLED = Result(Verdict.CANCELLED)
