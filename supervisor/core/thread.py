"""A core in a Trio thread of its own, for callers that are not under Trio."""

import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, wait
from contextlib import AbstractAsyncContextManager, suppress
from typing import TypeVar, TypeVarTuple

import trio

from ..errors import JobsupError, sole_error
from .api import Core

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

# On Windows, Ctrl-C does not interrupt a wait for a lock.
_WAKE_SECONDS = 0.2


def blocking_result(future: Future[T]) -> T:
    while not future.done():
        wait([future], _WAKE_SECONDS)
    return future.result()


class CoreThread:
    """Its methods are for any other thread. Its futures must not be cancelled."""

    def __init__(self, opening: AbstractAsyncContextManager[Core]) -> None:
        self.opened: Future[Core] = Future()
        self.closed: Future[None] = Future()
        """Done once no process is left."""
        self._closing = trio.Event()
        self._over = False
        # A daemon, so that it never keeps the program alive. The keepers then kill the jobs.
        threading.Thread(target=self._run, args=[opening], name="jobsup", daemon=True).start()

    def _run(self, opening: AbstractAsyncContextManager[Core]) -> None:
        try:
            trio.run(self._serve, opening)
        except BaseException as error:
            if self.opened.done():
                self.closed.set_exception(sole_error(error))
                return
            self.opened.set_exception(sole_error(error))
        self.closed.set_result(None)

    async def _serve(self, opening: AbstractAsyncContextManager[Core]) -> None:
        self._token = trio.lowlevel.current_trio_token()
        # The core closes first, which gives every waiting task its result.
        async with trio.open_nursery() as self._nursery:
            try:
                async with opening as core:
                    self.opened.set_result(core)
                    await self._closing.wait()
            finally:
                self._over = True

    def call(self, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """Once the core is open, run a function that does not wait."""
        answer: Future[T] = Future()

        def run() -> None:
            try:
                answer.set_result(function(*arguments))
            except Exception as error:
                answer.set_exception(error)

        try:
            self._token.run_sync_soon(run)
        except trio.RunFinishedError:
            run()
        return answer.result()

    def start(self, function: Callable[[], Awaitable[object]]) -> Future[None]:
        """Begin a wait for something that is sure to have happened when the core has closed."""
        done: Future[None] = Future()

        async def run() -> None:
            try:
                await function()
                done.set_result(None)
            finally:
                if not done.done():
                    done.set_exception(JobsupError("the supervisor has failed"))

        def begin() -> None:
            if self._over:
                done.set_result(None)
            else:
                self._nursery.start_soon(run)

        self.call(begin)
        return done

    def close(self) -> None:
        """Begin to close, even if it has yet to open."""

        def ask(opened: Future[Core]) -> None:
            if opened.exception() is None:
                with suppress(trio.RunFinishedError):
                    self._token.run_sync_soon(self._closing.set)

        self.opened.add_done_callback(ask)
