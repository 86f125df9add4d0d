"""`--sandbox`, and the options that widen it."""

import os
from collections.abc import Sequence

from ..errors import InputError
from ..job import Sandbox

Paths = Sequence[str | os.PathLike[str]]


def sandbox_of(read: Paths, write: Paths) -> Sandbox:
    """The paths of --sandbox-read and --sandbox-write. Raises if this host has no sandbox."""
    from ..process.sandbox import require_sandbox

    require_sandbox()
    for option, paths in (("--sandbox-read", read), ("--sandbox-write", write)):
        for path in paths:
            if not os.path.exists(path):
                raise InputError(f"{option} names {path}, which does not exist; create it first")
    return Sandbox(read=read, write=write)
