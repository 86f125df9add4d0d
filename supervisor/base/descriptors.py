"""Our limit on open descriptors: raising it, and keeping some of it free."""

import errno
import os
import sys

SHORTAGES = frozenset({errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EAGAIN, errno.ENOBUFS})
"""Errors that say what the host lacks for now, and nothing about what was asked."""
HOST_FAULTS = frozenset({errno.EIO, errno.ENOSPC, errno.EDQUOT, errno.ESTALE})
"""Errors that are the host's too, and that waiting is unlikely to mend."""

# Connections stop short of the limit, and keepers sooner, so that there are always descriptors
# for storing output and for a control command.
SPARE_AFTER_CONNECTIONS, SPARE_AFTER_KEEPERS = 12, 24

if sys.platform == "win32":

    def raise_limit() -> None:
        """Windows has none."""

    def leaves_spare(count: int) -> bool:
        return True

else:
    import resource

    _DARWIN_OPEN_MAX = 10240
    _before_raising: list[int] = []

    def raise_limit() -> None:
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        _before_raising.append(soft)
        for wanted in (hard, max(soft, _DARWIN_OPEN_MAX)):
            try:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                return
            except (OSError, ValueError):
                pass

    def original_limit() -> int:
        """The one for jobs. With a higher one, a program that uses `select` can break."""
        return [*_before_raising, resource.getrlimit(resource.RLIMIT_NOFILE)[0]][0]

    def leaves_spare(count: int) -> bool:
        """Whether the next descriptor to be opened would be below the highest `count`."""
        try:
            os.close(lowest_free := os.open(os.devnull, os.O_RDONLY))
        except OSError:
            return False
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        return limit == resource.RLIM_INFINITY or lowest_free < limit - min(count, limit // 3)
