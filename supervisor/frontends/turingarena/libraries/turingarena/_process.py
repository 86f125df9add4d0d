"""The evaluator's side of the conversation with the driver."""

from __future__ import annotations

import fcntl
import math
import operator
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from io import FileIO
from typing import Any, BinaryIO, NoReturn

from ._errors import (
    AlgorithmError,
    AlgorithmLogicError,
    InterfaceExit,
    MemoryLimitExceeded,
    ProcessStop,
    TimeLimitExceeded,
    Usage,
    driver_error,
)

assert sys.platform != "win32"

_LONGEST_LIMIT = 1e8


def _encode(value: Any) -> str:
    if type(value) is int:
        return f"0\n{value}\n"
    if isinstance(value, Iterable) and not isinstance(value, str):
        items = [f"0\n{item}\n" if type(item) is int else _encode(item) for item in value]
        return f"1\n{len(items)}\n{''.join(items)}"
    return f"0\n{operator.index(value):d}\n"


def _arity(callback: Callable[..., Any]) -> int:
    if type(callback) is type(_arity):
        return callback.__code__.co_argcount
    import inspect

    parameters = inspect.signature(callback).parameters.values()
    return sum(each.kind <= each.POSITIONAL_OR_KEYWORD for each in parameters)


class Section:
    """A stretch of a submission's run. Its figures are set when its block ends."""

    time_usage: float
    memory_usage: int
    """The process's peak so far."""
    peak_memory_usage: int
    """The peak within the stretch."""


class _Methods:
    def __init__(self, call: Callable[..., int | None], returns: bool) -> None:
        self.__call = call
        self.__returns = returns

    def __getattr__(self, name: str) -> Callable[..., int | None]:
        def method(*arguments: Any, callbacks: Sequence[Callable[..., Any]] = ()) -> int | None:
            return self.__call(name, self.__returns, arguments, callbacks)

        setattr(self, name, method)
        return method


class Process(Section):
    def __init__(self, downward: FileIO, upward: BinaryIO) -> None:
        self.functions = _Methods(self._call, returns=True)
        self.procedures = _Methods(self._call, returns=False)
        self._downward = downward
        self._upward = upward
        self._last_usage = Usage(0.0, 0)
        self._memory_now = 0
        self._user_time = 0.0
        self._ended = False
        self._in_callback = False
        self._status()

    @property
    def current_memory_usage(self) -> int:
        self._usage()
        return self._memory_now

    def call(
        self,
        method_name: str,
        *arguments: Any,
        has_return_value: bool,
        callbacks: Sequence[Callable[..., Any]] | None = None,
    ) -> int | None:
        return self._call(method_name, has_return_value, arguments, callbacks or ())

    def checkpoint(self) -> None:
        self._send("request\ncheckpoint\n")
        self._status()

    def exit(self) -> None:
        # Since 2019, when the Turingfile came, evaluators count on this to leave the block.
        if self._in_callback or os.path.exists("Turingfile"):
            raise InterfaceExit
        self._exit()

    def stop(self) -> NoReturn:
        raise ProcessStop

    def fail(self, message: str, exc_type: type[AlgorithmError] = AlgorithmLogicError) -> NoReturn:
        if issubclass(exc_type, (TimeLimitExceeded, MemoryLimitExceeded)):
            self._report_excess(exc_type, message)
        if not self._ended:
            self._send("wait\n1\n")
            self._read_usage()
            self._ended = True
        raise exc_type(self, message, self._last_usage)

    def check(
        self, condition: object, message: str, exc_type: type[AlgorithmError] = AlgorithmLogicError
    ) -> None:
        if not condition:
            self.fail(message, exc_type)

    def limit_memory(self, memory_limit: float) -> None:
        self._hold_to(memory_limit, self.current_memory_usage, MemoryLimitExceeded)

    @contextmanager
    def section(
        self, time_limit: float | None = None, memory_limit: float | None = None
    ) -> Iterator[Section]:
        section = Section()
        with self._measuring(section, time_limit, memory_limit):
            yield section

    @contextmanager
    def _measuring(
        self, section: Section, time_limit: float | None, memory_limit: float | None
    ) -> Iterator[None]:
        before, held_before = self._usage(), self._memory_now
        try:
            yield
            self._usage()
        finally:
            after = self._last_usage
            section.time_usage = round(after.time_usage - before.time_usage, 6)
            section.memory_usage = section.peak_memory_usage = after.memory_usage
            if section is not self and after.memory_usage == before.memory_usage:
                # The process's peak is from an earlier stretch.
                section.peak_memory_usage = max(held_before, self._memory_now)
        used = self._user_time if section is self else section.time_usage
        self._hold_to(time_limit, used, TimeLimitExceeded)
        self._hold_to(memory_limit, section.peak_memory_usage, MemoryLimitExceeded)

    def _hold_to(self, limit: float | None, used: float, error: type[AlgorithmError]) -> None:
        if limit is None or used <= limit:
            return
        if error is TimeLimitExceeded:
            kind, detail = "time", f"{used:g}s, of {limit:g}s allowed"
        else:
            kind, detail = "memory", f"{used:,.0f} bytes, of {limit:,.0f} allowed"
        self._report_excess(error, detail)
        raise error(self, f"{kind} limit exceeded: {detail}", self._last_usage)

    def _report_excess(self, error: type[AlgorithmError], detail: str) -> None:
        """So that it is the submission's outcome, even if the evaluator catches the error."""
        line = " ".join(str(detail).split())[:200]
        self._tell(f"exceeded\n{issubclass(error, MemoryLimitExceeded):d}\n{line}")

    def _tell(self, request: str) -> None:
        if not self._ended:
            self._send(f"request\n{request}\n")
            self._status()

    def _exit(self) -> None:
        if not self._ended:
            self._usage()
            self._send("request\nexit\n")
            self._ended = True

    def _usage(self) -> Usage:
        if not self._ended:
            self._send("request\nmeasure\n")
            if (first := self._line()) == b"-1\n":
                self._raise_error()
            self._last_usage = Usage(float(first), int(self._line()))
            self._memory_now, self._user_time = int(self._line()), float(self._line())
            self._status()
        return self._last_usage

    def _call(
        self,
        name: str,
        returns: bool,
        arguments: Sequence[Any],
        callbacks: Sequence[Callable[..., Any]],
    ) -> int | None:
        request = f"request\ncall\n{name}\n{len(arguments)}\n{''.join(map(_encode, arguments))}"
        request += f"{int(returns)}\n{len(callbacks)}\n"
        arities = []
        for callback in callbacks:
            arities.append(_arity(callback))
            request += f"{arities[-1]}\n"
        self._send(request)
        while (marker := int(self._line())) == 1:
            index = int(self._line())
            values = [int(self._line()) for _ in range(arities[index])]
            self._status()
            self._in_callback = True
            try:
                answer = callbacks[index](*values)
            finally:
                self._in_callback = False
            tail = "0\n" if answer is None else f"1\n{int(answer)}\n"
            self._send(f"request\ncallback_return\n{tail}")
        if marker:
            self._raise_error()
        result = int(self._line()) if returns else None
        self._status()
        return result

    def _send(self, text: str) -> None:
        if self._ended:
            raise driver_error(self, "the submission has been ended", self._last_usage)
        data = text.encode()
        try:
            while data:
                data = data[self._downward.write(data) :]
        except BrokenPipeError:
            pass  # The next read reports it.

    def _line(self) -> bytes:
        if line := self._upward.readline():
            return line
        self._ended = True
        raise driver_error(self, "the driver closed the connection", self._last_usage)

    def _read_usage(self) -> None:
        self._last_usage = Usage(float(self._line()), int(self._line()))

    def _status(self) -> None:
        if int(self._line()):
            self._raise_error()

    def _raise_error(self) -> NoReturn:
        self._read_usage()
        message = self._line().decode(errors="replace").strip()
        self._upward.readline()  # the next prompt
        raise driver_error(self, message, self._last_usage)


