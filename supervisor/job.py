"""What is asked of the supervisor and what it answers: frozen data, no I/O."""

import enum
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields

from .base.settings import DURATION_LIMIT, EXIT_CODES, SIGNAL, SIZE_LIMIT, WAIT, setting, setting_of
from .base.units import checked_amounts, parse_signal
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


NO_RESULT = (Verdict.CANCELLED, Verdict.LOST, Verdict.SKIPPED)
"""These say nothing about the job itself. A resume runs it again, and a score leaves it out."""
NOT_RUN = (Verdict.CANCELLED, Verdict.LOST, Verdict.START_FAILED)
"""Its program did not get to an end of its own, nor to a limit."""
NOT_FAILURES = (Verdict.OK, Verdict.CANCELLED, Verdict.SKIPPED)
"""These are never retried, and do not count towards a halt."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    """Seconds and bytes for a job's whole tree (`address_space`: per process). None is no limit."""

    cpu: float | None = setting(
        None,
        "--cpu",
        "CPU time for a job's whole tree, such as 10s or 0.5.",
        quantity=DURATION_LIMIT,
    )
    wall: float | None = setting(
        None, "--wall", "Elapsed time for a job, such as 2m.", quantity=DURATION_LIMIT
    )
    memory: int | None = setting(
        None,
        "--memory",
        "Resident memory for a job's whole tree, such as 512M.",
        quantity=SIZE_LIMIT,
    )
    address_space: int | None = setting(
        None, "--address-space", "Virtual memory for each process, such as 1G.", quantity=SIZE_LIMIT
    )
    output: int | None = setting(
        DEFAULT_OUTPUT_LIMIT,
        "--output-limit",
        "A job's stdout plus stderr, or none.",
        quantity=SIZE_LIMIT,
    )
    linger: float = setting(
        2.0, "--linger", "How long other processes may outlast a job's first.", quantity=WAIT
    )
    grace: float = setting(
        0.0, "--grace", "Warn a job with --stop-signal, this long before the kill.", quantity=WAIT
    )
    stop_signal: str = setting("TERM", "--stop-signal", "The warning of --grace.", quantity=SIGNAL)
    ok_exit: Sequence[int] = setting(
        (), "--ok-exit", "Exit codes that are ok besides 0, such as 10,20.", quantity=EXIT_CODES
    )

    def __post_init__(self) -> None:
        if isinstance(self.ok_exit, list | set | frozenset | range):
            object.__setattr__(self, "ok_exit", tuple(self.ok_exit))
        if (signal := self.stop_signal) != "TERM":
            text = str(int(signal) if isinstance(signal, int) else signal)
            object.__setattr__(self, "stop_signal", parse_signal(text, "stop_signal"))
        for limit in fields(self):
            value, quantity = getattr(self, limit.name), setting_of(limit).quantity
            if quantity is not None and not quantity.allows(value):
                raise InputError(f"the {limit.name} limit is {value!r}; give {quantity.advice}")

    def __repr__(self) -> str:
        shown = (
            f"{limit.name}={getattr(self, limit.name)!r}"
            for limit in fields(self)
            if setting_of(limit).quantity in (DURATION_LIMIT, SIZE_LIMIT)
            or getattr(self, limit.name) != limit.default
        )
        return f"Limits({', '.join(shown)})"


@dataclass(frozen=True, slots=True, kw_only=True)
class Sandbox:
    """What a confined job may reach, besides the system's toolchain."""

    read: Sequence[str | os.PathLike[str]] = ()
    """Files and directories that it may read and execute."""
    write: Sequence[str | os.PathLike[str]] = ()
    """Files and directories that it may also change."""
    processes: int = 128
    """How many processes and threads it may hold at once."""

    def __post_init__(self) -> None:
        for name in ("read", "write"):
            # Letter by letter, a lone path would grant /.
            if isinstance(paths := getattr(self, name), str | bytes | os.PathLike):
                raise InputError(f"{name} is the one path {paths!r}; give a list of paths")
            if not all(map(os.fspath, paths := tuple(paths))):
                raise InputError(f"{name} has an empty path; write . for the working directory")
            object.__setattr__(self, name, tuple(map(os.path.abspath, paths)))
        if type(self.processes) is not int or self.processes < 1:
            raise InputError(f"processes is {self.processes!r}; give a whole number of 1 or more")


@dataclass(frozen=True, slots=True)
class Job:
    """A command, run without a shell.

    `env` replaces the supervisor's environment. `stdin` names a file, relative to `cwd`, and
    `input` gives its bytes instead. In a `sandbox` it can also read Python, and write its TMPDIR.
    A higher `priority` starts earlier among the jobs of one client. It takes `cores` slots, and
    holds what it `needs`, such as `{"gpu": 1}`, until its last process is dead.
    """

    argv: Sequence[str | bytes | os.PathLike[str]]
    _: KW_ONLY
    limits: Limits = Limits()
    cwd: str | os.PathLike[str] | None = None
    env: Mapping[str, str] | None = None
    stdin: str | os.PathLike[str] | None = None
    priority: int = 0
    cores: int = 1
    needs: Mapping[str, float] | None = None
    input: bytes | None = field(default=None, repr=False)
    sandbox: Sandbox | None = None

    def __post_init__(self) -> None:
        if isinstance(self.argv, str | bytes):
            raise InputError(f"argv is the string {self.argv!r}; give a list of arguments")
        object.__setattr__(self, "argv", tuple(self.argv))
        if not self.argv:
            raise InputError("argv is empty; give at least the program to run")
        if type(self.cores) is not int or self.cores < 1:
            raise InputError(f"cores is {self.cores!r}; give a whole number of 1 or more")
        if self.input is not None:
            if self.stdin is not None or not isinstance(self.input, bytes | bytearray | memoryview):
                raise InputError("input must be bytes, as from str.encode(), and without stdin")
            object.__setattr__(self, "input", bytes(self.input))
        if not (self.sandbox is None or isinstance(self.sandbox, Sandbox)):
            raise InputError(f"sandbox is {self.sandbox!r:.60}; give Sandbox(), or None")
        if self.needs is not None:
            if not isinstance(self.needs, Mapping):
                raise InputError(f"needs is {self.needs!r:.60}; give a dict, such as {{'gpu': 1}}")
            object.__setattr__(self, "needs", checked_amounts(self.needs, "needs") or None)


@dataclass(frozen=True, slots=True)
class Result:
    """A job's verdict and what its whole tree used.

    At most one of `exit_code` and `signal` is set; both describe the job's first process.
    `detail` gives the cause of `start-failed`, `skipped` and `lost`.
    `leftovers` counts the processes that outlasted the first, and were killed.
    `accounting` says how it was measured, if it ran.
    `gpus` are those that it was given, as in its CUDA_VISIBLE_DEVICES.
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
    leftovers: int = 0
    accounting: str = ""
    gpus: str = ""

    @property
    def ok(self) -> bool:
        return self.verdict is Verdict.OK


CANCELLED = Result(Verdict.CANCELLED)
