"""The back end of this operating system."""

import sys
from contextlib import AbstractAsyncContextManager

from ..errors import JobsupError
from .interface import Accounting, Backend

if sys.platform == "win32":
    from .windows import tree
else:
    from .posix import backend


def open_backend(
    accounting: Accounting = Accounting.SAMPLE,
    preload: tuple[list[str], list[str]] | None = None,
) -> AbstractAsyncContextManager[Backend]:
    if sys.platform != "linux" and accounting is Accounting.CGROUP:
        raise JobsupError("cgroup accounting needs Linux; leave out --accounting")
    if sys.platform == "win32":
        return tree.open_backend()
    else:  # noqa: RET505  (mypy needs the branch)
        return backend.open_backend(accounting, preload)
