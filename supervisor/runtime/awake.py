"""Timeouts that leave out the time in which we were stopped, or the event loop was blocked."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

import trio

# Time is counted in steps. One that ends this much too late was not watched, and does not count.
STEP_SECONDS = 0.1
LATE_SECONDS = 0.1


class Waited(NamedTuple):
    done: bool
    seconds: float


async def wait_awake(seconds: float, action: Callable[[], Awaitable[object]]) -> Waited:
    """Give `action` that long to return. It is cancelled, and called again, at each step."""
    spent = 0.0
    while spent < seconds:
        step, began = min(seconds - spent, STEP_SECONDS), trio.current_time()
        with trio.CancelScope(deadline=began + step) as scope:
            await action()
        if (took := trio.current_time() - began) < step + LATE_SECONDS:
            spent += took
        if not scope.cancelled_caught:
            return Waited(True, spent)
    return Waited(False, spent)
