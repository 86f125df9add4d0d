"""The errors that an evaluator can catch."""

import enum

from ...base.units import format_size
from ...job import Limits, Result, Verdict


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


class Fault(Exception):
    """Ends one submission's run. The evaluator and the server go on."""

    def __init__(self, cause: Cause, detail: str) -> None:
        super().__init__(f"{cause}: {detail}")
        self.cause = cause
        self.detail = detail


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
    if result.verdict in (Verdict.START_FAILED, Verdict.LOST, Verdict.CANCELLED):
        return Fault(Cause.START, result.detail or "the job was cancelled")
    return None
