"""Reading a crontab from the disk."""

import os
import stat
from pathlib import Path

from ...errors import InputError
from .crontab import MAX_BYTES


def read_crontab(path: Path, *, again_later: bool = False) -> bytes:
    """Its bytes, or enough of them to show that it is too long. A pipe can be read only once."""
    try:
        if again_later and not stat.S_ISREG(os.stat(path).st_mode):
            raise InputError(f"{path} is not a regular file; save the crontab in one")
        with open(path, "rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
