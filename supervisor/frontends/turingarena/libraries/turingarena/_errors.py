"""What an evaluator can catch."""

from __future__ import annotations

from typing import Any, NamedTuple


class Usage(NamedTuple):
    time_usage: float
    memory_usage: int


class InterfaceError(Exception):
    """The interface is invalid, or does not allow a request."""


class InterfaceExit(BaseException):
    """Raise it to leave a `run_algorithm` block quietly."""


class ProcessStop(BaseException):
    """As InterfaceExit, at a point where the interface has no exit."""


class AlgorithmError(Exception):
    """Evaluators of 2018 give `(process, message)`, and later ones `(message, process=...)`."""

    def __init__(self, *given: Any, **named: Any) -> None:
        order = ("message", "info") if "process" in named else ("process", "message", "info")
        values = {**dict(zip(order, given)), **named}  # noqa: B905  (Python 3.9)
        super().__init__(values["message"])
        self.process = values["process"]
        self.message: str = values["message"]
        self.info: Usage | None = values.get("info")


class AlgorithmLogicError(AlgorithmError):
    """The evaluator found an answer wrong."""


class AlgorithmRuntimeError(AlgorithmError):
    """Any error that the driver reports."""


class TimeLimitExceeded(AlgorithmError):
    pass


class MemoryLimitExceeded(AlgorithmError):
    pass


# Evaluators catch AlgorithmRuntimeError for all that the driver reports, so these are both.
class DriverTimeLimit(TimeLimitExceeded, AlgorithmRuntimeError):
    pass


class DriverMemoryLimit(MemoryLimitExceeded, AlgorithmRuntimeError):
    pass


class DriverInterfaceError(InterfaceError, AlgorithmRuntimeError):
    pass


_BY_CAUSE: dict[str, type[AlgorithmRuntimeError]] = {
    "CPU limit exceeded": DriverTimeLimit,
    "wall limit exceeded": DriverTimeLimit,
    "memory limit exceeded": DriverMemoryLimit,
    "request not allowed": DriverInterfaceError,
    "bad interface": DriverInterfaceError,
}


def driver_error(process: object, message: str, info: Usage | None) -> AlgorithmRuntimeError:
    return _BY_CAUSE.get(message.partition(":")[0], AlgorithmRuntimeError)(process, message, info)
