"""What the core needs from an operating system."""

from __future__ import annotations

import enum
from abc import abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from ..job import Job, Result, Sandbox, Verdict

OutputSink = Callable[[int, bytes], None]
"""Takes STDOUT or STDERR and a chunk. It cannot wait, so a slow reader never stalls a job."""


class Accounting(enum.StrEnum):
    """How jobs are to be measured."""

    AUTO = "auto"
    CGROUP = "cgroup"
    SAMPLE = "sample"


HOW_TO_DELEGATE = "use `systemd-run --user --scope -p Delegate=yes jobsup ...`"


@dataclass(frozen=True, slots=True, kw_only=True)
class Setup:
    """How a front-end wires up a job, beyond what `Job` says."""

    merge_stderr: bool = False
    """Send stderr down the stdout pipe, which keeps the order between the two."""
    fds: Mapping[int, int] = field(default_factory=dict)
    """The job's descriptor number -> ours, which stays open until the job has started.

    Output to a descriptor 1 or 2 given here is neither relayed nor counted.
    """
    stdin_record: int | None = None
    """A file in which the keeper notes what the job reads of descriptor 0; see keeper/feed.py."""
    keeps_stdin: bool = False
    """Whether that file also gets the bytes themselves, for another attempt."""
    rlimits: Mapping[int, int] = field(default_factory=dict)
    """Further `resource.RLIMIT_*` values, capped at our own hard limits."""
    sandbox: Sandbox | None = None
    """Exactly this one. The job's own gets more added."""
    scratch_parent: Path | None = None
    """Where a job with a sandbox of its own gets its TMPDIR, if not in ours."""
    is_call: bool = False
    """Whether the command is keeper/call.py, which a keeper that has loaded it runs in a fork."""
    cpus: tuple[int, ...] = ()
    """On Linux, the only processors that it may start on."""
    launcher: Launcher | None = None
    """Starts the job on another machine, which then enforces every limit."""


PLAIN = Setup()


@dataclass(frozen=True, slots=True)
class Usage:
    """What a running job's tree has used so far."""

    cpu_seconds: float = 0.0
    memory_bytes: int = 0
    peak_memory_bytes: int = 0
    asleep: bool | None = None
    """Whether none of its threads runs or waits for a core just now. None if unknown."""
    system_seconds: float = 0.0
    """The part of `cpu_seconds` that is known to have been spent in the kernel."""


class StartError(Exception):
    """The job has no process. The message says why, for a person."""

    verdict = Verdict.START_FAILED


class HostError(StartError):
    """The cause is ours or the host's, as with a sandbox that cannot be entered."""

    verdict = Verdict.LOST


class Shortage(Exception):
    """The job has no process, since the host lacks something for now. The message says what."""


class NoRoomOnDisk(Shortage):
    """A start cannot be written down. Nor could the verdict `lost`, so the job goes on waiting."""


class Tree(Protocol):
    """All the processes of one job, under its limits. Whoever starts one must call `finish`."""

    async def wait(self) -> None:
        """Relay output until the job ends, by itself or by a limit."""

    async def finish(self) -> Result:
        """Cancel the job unless it has ended, and return once nothing runs. Cannot be cancelled.

        After a start that was not confirmed, it may raise what `Launcher.start` would have.
        """

    async def usage(self) -> Usage:
        """Measure the tree now, while another task waits for it."""

    def kill_now(self) -> None:
        """Make `finish` leave out the job's grace, or the rest of it."""

    def allow_cpu(self, seconds: float | None) -> None:
        """Replace the CPU limit with this much from now on. For processes with descriptors."""


class ChainedTree(Tree):
    """A Tree whose keeper can be given further jobs, to start by itself one after another."""

    has_successor: bool
    """Once this job has ended: whether the keeper has begun the next. If not, it drops them all."""

    @abstractmethod
    def offer(self, job: Job, setup: Setup) -> bool:
        """Add a job to the chain, unless it is one that cannot go ahead."""

    @abstractmethod
    def send_offers(self) -> None: ...

    @abstractmethod
    def recall(self) -> int:
        """How many jobs, from the last offered, will now never start. No offer may follow."""

    @abstractmethod
    def catch_up(self, *, read: bool) -> bool:
        """Take in what has been received, or with `read` what can be, and say if the job ended."""

    @abstractmethod
    def successor(self, job: Job, sink: OutputSink) -> ChainedTree: ...

    @abstractmethod
    def lag(self) -> float:
        """The seconds since the keeper began the successor."""


class Launcher(Protocol):
    async def start(self, job: Job, setup: Setup, sink: OutputSink, *, confirm: bool) -> Tree:
        """Start a job, or raise StartError or Shortage. If cancelled, it has started nothing.

        Without `confirm` it may return before it knows.
        """


class Backend(Launcher, Protocol):
    spare: int
    """How many idle keepers are worth holding on to."""

    def suspended(self) -> AbstractContextManager[None]:
        """Every job, and its clocks, stand still during the block. Safe in a signal handler."""
