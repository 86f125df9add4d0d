"""A sandbox's rules under one version of Landlock, and finding the version that works here."""

import functools
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

assert sys.platform == "linux"

from ...base.descriptors import SHORTAGES
from ...job import Sandbox
from ..posix.keeper.messages import SandboxRules
from ..posix.starting import keeper_command
from .paths import kernel_version, open_ruleset
from .syscalls import build_filter, seccomp_obstacle
from .versions import MOVES, SIGNALS


@contextmanager
def open_rules(sandbox: Sandbox, version: int) -> Iterator[tuple[int, SandboxRules]]:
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
    try:
        with open_rules(Sandbox(), version) as (ruleset, rules):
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
def working_version(cap: int) -> int | str:
    """Or else the obstacle. A shortage raises OSError, and so is not remembered."""
    try:
        version = min(kernel_version(), cap)
    except OSError as error:
        return f"it needs Linux 5.13 or later with Landlock enabled ({error.strerror})"
    if obstacle := seccomp_obstacle(version):
        return obstacle
    obstacle = _try_confining(version)
    # Some of RHEL 9's kernels claim this version, and do not keep signals in.
    if obstacle and version == SIGNALS:
        return working_version(SIGNALS - 1)
    return obstacle or version
