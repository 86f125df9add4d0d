"""The job for a compiler or a submission: what it can see, and what it can use."""

import os
import resource
import sys
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from pathlib import Path

from ...errors import JobsupError
from ...job import Job, Limits, Sandbox
from ...process.interface import Setup
from ...process.sandbox import require_sandbox
from .config import Rules
from .languages import Command

assert sys.platform != "win32"

# A JVM counts about 15 threads.
MAX_PROCESSES = 64
MAX_FILE_BYTES = 256 << 20

Turn = AbstractAsyncContextManager[None]
"""Entered around any work, so that the work counts against the slots."""


def check_host(rules: Rules) -> None:
    if rules.sandbox:
        try:
            require_sandbox()
        except JobsupError as error:
            raise JobsupError(f"{error}; pass --no-sandbox if you trust the submissions") from None


def sandboxed_job(
    command: Command, limits: Limits, scratch: Path, *, read: Path | None = None, sandbox: bool
) -> tuple[Job, Setup]:
    """It runs in `scratch`, with nothing of our environment or the evaluator's."""
    folders = [os.path.dirname(command.argv[0]), "/usr/local/bin", "/usr/bin", "/bin"]
    env = {"PATH": os.pathsep.join(folders), "HOME": str(scratch), "TMPDIR": str(scratch)}
    env["LC_CTYPE"] = "C.UTF-8"  # Or a JVM takes text, and the names of class files, for ASCII.
    confined = Sandbox(
        read=command.toolchain if read is None else (*command.toolchain, str(read)),
        write=(str(scratch),),
        processes=MAX_PROCESSES,
    )
    return Job(command.argv, limits=replace(limits, linger=0), cwd=scratch, env=env), Setup(
        rlimits={resource.RLIMIT_FSIZE: MAX_FILE_BYTES, resource.RLIMIT_CORE: 0},
        sandbox=confined if sandbox else None,
    )
