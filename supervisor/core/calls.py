"""One call of an Executor: its future, its job, and reading its reply. See keeper/call.py."""

from __future__ import annotations

import builtins
import math
import os
import pickle
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any, TypeVar

from ..job import Job, Result, Verdict
from ..process.interface import Setup, Shortage
from ..process.posix.keeper.call import RAISED, REPLY_FD
from ..process.posix.keeper.plain import read_plain
from .accepted import AcceptedJob, Observer

T = TypeVar("T")
_FULL_DISK, _LARGEST_CONFINED = 1 << 20, 1 << 30
FORKS = sys.platform == "linux"
"""On macOS, the system's own libraries crash in a fork that has had no exec."""


class JobError(Exception):
    """A call ended with neither a value nor an exception of its own. `result` says how."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        result = self.result
        return f"the call ended as {result.verdict}{result.detail and f': {result.detail}'}"


class RemoteTraceback(Exception):
    """The cause of an exception that a call raised, which shows where it did."""


def _nothing() -> None:
    pass


class CallFuture(Future[T]):
    """To its base class it is pending while it runs, since only then can that be cancelled."""

    def __init__(self) -> None:
        super().__init__()
        self.measures: Result | None = None
        """The call's verdict, times and memory, once it has ended."""
        self._has_begun = False
        self._kill: Callable[[], None] = _nothing
        self._ending = threading.Lock()
        self._is_wanted = True
        self._has_ended = False

    def running(self) -> bool:
        return self._has_begun and not self.done()

    def cancel(self) -> bool:
        """Drop the call, or kill it and return once it is dead. False if it had ended."""
        with self._ending:
            if self._has_ended and self._is_wanted:
                return False
            self._is_wanted = False
        self._kill()
        super().cancel()
        with self._ending:
            if not self._has_ended:
                self._has_ended = True
                self.set_running_or_notify_cancel()  # It wakes `wait` and `as_completed`.
        return True

    def _claim(self) -> bool:
        """Whether it is still to get a result. From then on it cannot be cancelled."""
        with self._ending:
            self._has_ended |= self._is_wanted
            return self._is_wanted


class Call(Observer):
    """Its callbacks pass what they hear to `deliver`, whose thread calls `conclude` at the end."""

    def __init__(self, deliver: Callable[[Call, int, bytes | Result], None]) -> None:
        self.future: CallFuture[Any] = CallFuture()
        self._fds: dict[int, int] = {}
        self.setup = Setup(fds=self._fds, is_call=FORKS)
        self._deliver = deliver
        self._reply: IO[bytes] | None = None
        self._is_confined = False
        self._largest = math.inf

    def starting(self, accepted: AcceptedJob) -> Job:
        """Only now is the reply's file made, so that a long queue holds no descriptors."""
        try:
            self._reply = tempfile.TemporaryFile(prefix="jobsup-")  # noqa: SIM115
        except OSError as error:
            raise Shortage(f"cannot make a temporary file: {error.strerror}") from None
        self.future._has_begun = True
        self._is_confined = accepted.job.sandbox is not None
        if self._is_confined:  # A sparse file costs the call nothing, and would fill our memory.
            self._largest = accepted.job.limits.memory or _LARGEST_CONFINED
        if sys.platform != "win32":
            self._fds[REPLY_FD] = self._reply.fileno()
        path = self._reply.name if sys.platform == "win32" else "-"
        return replace(
            accepted.job, argv=[*accepted.job.argv, path, *["confined"] * self._is_confined]
        )

    def output(self, stream: int, data: bytes) -> None:
        self._deliver(self, stream, data)

    def finished(self, accepted: AcceptedJob, result: Result) -> Result:
        self.future.measures = result
        self._deliver(self, 0, result)
        return result

    def conclude(self, result: Result) -> None:
        try:
            if self.future._claim():
                try:
                    value = self._value(result)
                except BaseException as error:
                    self.future.set_exception(error)
                else:
                    self.future.set_result(value)
        finally:
            self.future._kill = _nothing  # A future that is kept must not keep the arguments.
            if self._reply is not None:
                self._reply.close()

    def _value(self, result: Result) -> object:
        """Or else it raises what the future is to raise."""
        reply: Any = self._reply
        has_exited = result.verdict in (Verdict.OK, Verdict.FAILED)
        if has_exited and (end := reply.seek(0, os.SEEK_END)) > self._largest:
            detail = f"its value takes {end:,} bytes; give it a memory limit above that"
            result = replace(result, verdict=Verdict.OUTPUT_LIMIT, detail=detail)
        elif has_exited:
            reply.seek(0)
            raised: BaseException | None = None
            try:
                description = read_plain(reply, end)
                if description is not None and result.exit_code == RAISED:
                    raised = self._exception(description, reply, end)
                elif description is None and result.exit_code == 0 and self._is_confined:
                    return read_plain(reply, end)
            except (ValueError, TypeError, LookupError):
                description = "nothing whole"
            if raised is not None:
                raise raised
            if description is None and result.exit_code == 0:
                return pickle.load(reply)
            # Not on the call's own word, or it could pass its failure off as our trouble.
            if shutil.disk_usage(tempfile.gettempdir()).free < _FULL_DISK:
                result = replace(
                    result, verdict=Verdict.LOST, detail="TMPDIR has no room for its value"
                )
            else:
                detail = f"it exited with {result.exit_code}, and returned no value"
                result = replace(result, verdict=Verdict.FAILED, detail=detail)
        self.future.measures = result
        raise JobError(result)

    def _exception(self, description: Any, reply: Any, end: int) -> BaseException:
        """The call's own, or else the nearest that can be made without running its code."""
        classes, message, traceback = description
        error: BaseException | None = None
        known = (getattr(builtins, name, None) for module, name in classes if module == "builtins")
        kinds = [each for each in known if isinstance(each, type) and issubclass(each, Exception)]
        with suppress(Exception):
            if not self._is_confined:
                error = pickle.load(reply)
            elif classes[0] == ("builtins", kinds[0].__name__):
                error = kinds[0](*read_plain(reply, end))  # type: ignore[misc]
        for kind in [*kinds, Exception]:
            with suppress(TypeError):  # Some need more than a message.
                error = kind(f"{classes[0][1]}: {message}") if error is None else error
        assert error is not None
        error.__cause__ = RemoteTraceback(f"\n{traceback}")
        return error
