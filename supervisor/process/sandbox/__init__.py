"""Confining a job: Landlock for files, and seccomp for the rest. Needs no root.

The rules are built here, in the supervisor. `posix/keeper/sandbox.py` puts them into force.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ...base.descriptors import SHORTAGES
from ...errors import InputError, JobsupError
from ...job import Sandbox
from ..interface import HostError
from ..posix.keeper.messages import SandboxRules
from .versions import NEWEST

_CAP = "JOBSUP_LANDLOCK_ABI"
_NOT_LINUX = "it needs Linux"
_UNAVAILABLE = "the sandbox is not available here: {}"


def landlock_version() -> int:
    """The version under which jobs are confined. Raises HostError if they cannot be."""
    cap = os.environ.get(_CAP) or str(NEWEST)
    if cap not in map(str, range(1, NEWEST + 1)):
        raise InputError(f'{_CAP} is "{cap}"; give a number from 1 to {NEWEST}, or unset it')
    found: int | str = _NOT_LINUX
    if sys.platform == "linux":
        from .rules import working_version

        found = working_version(int(cap))
    if isinstance(found, str):
        raise HostError(found)
    return found


def sandbox_obstacle() -> str | None:
    """Why this host cannot confine jobs, or None once a real process has been confined."""
    try:
        landlock_version()
    except (HostError, OSError) as error:
        return str(error)
    return None


def require_sandbox() -> None:
    if obstacle := sandbox_obstacle():
        raise JobsupError(_UNAVAILABLE.format(obstacle))


@contextmanager
def sandbox_rules(sandbox: Sandbox) -> Iterator[tuple[int, SandboxRules]]:
    """A Landlock ruleset's descriptor, and the rest that the keeper needs."""
    try:
        version = landlock_version()
        if sys.platform == "linux":
            from .rules import open_rules

            with open_rules(sandbox, version) as made:
                yield made
        else:
            raise HostError(_NOT_LINUX)
    except (HostError, InputError, OSError) as error:
        if isinstance(error, OSError) and error.errno in SHORTAGES:
            raise
        raise HostError(_UNAVAILABLE.format(error)) from None
