"""The process at the other end: what it left open for us, its messages, and noticing it go."""

import os
import select
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import trio

assert sys.platform != "win32"

from .channel import Channel
from .config import Parent
from .engine import Engine
from .exits import CHANNEL_ERROR, WorkerExit
from .wire import WireError

_HIGHEST_PASSED_ON = 31
# For systems that have no event to wait on.
_POLL_SECONDS = 0.2
# A parent may hang up right after its last command, which gets this long to finish.
_GRACE_SECONDS = 0.25
NOBODY_READS = "the parent no longer reads replies"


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


async def _wait_hung_up(fd: int) -> None:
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


async def _pass_messages(parent: Channel, engine: Engine, message: bytes | None) -> None:
    try:
        if message is None:
            message = await parent.receive()
        while message is not None and not parent.broken:
            parent.send(await engine.exchange(message))
            message = None if parent.broken else await parent.receive()
    except WireError as error:
        await engine.stop(CHANNEL_ERROR, str(error))
    except WorkerExit:
        return
    if parent.broken:
        await engine.stop(CHANNEL_ERROR, NOBODY_READS)
    engine.send_eof()


async def _stop_when_abandoned(parent: Channel, engine: Engine) -> None:
    await _wait_hung_up(parent.outgoing)
    await trio.sleep(_GRACE_SECONDS)
    # An idle worker is left to meet the end of its input, and to choose its own status.
    while not engine.busy:
        await trio.sleep(_GRACE_SECONDS)
    await engine.stop(CHANNEL_ERROR, NOBODY_READS)


async def relay(parent: Channel, engine: Engine, first: bytes | None = None) -> WorkerExit:
    """Pass messages between a parent and its worker, until the worker has ended.

    `first` is a message that has already been read from the parent.
    """
    async with trio.open_nursery() as nursery:
        nursery.start_soon(_pass_messages, parent, engine, first)
        nursery.start_soon(_stop_when_abandoned, parent, engine)
        end = await engine.wait()
        nursery.cancel_scope.cancel()
    return end
