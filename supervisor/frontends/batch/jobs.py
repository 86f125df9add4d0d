"""What a batch is asked to do, whichever input it came from."""

from __future__ import annotations

import enum
import sys
from collections.abc import AsyncGenerator, Callable, Collection, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from ...job import Job
from ...process.interface import PLAIN, Setup
from ...store.record import Earlier, Record
from ...workflow.workflow import Output, WorkflowJob

if TYPE_CHECKING:
    if sys.platform == "win32":
        from typing import Any as Inheritance
    else:
        from .input.inherited import Inheritance


class BatchJob(WorkflowJob):
    """Unless `named`, its id is only a proposal until `Naming` has made it unique."""

    def __init__(self, id: str, number: int, argv: Sequence[str], job: Job, retries: int) -> None:
        WorkflowJob.__init__(self, id, argv, job, retries)
        self.named = False
        """Whether the user chose the id."""
        self.number = number
        """Its place in the input, from 1."""
        self.tag = id
        self.env: Sequence[tuple[str, str]] = ()
        """The variables that it sets."""
        self.at_start: Callable[[str, str], list[str]] | None = None
        """The command for a given number and slot, if `argv` has `{#}` or `{%}`."""
        self.setup: Setup = PLAIN
        self.stored: Earlier | None = None
        """The same job's result in the run directory, until it is decided whether that stands."""
        self.retried: Earlier | None = None
        """That result, if --retry-failed runs the job again."""
        self.stated_needs: dict[str, Any] = {}
        """Its own `cores` and `needs`, in place of the options'."""
        self.stdin_stamp = ""
        self.files_before: Mapping[str, str] = {}
        """The stamps, from just before its start, of the files that its arguments name."""
        self.made: Sequence[str] = ()
        """Those of the files that an earlier run of it has made."""

    def identity(self) -> str:
        """Whatever else than its command a stored result depends on."""
        return ""

    def why_outdated(self) -> str:
        """Why its stored result does not stand, although that is of the same job."""
        return ""

    def needs_review(self, record: Record) -> bool:
        """Whether `review` must see its output, if it has any, before its result is kept."""
        return False

    async def review(self, record: Record, output: Output) -> Record:
        return record

    async def make_ready(self) -> str:
        """Called before it is queued. Returns why it cannot run, if that is no fault of its own."""
        return ""

    def paths_needed(self) -> Sequence[str]:
        """What it must be able to read in a sandbox."""
        return ()

    def begin(self, slot: int, output: Callable[[int, bytes], None]) -> Job:
        """An attempt has its slot. Returns what to run, and may add to the attempt's `output`.

        Unless the job has `at_start`, it may have been sent ahead and be running already.
        """
        return replace(self.job, argv=self.argv_in(slot)) if self.at_start else self.job

    def attempt_ended(self) -> None:
        """It lets go of what `begin` took, if that was called."""

    def conclude(self, record: Record) -> Record:
        """It has ended, and lets go of what `make_ready` took. Returns the record to keep."""
        return record

    def printed(self, record: Record) -> None:
        """Its output has been handed to the writer."""

    def argv_in(self, slot: int) -> Sequence[str]:
        return self.at_start(str(self.number), str(slot)) if self.at_start else self.argv


J = TypeVar("J", bound=BatchJob)


class Halt(enum.Enum):
    SOON = enum.auto()
    """Start nothing more, and let the running jobs end."""
    NOW = enum.auto()


class BatchInput(NamedTuple, Generic[J]):
    jobs: AsyncGenerator[J, None]
    total: int | None
    """None while the input is still being read."""
    awaited: Collection[str] = ()
    """The ids that some job comes after."""
    named: Collection[str] = ()
    """The ids that the user chose."""
    tools: Mapping[str, Sequence[str]] = {}
    """The commands of `jobsup bench`, by name. Their output is kept, and not printed."""
    judging: Mapping[str, str] = {}
    """Its further options that decide what counts as right, for the provenance."""
    stated_needs: Collection[dict[str, Any]] = ()
    """Each of those that its jobs have, to be checked before any runs."""
    is_lone: bool = False
    """Whether it is one command with no values."""
    inherited: Inheritance | None = None
    """What that job has from whoever started jobsup, where it can have anything."""
    workspace: AbstractAsyncContextManager[object] | None = None
    """Entered once the run directory is ours, and left when every job has ended."""
    halt: Callable[[J, Record], Halt | None] | None = None
    """Asked as each job ends, in place of `--halt`."""
