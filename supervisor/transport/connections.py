"""The accept loop that every listening front-end shares."""

import errno
import logging
from collections.abc import Awaitable, Callable
from typing import NoReturn, TypeVar

import trio

from ..base.descriptors import SHORTAGES, SPARE_AFTER_CONNECTIONS, leaves_spare

StreamT = TypeVar("StreamT", bound=trio.abc.Stream)

_RETRY_SECONDS = 0.1


async def serve_connections(
    listener: trio.abc.Listener[StreamT],
    handler: Callable[[StreamT], Awaitable[None]],
    log: logging.Logger,
    *,
    at_most: int = 4096,
) -> NoReturn:
    """Run `handler` on each connection, then close it. A fault ends that connection only.

    Beyond `at_most`, or when descriptors are short, further ones wait in the listener's backlog.
    """
    places = trio.Semaphore(at_most)

    async def serve(stream: StreamT) -> None:
        try:
            await handler(stream)
        except* trio.BrokenResourceError:
            pass  # The peer left, which its reader and its writer may both notice.
        except* Exception:
            log.exception("a connection failed")
        finally:
            places.release()
            await trio.aclose_forcefully(stream)

    warned = False
    async with trio.open_nursery() as nursery:
        while True:
            await places.acquire()
            try:
                if places.value < at_most - 1 and not leaves_spare(SPARE_AFTER_CONNECTIONS):
                    raise OSError(errno.EMFILE, "too few descriptors are left; raise `ulimit -n`")
                nursery.start_soon(serve, await listener.accept())
            except OSError as error:
                places.release()
                if error.errno not in SHORTAGES:
                    raise
                if not warned:
                    log.warning("further connections must wait: %s", error.strerror)
                warned = True
                await trio.sleep(_RETRY_SECONDS)
    raise AssertionError("the loop above ends only by an exception")
