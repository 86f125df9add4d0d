"""The errors that an evaluator can catch, and the record that is kept of them."""

import enum
from dataclasses import dataclass
from pathlib import Path

from ...base.units import format_size
from ...job import NOT_RUN, Limits, Result, Verdict


class Cause(enum.StrEnum):
    """How a message begins. Evaluators, and our library for them, match on these words."""

    COMPILE = "compile error"
    CRASH = "crash"
    CPU = "CPU limit exceeded"
    WALL = "wall limit exceeded"
    MEMORY = "memory limit exceeded"
    OUTPUT = "output limit exceeded"
    REQUEST = "request not allowed"
    INTERFACE = "bad interface"
    SOURCE = "missing source"
    LANGUAGE = "unsupported language"
    START = "cannot run"


class Outcome(enum.StrEnum):
    """How a submission ran. It says nothing of whether its answers were right."""

    OK = "ok"
    COMPILE_ERROR = "compile-error"
    CRASHED = "crashed"
    CPU_LIMIT = "cpu-limit"
    WALL_LIMIT = "wall-limit"
    MEMORY_LIMIT = "memory-limit"
    OUTPUT_LIMIT = "output-limit"
    PROTOCOL_ERROR = "protocol-error"


# The other causes are the host's or the problem's, and are never held against a submission.
_OUTCOMES = {
    Cause.COMPILE: Outcome.COMPILE_ERROR,
    Cause.LANGUAGE: Outcome.COMPILE_ERROR,
    Cause.CRASH: Outcome.CRASHED,
    Cause.CPU: Outcome.CPU_LIMIT,
    Cause.WALL: Outcome.WALL_LIMIT,
    Cause.MEMORY: Outcome.MEMORY_LIMIT,
    Cause.OUTPUT: Outcome.OUTPUT_LIMIT,
    Cause.REQUEST: Outcome.PROTOCOL_ERROR,
}


class Fault(Exception):
    """Ends one submission's run. The evaluator and the server go on."""

    def __init__(self, cause: Cause, detail: str, outcome: Outcome | None = None) -> None:
        super().__init__(f"{cause}: {detail}")
        self.cause = cause
        self.detail = detail
        self.outcome = outcome or _OUTCOMES.get(cause)


def link_fault(detail: str) -> Fault:
    """The submission broke the rules of its link. To the evaluator, that is a crash."""
    return Fault(Cause.CRASH, detail, Outcome.PROTOCOL_ERROR)


def limit_fault(verdict: Verdict, limits: Limits, who: str) -> Fault | None:
    match verdict:
        case Verdict.CPU_LIMIT:
            return Fault(Cause.CPU, f"{who} used more than {limits.cpu:g}s of CPU time")
        case Verdict.WALL_LIMIT:
            return Fault(Cause.WALL, f"{who} took more than {limits.wall:g}s")
        case Verdict.MEMORY_LIMIT:
            size = f"more than {format_size(limits.memory)}" if limits.memory else "all its memory"
            return Fault(Cause.MEMORY, f"{who} used {size}")
        case Verdict.OUTPUT_LIMIT:
            return Fault(Cause.OUTPUT, f"{who} printed more than {format_size(limits.output or 0)}")
    return None


def host_fault(result: Result) -> Fault | None:
    """The fault of a job that the host, and not the job's own code, is to blame for."""
    if result.verdict in NOT_RUN:
        return Fault(Cause.START, result.detail or "the job was cancelled")
    return None


@dataclass
class RunRecord:
    """What the driver notes of each run of a source, whatever the evaluator makes of it."""

    source: Path
    fault: Fault | None = None
    """The first."""
    cpu_seconds: float = 0.0
    peak_memory_bytes: int = 0
    seconds: float = 0.0
    """Its CPU time plus its time asleep."""


class RunLog:
    """Hears of runs. This one, which the server uses, keeps nothing."""

    async def begin(self, source: Path) -> RunRecord:
        return RunRecord(source)

    def fail(self, record: RunRecord, fault: Fault) -> None:
        """Called before the evaluator is told."""
        record.fault = record.fault or fault
