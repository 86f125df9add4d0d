"""How a worker or a delivery can end badly: one exception for each exit status."""

from ...errors import JobsupError

# As in a shell, a worker that signal N ended has the status 128 + N.
SIGNALLED = 128


class XsnapError(JobsupError):
    """The base of every error from a worker."""


class ScriptError(XsnapError):
    """The delivery threw. The worker lives on."""

    exit_status = 1


class SnapshotError(XsnapError):
    """A snapshot is missing or damaged, or cannot be written."""

    exit_status = 2


class ReplayError(XsnapError):
    """A restored worker did not repeat what it had done before it was killed."""


class WorkerExit(XsnapError):
    """The worker has ended, with `exit_status`."""

    meaning = "the worker has ended"

    def __init__(self, exit_status: int, cause: str = "") -> None:
        super().__init__(exit_status, cause)
        self.exit_status = exit_status
        self.cause = cause

    def __str__(self) -> str:
        return f"exit {self.exit_status}: {self.cause or self.meaning}"


class BadUsage(WorkerExit):
    meaning = "the worker refused its arguments"


class ChannelError(WorkerExit):
    meaning = "a message or a snapshot could not be read or written"


class OutOfMemory(WorkerExit):
    meaning = "the worker ran out of memory"


class StackOverflow(WorkerExit):
    meaning = "the JavaScript stack overflowed"


class UnhandledException(WorkerExit):
    meaning = "an exception or a rejection was left unhandled"


class TooManyKeys(WorkerExit):
    meaning = "the worker ran out of property names"


class TooMuchComputation(WorkerExit):
    meaning = "a delivery went over the meter's limit"


class Aborted(WorkerExit):
    meaning = "the engine gave up, as it does when a setImmediate callback throws"


class Killed(WorkerExit):
    meaning = "a signal ended the worker"


BAD_USAGE, CHANNEL_ERROR, OUT_OF_MEMORY, TOO_MUCH_COMPUTATION = 1, 2, 11, 17
KILLED = SIGNALLED + 9

_BY_STATUS: dict[int, type[WorkerExit]] = {
    BAD_USAGE: BadUsage,
    CHANNEL_ERROR: ChannelError,
    OUT_OF_MEMORY: OutOfMemory,
    12: StackOverflow,
    15: UnhandledException,
    16: TooManyKeys,
    TOO_MUCH_COMPUTATION: TooMuchComputation,
    255: Aborted,
}


def worker_exit(status: int, cause: str = "") -> WorkerExit:
    """The exception of that status's own class."""
    return _BY_STATUS.get(status, Killed if status > SIGNALLED else WorkerExit)(status, cause)
