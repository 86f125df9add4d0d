"""Blocking calls, in a thread if the host has one to give."""

from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

import trio

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_RETRY_SECONDS = 0.05
_RETRIES = 20


async def in_thread(
    function: Callable[[*Arguments], T], *arguments: *Arguments, abandon_on_cancel: bool = False
) -> T:
    """As `trio.to_thread.run_sync`, but with no thread to be had it calls `function` here.

    That holds up the event loop, which no limit depends on. A call that may be abandoned may
    block for long, so it first waits a second for a thread.
    """
    called = False

    def call() -> T:
        nonlocal called
        called = True
        return function(*arguments)

    for _ in range(_RETRIES if abandon_on_cancel else 1):
        try:
            return await trio.to_thread.run_sync(call, abandon_on_cancel=abandon_on_cancel)
        except RuntimeError:
            if called:
                raise
        await trio.sleep(_RETRY_SECONDS if abandon_on_cancel else 0)
    return function(*arguments)
