"""Passing on what a worker prints, up to a limit.

It prints into pipes of ours, so it can get no further than their size while we are not reading.
"""

import os
import select
import sys
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from typing import NoReturn

import trio

assert sys.platform != "win32"

from ...base.units import format_size

_CHUNK = 1 << 16


class PrintingError(Exception):
    """Some of the worker's output is lost. The message says why."""


class _Stream:
    def __init__(self, number: int, closing: ExitStack) -> None:
        self.reader, self.writer = os.pipe()
        closing.callback(os.close, self.reader)
        closing.callback(os.close, self.writer)
        os.set_blocking(self.reader, False)
        # A copy, since Trio lets one task wait on a descriptor, and workers share ours.
        self._target = os.dup(number)
        closing.callback(os.close, self._target)
        self.unsent = memoryview(b"")

    async def flush(self) -> None:
        """The target is shared, so it stays blocking. One that is ready takes PIPE_BUF bytes."""
        ready = select.poll()
        ready.register(self._target, select.POLLOUT)
        while self.unsent:
            if not ready.poll(0):
                await trio.lowlevel.wait_writable(self._target)
            try:
                self.unsent = self.unsent[os.write(self._target, self.unsent[: select.PIPE_BUF]) :]
            except BlockingIOError:
                pass
            except OSError as error:
                raise PrintingError(f"cannot pass on its output: {error.strerror}") from None


class Printing:
    """Cancelling a method loses no byte."""

    def __init__(self, numbers: list[int], limit: int, closing: ExitStack) -> None:
        self._streams = {number: _Stream(number, closing) for number in numbers}
        self._limit = limit
        self._printed = 0

    def descriptors(self) -> dict[int, int]:
        """For the worker, by number."""
        return {number: stream.writer for number, stream in self._streams.items()}

    async def catch_up(self) -> None:
        """Pass on all that has been printed so far. Raises PrintingError."""
        for stream in self._streams.values():
            await self._empty(stream)

    async def during(self, action: Callable[[], Awaitable[None]]) -> None:
        """Keep passing output on until `action` returns. Raises PrintingError, or what it does."""
        try:
            async with trio.open_nursery() as nursery:
                for stream in self._streams.values():
                    nursery.start_soon(self._follow, stream)
                await action()
                nursery.cancel_scope.cancel()
        except BaseExceptionGroup as group:
            raise group.exceptions[0] from None

    async def _follow(self, stream: _Stream) -> NoReturn:
        while True:
            await self._empty(stream)
            await trio.lowlevel.wait_readable(stream.reader)

    async def _empty(self, stream: _Stream) -> None:
        while True:
            await stream.flush()
            if self._printed > self._limit:
                limit = format_size(self._limit)
                raise PrintingError(f"the worker printed more than its output limit of {limit}")
            try:
                data = os.read(stream.reader, _CHUNK)
            except BlockingIOError:
                return
            stream.unsent = memoryview(data)[: self._limit - self._printed]
            self._printed += len(data)
            # Before the other stream's task can see that the limit is passed, and end ours.
            await stream.flush()
            await trio.lowlevel.checkpoint()
