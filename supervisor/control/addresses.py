"""Where control sockets are by default, and which of them are alive."""

import os
import sys
from contextlib import suppress

from ..base.files import private_directory

_SUFFIX = ".sock"


def runtime_directory() -> str:
    """Private to the user, and created on demand."""
    # Not through platformdirs: importing it would slow the start of every run.
    if sys.platform == "win32":
        base = os.environ.get("LOCALAPPDATA") or os.path.expanduser("~")
        folder = os.path.join(base, "jobsup", "run")
    elif os.path.isdir(base := os.environ.get("XDG_RUNTIME_DIR", "")):
        folder = os.path.join(base, "jobsup")
    else:
        # Not under TMPDIR, which two shells of one user may set differently.
        folder = f"/tmp/jobsup-{os.geteuid()}"
    private_directory(folder)
    return folder


def new_address(name: str) -> str:
    # Containers that share the directory may share a pid too.
    unique = f"{name}-{os.getpid()}-{os.urandom(2).hex()}{_SUFFIX}"
    return os.path.join(runtime_directory(), unique)


def known_addresses() -> list[str]:
    folder = runtime_directory()
    names = sorted(os.listdir(folder))
    return [os.path.join(folder, name) for name in names if name.endswith(_SUFFIX)]


def forget_if_stale(path: str) -> None:
    """Remove what a killed supervisor left at an address that does not answer."""
    if sys.platform != "win32":
        from ..transport.unix import is_served

        if is_served(path):
            return
    with suppress(OSError):
        os.unlink(path)
