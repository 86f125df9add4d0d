"""What is kept of a finished job, and its JSON line."""

import json
import signal as signals
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..base.text import printable
from ..job import Result, Verdict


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
    leftovers: int = 0
    accounting: str = ""
    tool: str | None = None
    instance: str | None = None
    """The problem that `jobsup bench` gave to the tool."""
    answer: str | None = None
    expected: str | None = None
    outcome: str | None = None
    """One of `answers.words.Outcome`. None unless the job's answer was looked for."""
    gpus: str = ""
    limits: Mapping[str, float | None] | None = None
    """Those of the last attempt. None if there was none, or its format did not keep them."""
    extracted: Mapping[str, str | None] | None = None
    """The columns of `--extract`. The JSON line has those in place of this field."""

    def columns(self) -> dict[str, Any]:
        columns = self._asdict()
        columns.update(columns.pop("extracted") or ())
        return columns

    def json_line(self) -> bytes:
        return json.dumps(self.columns()).encode() + b"\n"

    def cause(self) -> str:
        """What there is to add to the verdict, for a person."""
        if self.verdict is Verdict.FAILED:
            return f"exit code {self.exit_code}{self.detail and f'; {self.detail}'}"
        if self.verdict is Verdict.SIGNALLED:
            names = (known.name for known in signals.Signals if known == self.signal)
            return next(names, f"signal {self.signal}")
        return self.detail


class Earlier(NamedTuple):
    """As much of a result as it takes to decide whether it stands."""

    verdict: Verdict
    fingerprint: str
    exit_code: int | None
    ended_at: float | None
    order: int
    """Higher for a result that was recorded later."""
    signal: int | None
    outcome: str | None
    limits: Mapping[str, float | None]


class Launch(NamedTuple):
    """When and where an attempt began."""

    started_at: float | None = None
    slot: int | None = None
    host: str | None = None


NOT_LAUNCHED = Launch()


def record_of(
    id: str,
    argv: Sequence[str],
    result: Result,
    attempts: int = 0,
    launch: Launch = NOT_LAUNCHED,
    limits: Mapping[str, float | None] | None = None,
) -> Record:
    return Record(
        id=id,
        argv=argv,
        verdict=result.verdict,
        exit_code=result.exit_code,
        signal=result.signal,
        cpu_seconds=result.cpu_seconds,
        wall_seconds=result.wall_seconds,
        peak_memory_bytes=result.peak_memory_bytes,
        attempts=attempts,
        detail=printable(result.detail),
        started_at=launch.started_at,
        slot=launch.slot,
        host=launch.host,
        leftovers=result.leftovers,
        accounting=result.accounting,
        gpus=result.gpus,
        limits=limits,
    )


def describe_counts(counts: Mapping[Verdict, int]) -> str:
    return ", ".join(f"{counts[each]:,} {each}" for each in Verdict if counts.get(each))


def verdict_style(verdict: Verdict) -> str:
    if verdict is Verdict.OK:
        return "green"
    if verdict in (Verdict.CANCELLED, Verdict.SKIPPED):
        return "dim"
    return "yellow" if verdict.endswith("-limit") else "red"
