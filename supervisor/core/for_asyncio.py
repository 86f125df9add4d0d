"""The library's calls under asyncio, with the promises about cancellation that Trio's have."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import TypeVar

import anyio

from ..errors import JobsupError
from ..job import Job, Result
from .accepted import AcceptedJob
from .api import Core
from .thread import CoreThread

T = TypeVar("T")


async def _finish(future: asyncio.Future[T]) -> T:
    """Wait to the end, however often the task is cancelled, and only then pass that on."""
    cancelled = None
    # The cancel scopes of AnyIO would otherwise cancel us at every turn of the loop.
    with anyio.CancelScope(shield=True):
        while not future.done():
            try:
                await asyncio.wait([future])
            except asyncio.CancelledError as error:
                cancelled = error
    result = future.result()
    if cancelled is not None:
        raise cancelled
    return result


class AsyncioClient:
    def __init__(self, thread: CoreThread, core: Core) -> None:
        self.core = core
        self.call = thread.call
        self._thread = thread
        self._client = thread.call(core.client, "job")
        self._submitting = asyncio.Lock()
        self._ends: dict[AcceptedJob, asyncio.Future[None]] = {}

    async def submit(self, job: Job) -> AcceptedJob:
        """The job is queued between two awaits, so a call that is cancelled has queued nothing."""

        def submit_if_room() -> AcceptedJob | None:
            full = self.core.statistics().queued >= self.core.capacity
            return None if full else self._client.submit_now(job)

        await asyncio.sleep(0)
        async with self._submitting:
            while (accepted := self.call(submit_if_room)) is None:
                room = self._thread.start(self._client.wait_for_room)
                await asyncio.shield(asyncio.wrap_future(room))
        return accepted

    async def wait(self, accepted: AcceptedJob) -> Result:
        await asyncio.shield(self._end_of(accepted))
        if accepted.result is None:
            raise JobsupError("the supervisor has failed")
        return accepted.result

    async def run(self, job: Job) -> Result:
        accepted = await self.submit(job)
        try:
            return await self.wait(accepted)
        except asyncio.CancelledError:
            self.call(accepted.cancel)
            await _finish(self._end_of(accepted))
            raise

    def _end_of(self, accepted: AcceptedJob) -> asyncio.Future[None]:
        """One for each job, however many waits for it time out."""
        if (end := self._ends.get(accepted)) is None:
            end = self._ends[accepted] = asyncio.wrap_future(self._thread.start(accepted.wait))
            end.add_done_callback(lambda _: self._ends.pop(accepted))
        return end


@asynccontextmanager
async def open_client(opening: AbstractAsyncContextManager[Core]) -> AsyncIterator[AsyncioClient]:
    thread = CoreThread(opening)
    try:
        yield AsyncioClient(thread, await asyncio.shield(asyncio.wrap_future(thread.opened)))
    finally:
        thread.close()
        await _finish(asyncio.wrap_future(thread.closed))
