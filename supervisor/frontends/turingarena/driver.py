"""Serving one sandbox directory: a task for each submission, from its request to its clean-up."""

import logging
import os
import sys
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import psutil
import trio

assert sys.platform != "win32"

from ...core.api import Client
from ...errors import JobsupError, sole_error
from ...runtime.awake import wait_awake
from ...runtime.scratch import open_scratch
from ...runtime.threads import in_thread
from ...transport.fifo import make_fifo, open_reader, open_writer
from .builds import Builder
from .config import Rules
from .conversation import Conversation, Run
from .faults import Cause, Fault, RunLog, RunRecord
from .handshake import DOWNWARD, FAREWELL, REFUSAL, UPWARD, RunRequest, Tell, serve_handshakes
from .interface.machine import Machine
from .link import Encoder
from .pipes import read_some, write_if_room
from .sandbox import Turn
from .sources import load_sources
from .submission import Submission, open_submission

log = logging.getLogger("jobsup.turingarena")

# Clients open both pipes as soon as they have the directory. One that does not has died.
CONNECT_SECONDS = 10.0


def _peer_directory(fifo: Path) -> Path | None:
    """The directory of another process that has `fifo` open, where /proc shows it. It blocks."""
    # Newest first, which is where an evaluator usually is.
    for pid in reversed(psutil.pids()):
        if pid == os.getpid():
            continue
        with suppress(OSError):
            for fd in os.listdir(f"/proc/{pid}/fd"):
                with suppress(OSError):
                    if os.readlink(f"/proc/{pid}/fd/{fd}") == str(fifo):
                        return Path(os.readlink(f"/proc/{pid}/cwd"))
    return None


def _locate(request: RunRequest, downward: Path) -> RunRequest:
    """With its paths made absolute. It blocks."""
    cwd = Path()
    if not (request.source.is_absolute() and request.interface.is_absolute()):
        # Without /proc, the best guess is the problem's directory, which holds the interface.
        guess = request.interface.parent if request.interface.is_absolute() else cwd
        cwd = _peer_directory(downward) or guess
    return RunRequest(request.language, cwd / request.source, cwd / request.interface)


@asynccontextmanager
async def _connecting() -> AsyncIterator[None]:
    """Raises TooSlowError after CONNECT_SECONDS in which we were awake."""

    async def expire() -> None:
        await wait_awake(CONNECT_SECONDS, trio.sleep_forever)
        raise trio.TooSlowError

    try:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(expire)
            yield
            nursery.cancel_scope.cancel()
    except BaseExceptionGroup as group:
        raise sole_error(group) from None


async def _cancel_when_unread(upward: int, scope: trio.CancelScope) -> None:
    # On Linux, the writing end of a pipe counts as readable once it has no reader.
    if sys.platform == "linux":
        await trio.lowlevel.wait_readable(upward)
        scope.cancel()


@dataclass(frozen=True)
class Driver:
    client: Client
    builder: Builder
    rules: Rules
    turn: Turn
    runs: RunLog = field(default_factory=RunLog)

    async def serve(self, folder: Path) -> None:
        """Serve the FIFOs in `folder` until cancelled."""
        async with trio.open_nursery() as nursery:

            async def connect(request: RunRequest, tell: Tell) -> None:
                await nursery.start(self._serve_request, request, tell, folder / REFUSAL)

            await serve_handshakes(folder, connect)

    async def _serve_request(
        self, request: RunRequest, tell: Tell, refusal: Path, task_status: trio.TaskStatus[None]
    ) -> None:
        told = False

        async def tell_and_go_on(folder: Path) -> None:
            nonlocal told
            await tell(folder)
            told = True
            task_status.started()

        try:
            await self._connect(request, tell_and_go_on)
        except trio.TooSlowError:
            log.warning("an evaluator asked for %s, and never connected", request.source)
            self._give_up(request, "the evaluator did not connect to it")
        except Exception as error:
            self._give_up(request, str(sole_error(error)))
            expected = isinstance(error, OSError | JobsupError)
            log.error("cannot serve %s: %s", request.source, error, exc_info=not expected)
            if not told:
                with suppress(OSError, trio.TooSlowError):
                    async with _connecting():
                        await tell(refusal)
        if not told:
            task_status.started()

    def _give_up(self, request: RunRequest, why: str) -> None:
        self.runs.fail(RunRecord(request.source), Fault(Cause.START, f"{request.source}: {why}"))

    async def _connect(self, request: RunRequest, tell: Tell) -> None:
        with ExitStack() as closing:
            async with open_scratch("jobsup-ta-") as folder:
                make_fifo(folder / DOWNWARD)
                make_fifo(folder / UPWARD)
                downward = open_reader(folder / DOWNWARD)
                closing.callback(os.close, downward)
                async with _connecting():
                    await tell(folder)
                    upward = await open_writer(folder / UPWARD)
                try:
                    await self._converse(request, folder, downward, upward)
                except BaseException:
                    with suppress(OSError):
                        write_if_room(upward, FAREWELL)
                    raise
                finally:
                    os.close(upward)
            # The C++ client's destructor writes even after an exit, and would get SIGPIPE.
            while await read_some(downward):
                pass

    async def _converse(
        self, request: RunRequest, folder: Path, downward: int, upward: int
    ) -> None:
        async with trio.open_nursery() as nursery, AsyncExitStack() as stack:
            nursery.start_soon(_cancel_when_unread, upward, nursery.cancel_scope)
            request = await in_thread(_locate, request, folder / DOWNWARD)
            record = await self.runs.begin(request.source)
            note = partial(self.runs.fail, record)
            start: Run | Fault
            try:
                start = await self._start(request, folder, record, stack)
            except (Fault, OSError, JobsupError) as error:
                start = error if isinstance(error, Fault) else Fault(Cause.START, str(error))
                log.info("%s: %s", request.source, start)
                note(start)
                await stack.aclose()
            with suppress(BrokenPipeError):
                await Conversation(downward, upward, self.turn, start, note).serve()
            nursery.cancel_scope.cancel()

    async def _finish(self, submission: Submission, record: RunRecord) -> None:
        if fault := await submission.stop():
            self.runs.fail(record, fault)
        result = await submission.accepted.stop()
        record.cpu_seconds, record.peak_memory_bytes = result.cpu_seconds, result.peak_memory_bytes
        record.seconds = result.cpu_seconds + submission.stopwatch.asleep_seconds

    async def _start(
        self, request: RunRequest, folder: Path, record: RunRecord, stack: AsyncExitStack
    ) -> Run:
        sources = await in_thread(load_sources, request.language, request.source, request.interface)
        language = sources.language
        build = await self.builder.build(sources, self.turn)
        scratch = folder / "scratch"
        scratch.mkdir(0o700)
        async with self.turn:
            submission = await stack.enter_async_context(
                open_submission(self.client, language, build, scratch, self.rules)
            )
            stack.push_async_callback(self._finish, submission, record)
            await submission.ask(b"", None)
        encoder = Encoder(language.name, language.integers)
        return Run(submission, Machine(sources.interface, encoder.forget), encoder)
