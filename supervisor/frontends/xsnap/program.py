"""Which `xsnap-worker` to run: the one that the user names, or the one in their cache."""

import os
import platform
import shutil
import sys
from pathlib import Path

import platformdirs

from ...errors import InputError

VERSION = "0.15.0"
VARIABLE = "JOBSUP_XSNAP_WORKER"


def cached_program() -> Path:
    # Machines of several kinds may share a home directory.
    build = f"{VERSION}-{sys.platform}-{platform.machine()}"
    return platformdirs.user_cache_path("jobsup").absolute() / "xsnap" / build / "xsnap-worker"


def existing_program(named: str | os.PathLike[str] | None = None) -> str | None:
    """None if no worker is named and none has been built. One named in vain is an InputError."""
    name = os.environ.get(VARIABLE) if named is None else os.fspath(named)
    if named is None and not name:
        return shutil.which(str(cached_program()))
    if name and (found := shutil.which(os.path.abspath(name)) or shutil.which(name)):
        if os.path.basename(os.path.realpath(found)) == "jobsup-xsnap-worker":
            raise InputError(f"{name} would start itself without end; name the real xsnap-worker")
        return os.path.abspath(found)
    origin = VARIABLE if named is None else "the worker"
    raise InputError(f'{origin} is "{name}", which is not an executable file')


def find_program(named: str | os.PathLike[str] | None = None) -> str:
    if found := existing_program(named):
        return found
    raise InputError(f"xsnap-worker is not built; run `jobsup xsnap install`, or set {VARIABLE}")
