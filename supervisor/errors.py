"""Errors whose message is written for a person, and so is shown without a traceback."""


class JobsupError(Exception):
    """jobsup cannot go on: a full disk, a missing kernel feature."""

    exit_status = 3


class InputError(JobsupError, ValueError):
    """What the user gave is wrong. The message names the thing, the cause and the way out."""

    exit_status = 2


def sole_error(error: BaseException) -> BaseException:
    """The exception inside nested groups that hold only one; otherwise `error` itself."""
    while isinstance(error, BaseExceptionGroup) and len(error.exceptions) == 1:
        error = error.exceptions[0]
    return error
