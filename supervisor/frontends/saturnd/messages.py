"""The protocol's requests and replies, as frozen data."""

import enum
from dataclasses import dataclass

from .timing import Timing

NO_EXIT_CODE = 0xFFFF
"""Recorded for a run that did not end by a plain exit."""


class Stream(enum.StrEnum):
    STDOUT = "stdout"
    STDERR = "stderr"


@dataclass(frozen=True, slots=True)
class Task:
    id: int
    timing: Timing
    argv: tuple[bytes, ...]


@dataclass(frozen=True, slots=True)
class Run:
    time: int
    """Seconds since the epoch."""
    exit_code: int


@dataclass(frozen=True, slots=True)
class List:
    pass


@dataclass(frozen=True, slots=True)
class Create:
    timing: Timing
    argv: tuple[bytes, ...]


@dataclass(frozen=True, slots=True)
class Remove:
    id: int


@dataclass(frozen=True, slots=True)
class GetRuns:
    id: int


@dataclass(frozen=True, slots=True)
class GetOutput:
    id: int
    stream: Stream


@dataclass(frozen=True, slots=True)
class Terminate:
    pass


Request = List | Create | Remove | GetRuns | GetOutput | Terminate


@dataclass(frozen=True, slots=True)
class Done:
    pass


@dataclass(frozen=True, slots=True)
class Created:
    id: int


@dataclass(frozen=True, slots=True)
class Tasks:
    tasks: tuple[Task, ...]


@dataclass(frozen=True, slots=True)
class Runs:
    runs: tuple[Run, ...]


@dataclass(frozen=True, slots=True)
class Output:
    data: bytes


class Refusal(enum.Enum):
    NOT_FOUND = b"NF"
    NEVER_RUN = b"NR"
    # The protocol has no code for these two, but a client that got no reply would wait for
    # ever, and take the next client's.
    BAD_REQUEST = b"BR"
    STATE_FAILED = b"IO"


Reply = Done | Created | Tasks | Runs | Output | Refusal