def _handshake(source: bytes, interface: bytes) -> str:
    folder = os.environ["TURINGARENA_SANDBOX_DIR"]
    lock = os.open(folder, os.O_RDONLY)
    try:
        # The four FIFOs carry one handshake at a time, whoever else uses the directory.
        fcntl.flock(lock, fcntl.LOCK_EX)
        fields = {"language_name": b"", "source_path": source, "interface_path": interface}
        for name, field in fields.items():
            # Without O_CREAT, so that a server that has stopped is an error and leaves no files.
            with open(os.open(f"{folder}/{name}.pipe", os.O_WRONLY), "wb") as request:
                request.write(field)
        with open(f"{folder}/sandbox_process_dir.pipe", "rb") as answer:
            return os.fsdecode(answer.read())
    finally:
        os.close(lock)


@contextmanager
def run_algorithm(
    source_path: str | os.PathLike[str],
    interface_path: str | os.PathLike[str] | None = None,
    *,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    downward_tee: str | os.PathLike[str] = os.devnull,
    upward_tee: str | os.PathLike[str] = os.devnull,
) -> Iterator[Process]:
    """Run a submission for the length of a `with` block. Limits are CPU seconds and bytes."""
    for tee in {os.fspath(downward_tee), os.fspath(upward_tee)} - {os.devnull}:
        # The original copies its submissions' stdin and stdout there. Ours use neither.
        open(tee, "w").close()
        warnings.warn("jobsup leaves downward_tee and upward_tee empty", stacklevel=3)
    paths = (source_path, interface_path or "interface.txt")
    folder = _handshake(*(os.fsencode(os.path.abspath(path)) for path in paths))
    with (
        FileIO(os.open(f"{folder}/driver_downward.pipe", os.O_WRONLY), "w") as downward,
        open(f"{folder}/driver_upward.pipe", "rb") as upward,
    ):
        process = Process(downward, upward)
        with process._measuring(process, time_limit, memory_limit):
            if time_limit is not None and time_limit < _LONGEST_LIMIT:
                process._tell(f"allow_cpu\n{max(math.ceil(time_limit * 1e6), 1)}")
            with suppress(InterfaceExit, ProcessStop):
                yield process
        if not process._ended:
            process._send("request\nexit\n")
            process._ended = True
