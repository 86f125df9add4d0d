"""Passing messages between a parent and its worker, until the worker has ended."""

from __future__ import annotations

import sys

import trio

assert sys.platform != "win32"

from .channel import Channel
from .engine import Engine
from .exits import CHANNEL_ERROR, WorkerExit
from .parent import wait_hung_up
from .wire import WireError

# A parent may hang up right after its last command, which gets this long to finish.
_GRACE_SECONDS = 0.25
NOBODY_READS = "the parent no longer reads replies"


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
    await wait_hung_up(parent.outgoing)
    await trio.sleep(_GRACE_SECONDS)
    # An idle worker is left to meet the end of its input, and to choose its own status.
    while not engine.busy:
        await trio.sleep(_GRACE_SECONDS)
    await engine.stop(CHANNEL_ERROR, NOBODY_READS)


async def relay(parent: Channel, engine: Engine, first: bytes | None = None) -> WorkerExit:
    """`first` is a message that has already been read from the parent."""
    async with trio.open_nursery() as nursery:
        nursery.start_soon(_pass_messages, parent, engine, first)
        nursery.start_soon(_stop_when_abandoned, parent, engine)
        end = await engine.wait()
        nursery.cancel_scope.cancel()
    return end
