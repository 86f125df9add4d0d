"""One submission's conversation with its evaluator."""

import logging
import sys
from collections.abc import Callable
from dataclasses import dataclass

import trio

assert sys.platform != "win32"

from ...process.interface import Usage
from ...runtime.threads import in_thread
from . import wire
from .faults import Cause, Fault
from .interface.machine import Machine
from .interface.program import Method
from .link import Callback, Encoder
from .pipes import Reader, write_all
from .sandbox import Turn
from .submission import Submission

log = logging.getLogger("jobsup.turingarena")

# A call with more values than this would hold up the event loop, and is prepared in a thread.
_MOST_VALUES_INLINE = 5000

NoteFault = Callable[[Fault], None]


@dataclass(frozen=True)
class Run:
    """A started submission, and the `main` that runs around it."""

    submission: Submission
    machine: Machine
    encoder: Encoder


class Conversation:
    """Holds a Run, or the Fault that kept it from starting."""

    def __init__(
        self, downward: int, upward: int, turn: Turn, start: Run | Fault, note: NoteFault
    ) -> None:
        self._note = note
        self._downward = Reader(downward)
        self._upward = upward
        self._turn = turn
        self._run = start if isinstance(start, Run) else None
        self._fault = start if isinstance(start, Fault) else None
        self._reader = wire.RequestReader()
        self._method: Method | None = None

    async def serve(self) -> None:
        """Answer requests until the evaluator exits, kills the submission or leaves."""
        reply = b""
        while True:
            await write_all(self._upward, reply + wire.PROMPT)
            try:
                request = await self._next_request()
            except wire.WireError as error:
                reply = await self._fail(Fault(Cause.REQUEST, str(error)))
                await write_all(self._upward, reply + wire.PROMPT)
                return
            if request is None or isinstance(request, wire.Exit):
                return
            if isinstance(request, wire.Wait):
                if request.kill:
                    await self._stop()
                    await write_all(self._upward, wire.encode_usage(*await self._usage()))
                    return
                reply = wire.encode_usage(*await self._usage())
            elif isinstance(request, wire.Measure | wire.AllowCpu | wire.Exceeded):
                reply = await self._account(request)
            elif self._fault is not None:
                reply = wire.encode_error(*await self._usage(), str(self._fault))
            else:
                try:
                    reply = await self._answer(request)
                except Fault as fault:
                    reply = await self._fail(fault)

    async def _next_request(self) -> wire.Request | None:
        while (request := self._reader.next_request()) is None:
            if not (data := self._downward.read_if_quick() or await self._downward.read_some()):
                return None
            self._reader.feed(data)
        return request

    async def _usage(self) -> tuple[float, int]:
        if self._run is None:
            return 0.0, 0
        usage = await self._run.submission.accepted.usage()
        return usage.cpu_seconds, usage.peak_memory_bytes

    async def _stop(self) -> None:
        if self._run is not None and (fault := await self._run.submission.stop()):
            self._note(fault)

    async def _account(self, request: wire.Measure | wire.AllowCpu | wire.Exceeded) -> bytes:
        match request:
            case wire.Measure():
                usage, user = await self._run.submission.measure() if self._run else (Usage(), 0)
                figures = wire.encode_usage(usage.cpu_seconds, usage.peak_memory_bytes)
                return figures + b"%d\n%f\n" % (usage.memory_bytes, user)
            case wire.AllowCpu():
                if self._run is not None:
                    await self._run.submission.limit_user_time(request.seconds)
            case wire.Exceeded():
                self._note(Fault(Cause.MEMORY if request.is_memory else Cause.CPU, request.detail))
        return b""

    async def _fail(self, fault: Fault) -> bytes:
        self._fault = fault
        self._note(fault)
        log.info("%s", fault, extra={"job": self._run and self._run.submission.accepted.id})
        await self._stop()
        return wire.encode_error(*await self._usage(), str(fault))

    async def _answer(self, request: wire.Call | wire.CallbackReturn | wire.Checkpoint) -> bytes:
        run = self._run
        assert run is not None
        match request:
            case wire.Call():
                await self._advance(run, f"call {request.name}")
                if request.size > _MOST_VALUES_INLINE:
                    message = await in_thread(self._prepare, run, request)
                else:
                    message = self._prepare(run, request)
            case wire.CallbackReturn():
                await self._advance(run, "callback_return")
                message = run.encoder.answer(run.machine.callback_return(request.value))
            case wire.Checkpoint():
                # Every call has run to its end, so a live submission is at this point already.
                await self._advance(run, "checkpoint")
                run.submission.check()
                run.machine.checkpoint()
                return b""
        async with self._turn:
            reply = await run.submission.ask(message, self._method)
        if isinstance(reply, Callback):
            run.machine.enter_callback(reply.number, reply.arguments)
            return wire.encode_callback(reply.number, reply.arguments)
        return wire.encode_result(run.machine.finish_call(reply))

    async def _advance(self, run: Run, request: str) -> None:
        while not run.machine.advance(request):
            await trio.lowlevel.checkpoint()

    def _prepare(self, run: Run, call: wire.Call) -> bytes:
        self._method, arguments = run.machine.call(call)
        return run.encoder.call(self._method, arguments)
