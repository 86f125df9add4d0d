"""Confining a job: Landlock for files, and seccomp for the rest. Needs no root.

The rules are built here, in the supervisor. `posix/keeper/sandbox.py` puts them into force.
"""

import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ...base.descriptors import SHORTAGES
from ...errors import InputError, JobsupError
from ..interface import HostError, Sandbox
from ..posix.keeper.messages import SandboxRules
from .versions import MOVES, NEWEST, SIGNALS

_CAP = "JOBSUP_LANDLOCK_ABI"
_UNAVAILABLE = "the sandbox is not available here: {}"


@contextmanager
def _rules(sandbox: Sandbox, version: int) -> Iterator[tuple[int, SandboxRules]]:
    assert sys.platform == "linux"
    from .paths import open_ruleset
    from .syscalls import build_filter

    program, numbers = build_filter(version)
    rules = SandboxRules(
        program=program,
        calls=numbers,
        processes=sandbox.processes,
        writable=[os.fsencode(os.path.realpath(path)) for path in sandbox.write],
        scopes_signals=version >= SIGNALS,
        waits_killably=version >= MOVES,  # Both came with Linux 5.19.
    )
    with open_ruleset(sandbox, version) as ruleset:
        yield ruleset, rules


def _try_confining(version: int) -> str | None:
    """What went wrong when a child of ours was confined, if anything."""
    assert sys.platform == "linux"
    import subprocess

    from ..posix.link import keeper_command

    try:
        with _rules(Sandbox(), version) as (ruleset, rules):
            argv = keeper_command("trial", ruleset)
            done = subprocess.run(
                argv,
                input=rules.encode(),
                capture_output=True,
                pass_fds=[ruleset],
                start_new_session=True,
            )
    except OSError as error:
        if error.errno in SHORTAGES:
            raise
        return f"it cannot be set up: {error.strerror}"
    if done.returncode == 0:
        return None
    return done.stdout.decode() or f"a process that entered it ended with {done.returncode}"


@functools.cache
def _working_version(cap: int) -> int | str:
    """Or else the obstacle. A shortage raises OSError, and so is not remembered."""
    if sys.platform == "linux":
        from .paths import kernel_version
        from .syscalls import seccomp_obstacle

        try:
            version = min(kernel_version(), cap)
        except OSError as error:
            return f"it needs Linux 5.13 or later with Landlock enabled ({error.strerror})"
        if obstacle := seccomp_obstacle(version):
            return obstacle
        obstacle = _try_confining(version)
        # Some of RHEL 9's kernels claim this version, and do not keep signals in.
        if obstacle and version == SIGNALS:
            return _working_version(SIGNALS - 1)
        return obstacle or version
    else:  # noqa: RET505  (mypy needs the branch)
        return "it needs Linux"


def landlock_version() -> int:
    """The version under which jobs are confined. Raises HostError if they cannot be."""
    cap = os.environ.get(_CAP) or str(NEWEST)
    if cap not in map(str, range(1, NEWEST + 1)):
        raise InputError(f'{_CAP} is "{cap}"; give a number from 1 to {NEWEST}, or unset it')
    if isinstance(found := _working_version(int(cap)), str):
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
        with _rules(sandbox, landlock_version()) as made:
            yield made
    except (HostError, InputError, OSError) as error:
        if isinstance(error, OSError) and error.errno in SHORTAGES:
            raise
        raise HostError(_UNAVAILABLE.format(error)) from None
