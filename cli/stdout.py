"""Standard output, which may be closed or full."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from ..errors import JobsupError


@contextmanager
def standard_output() -> Iterator[BinaryIO]:
    """For a block that writes no other file. It is not entered if stdout is closed."""
    if sys.stdout is None:
        raise JobsupError("cannot write to standard output: it is closed; redirect it to a file")
    try:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EBADF):
            raise
        # Python flushes it once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        raise JobsupError(f"cannot write to standard output: {error.strerror}") from None


def write_line(out: BinaryIO, line: str) -> None:
    out.write(f"{line}\n".encode(sys.stdout.encoding, "backslashreplace"))
    out.flush()
