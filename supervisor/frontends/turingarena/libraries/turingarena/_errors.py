"""What an evaluator can catch."""

from __future__ import annotations

from typing import NamedTuple


class Usage(NamedTuple):
    time_usage: float
    memory_usage: int


class InterfaceError(Exception):
    """The interface is invalid, or does not allow a request."""


class InterfaceExit(BaseException):
    """Raise it to leave a `run_algorithm` block quietly."""


class AlgorithmError(Exception):
    def __init__(self, process: object, message: str, info: Usage | None = None) -> None:
        super().__init__(message)
        self.process = process
        self.message = message
        self.info = info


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
