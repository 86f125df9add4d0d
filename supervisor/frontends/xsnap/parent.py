"""The process at the other end: what it left open for us, and noticing that it has gone."""

from __future__ import annotations

import os
import select
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import trio

assert sys.platform != "win32"

from .channel import Channel
from .config import Parent

_HIGHEST_PASSED_ON = 31
# For systems that have no event to wait on.
_POLL_SECONDS = 0.2


def find_parent() -> Parent:
    """Python opens its own descriptors close-on-exec, so the inheritable ones came to us."""
    descriptors = []
    for fd in range(_HIGHEST_PASSED_ON + 1):
        with suppress(OSError):
            if os.get_inheritable(fd):
                descriptors.append(fd)
    return Parent(pid=os.getppid(), descriptors=tuple(descriptors))


@contextmanager
def borrow_channel(incoming: int, outgoing: int, patience: float) -> Iterator[Channel]:
    """They are left open: Node's client kills a worker that closes them before it has exited."""
    with ExitStack() as stack:
        for fd in (incoming, outgoing):
            stack.callback(os.set_blocking, fd, os.get_blocking(fd))
            os.set_blocking(fd, False)
        yield Channel(incoming, outgoing, patience)


async def wait_orphaned(parent: Parent) -> None:
    if sys.platform == "linux":
        with suppress(OSError, AttributeError), ExitStack() as stack:
            pidfd = os.pidfd_open(parent.pid)
            stack.callback(os.close, pidfd)
            if os.getppid() == parent.pid:
                await trio.lowlevel.wait_readable(pidfd)
    while os.getppid() == parent.pid:
        await trio.sleep(_POLL_SECONDS)


async def wait_hung_up(fd: int) -> None:
    """Return once nobody can read what is written to `fd`. A peer's end-of-file is not that."""
    if sys.platform == "linux":
        with select.epoll() as hang_ups:
            try:
                hang_ups.register(fd, select.EPOLLHUP)
            except PermissionError:
                await trio.sleep_forever()  # It is a file.
            await trio.lowlevel.wait_readable(hang_ups)
    else:
        poll = select.poll()
        poll.register(fd, select.POLLOUT)
        while not any(event & (select.POLLHUP | select.POLLERR) for _, event in poll.poll(0)):
            await trio.sleep(_POLL_SECONDS)
