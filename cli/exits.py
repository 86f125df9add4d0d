"""Turning errors into messages and exit statuses."""

import os
import sys
from collections.abc import Callable

from ..errors import JobsupError, sole_error


def _in_words(error: Exception) -> str:
    if isinstance(error, FileNotFoundError) and error.filename is None:
        try:
            os.getcwd()
        except FileNotFoundError:
            path = os.environ.get("PWD", ".")
            return f"the working directory, {path}, has been deleted; cd to one that exists"
    return str(error)


def exit_after(program: str, action: Callable[[], object]) -> None:
    """Run `action`. A failure that a person can mend is one line, never a traceback."""
    try:
        try:
            action()
        except BaseExceptionGroup as group:
            known = group.subgroup((JobsupError, SystemExit, KeyboardInterrupt))
            while isinstance(known, BaseExceptionGroup):
                known = known.exceptions[0]  # type: ignore[assignment]
            raise known or sole_error(group) from None
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        # Python flushes stdout once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sys.exit(141)
    except (JobsupError, OSError) as error:
        try:
            print(f"{program}: {_in_words(error)}", file=sys.stderr, flush=True)
        except OSError:
            sys.stderr = None  # Flushing it at the exit would change the status.
        sys.exit(getattr(error, "exit_status", JobsupError.exit_status))
    except Exception:
        sys.excepthook(*sys.exc_info())
        sys.exit(JobsupError.exit_status)
