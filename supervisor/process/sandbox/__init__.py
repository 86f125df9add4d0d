"""Confining a job: Landlock for files and signals, seccomp for the rest. Needs no root.

The rules are built here, in the supervisor. `posix/keeper/sandbox.py` puts them into force.
"""

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ...errors import JobsupError
from ..interface import Sandbox, StartError
from ..posix.keeper.messages import SandboxRules


@functools.cache
def sandbox_obstacle() -> str | None:
    """Why this host cannot confine jobs, or None if it can."""
    if sys.platform == "linux":
        from .paths import landlock_obstacle
        from .syscalls import seccomp_obstacle

        return landlock_obstacle() or seccomp_obstacle()
    else:  # noqa: RET505  (mypy needs the branch)
        return "it needs Linux"


def require_sandbox() -> None:
    if obstacle := sandbox_obstacle():
        raise JobsupError(f"the sandbox is not available here: {obstacle}")


@contextmanager
def sandbox_rules(sandbox: Sandbox) -> Iterator[tuple[int, SandboxRules]]:
    """A Landlock ruleset's descriptor, and the rest that the keeper needs."""
    obstacle = sandbox_obstacle()
    if sys.platform == "linux" and not obstacle:
        from .paths import open_ruleset
        from .syscalls import build_filter

        program, numbers = build_filter()
        writable = [os.fsencode(os.path.realpath(path)) for path in sandbox.write]
        with open_ruleset(sandbox) as ruleset:
            yield (
                ruleset,
                SandboxRules(
                    program=program, calls=numbers, processes=sandbox.processes, writable=writable
                ),
            )
    else:
        raise StartError(f"the sandbox is not available here: {obstacle}")
