"""A batch's dealings with whoever started it: progress, the summary, and a reader who leaves."""

import os
import stat
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

import trio

from ....base.logs import divert_lines
from ....errors import JobsupError
from ....job import STDERR, STDOUT
from ....runtime.threads import in_thread
from ....store.record import describe_counts
from ..config import BatchConfig
from .printer import Printer
from .tally import Tally
from .writer import StreamWriter

# A batch that is over sooner shows no progress, and does not pay for loading Rich.
_FIRST_FRAME_SECONDS = 0.5
_FRAME_SECONDS = 0.25
_PLAIN_LINE_SECONDS = 10
# How long a stalled reader may delay the exit after a signal, for the output and for the summary.
_PARTING_SECONDS = 0.4


def _load_bar() -> Callable[[Tally], str] | None:
    """None if Rich cannot be loaded, or the terminal takes no cursor movements."""
    try:
        from .progress import console, render

        render(Tally())  # Rich loads more of itself as it draws.
    except (ImportError, OSError, MemoryError):
        return None
    return None if console.legacy_windows else render


class Display:
    def __init__(self, config: BatchConfig) -> None:
        self.config = config
        self.writer = StreamWriter(self._on_write_error)
        self.printer = Printer(config, self.writer)
        self.tally = Tally()
        self.scope = trio.CancelScope()
        """Cancelled when there is nowhere left to print."""
        self.began = False
        """Whether the input was accepted, so that there is something to sum up."""
        self.halted = False
        self.failure: Exception | None = None
        """What to raise once the jobs are gone."""

    async def show_progress(self) -> None:
        if os.isatty(STDERR) and os.environ.get("TERM") != "dumb":
            await trio.sleep(_FIRST_FRAME_SECONDS)
            if self.printer.is_direct:
                return  # It would break into the job's own lines and prompts.
            render = await in_thread(_load_bar)
            while render:
                self.writer.show_footer(render(self.tally))
                await trio.sleep(_FRAME_SECONDS)
        reported = 0
        while True:
            await trio.sleep(_PLAIN_LINE_SECONDS)
            counts = self.tally.counts
            if counts.total() > reported:
                reported = counts.total()
                self.writer.say(f"jobsup: {self.tally.progress()}: {describe_counts(counts)}")

    async def watch_reader(self) -> None:
        """Notice `| head` leaving, even while no job prints."""
        if sys.platform == "linux":
            import fcntl

            await self.writer.wrote_stdout.wait()
            write_only = fcntl.fcntl(STDOUT, fcntl.F_GETFL) & os.O_ACCMODE == os.O_WRONLY
            if write_only and stat.S_ISFIFO(os.fstat(STDOUT).st_mode):
                # A pipe's write end has only one thing to report to a reader.
                await trio.lowlevel.wait_readable(STDOUT)
                if self.tally.counts.total() != self.tally.total:
                    self._on_write_error(BrokenPipeError())

    async def part(self) -> None:
        """Print what is left, and the summary."""
        self.writer.show_footer("")
        self.printer.flush()
        try:
            await self.writer.drain()
        finally:
            with trio.move_on_after(_PARTING_SECONDS, shield=True) as patience:
                await self.writer.drain()
            if patience.cancelled_caught:
                self.writer.close()
                self.writer = StreamWriter(self._on_write_error)
            if self.began and not (self.config.bare or isinstance(self.failure, BrokenPipeError)):
                self._sum_up()
                with trio.move_on_after(_PARTING_SECONDS, shield=True):
                    await self.writer.drain()
        await self.writer.drain()
        if self.writer.dropped_output and self.config.out is None:
            cause = "the terminal closed, and output was lost; keep it with --out"
            self.failure = self.failure or JobsupError(cause)

    def _sum_up(self) -> None:
        if self.halted:
            count = self.config.halt
            self.writer.say(f"jobsup: halted after {count} failure{'s' * (count != 1)}")
        self.writer.say(f"jobsup: {self.tally.summary()}")

    def _on_write_error(self, error: OSError) -> None:
        if isinstance(error, BrokenPipeError):
            # Without an errno, or Typer would turn it into status 1.
            self.failure = self.failure or BrokenPipeError()
        else:
            self.failure = self.failure or JobsupError(f"cannot print the output: {error.strerror}")
        self.scope.cancel()


@asynccontextmanager
async def open_display(config: BatchConfig) -> AsyncIterator[Display]:
    display = Display(config)
    try:
        # Log lines take their turn with the output, and stay clear of the progress display.
        async with trio.open_nursery() as nursery:
            divert_lines(lambda line: display.writer.say(line))
            nursery.start_soon(display.watch_reader)
            if config.progress and not config.dry_run:
                nursery.start_soon(display.show_progress)
            with display.scope:
                yield display
            nursery.cancel_scope.cancel()
    finally:
        divert_lines(None)
        try:
            await display.part()
        finally:
            display.writer.close()
            display.printer.overflow.close()
