"""What is kept of a finished job, and its JSON line."""

import json
import signal as signals
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..job import Result, Verdict
from ..text import printable


class Record(NamedTuple):
    """The fields are the keys of the JSON line, in order."""

    id: str
    argv: Sequence[str]
    verdict: Verdict
    exit_code: int | None = None
    signal: int | None = None
    cpu_seconds: float = 0.0
    wall_seconds: float = 0.0
    peak_memory_bytes: int = 0
    attempts: int = 0
    detail: str = ""
    started_at: float | None = None
    """Seconds since the epoch. None, like `slot` and `host`, if the job never left the queue."""
    slot: int | None = None
    host: str | None = None
    stdout_file: str | None = None
    """Relative to the run directory. None if the job wrote nothing, or nothing was kept."""
    stderr_file: str | None = None

    def json_line(self) -> bytes:
        return json.dumps(self._asdict()).encode() + b"\n"

    def cause(self) -> str:
        """What there is to add to the verdict, for a person."""
        if self.verdict is Verdict.FAILED:
            return f"exit code {self.exit_code}"
        if self.verdict is Verdict.SIGNALLED:
            names = (known.name for known in signals.Signals if known == self.signal)
            return next(names, f"signal {self.signal}")
        return self.detail


def record_of(
    id: str,
    argv: Sequence[str],
    result: Result,
    *,
    attempts: int = 0,
    started_at: float | None = None,
    slot: int | None = None,
    host: str | None = None,
) -> Record:
    return Record(
        id,
        argv,
        result.verdict,
        result.exit_code,
        result.signal,
        result.cpu_seconds,
        result.wall_seconds,
        result.peak_memory_bytes,
        attempts,
        printable(result.detail),
        started_at,
        slot,
        host,
    )


def describe_counts(counts: Mapping[Verdict, int]) -> str:
    return ", ".join(f"{counts[each]:,} {each}" for each in Verdict if counts.get(each))
