"""How a job's first process ended. Windows has only an exit code, where POSIX has signals too."""

from __future__ import annotations

import signal
import sys
import threading
import time
from contextlib import suppress
from ctypes import byref, c_uint32

import trio

assert sys.platform == "win32"

from . import api
from . import headers as win

_ARITHMETIC = range(win.STATUS_FLOAT_DENORMAL_OPERAND, win.STATUS_INTEGER_OVERFLOW + 1)
# Each crash, under the signal that stands for its kind.
_SIGNALS: dict[int, signal.Signals] = {
    win.STATUS_ACCESS_VIOLATION: signal.SIGSEGV,
    win.STATUS_DATATYPE_MISALIGNMENT: signal.SIGSEGV,
    win.STATUS_IN_PAGE_ERROR: signal.SIGSEGV,
    win.STATUS_STACK_OVERFLOW: signal.SIGSEGV,
    win.STATUS_ILLEGAL_INSTRUCTION: signal.SIGILL,
    win.STATUS_PRIVILEGED_INSTRUCTION: signal.SIGILL,
    win.STATUS_BREAKPOINT: signal.SIGABRT,
    win.STATUS_HEAP_CORRUPTION: signal.SIGABRT,
    win.STATUS_STACK_BUFFER_OVERRUN: signal.SIGABRT,
    win.STATUS_CONTROL_C_EXIT: signal.SIGINT,
    **dict.fromkeys(_ARITHMETIC, signal.SIGFPE),
}


def code_and_signal(code: int) -> tuple[int | None, int | None]:
    """The `exit_code` and `signal` of a Result, for a process that ended by itself."""
    return (None, int(_SIGNALS[code])) if code in _SIGNALS else (code, None)


class FirstProcess:
    """Takes over a process handle. A thread notes the exit, so a busy loop adds no wall time."""

    def __init__(self, handle: int, began: float) -> None:
        self.exited = trio.Event()
        self.changed = threading.Event()
        """Set at the exit too, for a thread."""
        self.code: int | None = None
        self._began = began
        self._ended: float | None = None
        token = trio.lowlevel.current_trio_token()

        def announce(_: object) -> None:
            with suppress(trio.RunFinishedError):
                token.run_sync_soon(self.exited.set)

        trio.lowlevel.start_thread_soon(lambda: self._await_exit(handle), announce)

    def age(self) -> float:
        return time.perf_counter() - self._began

    def wall_seconds(self) -> float:
        return round((self._ended or time.perf_counter()) - self._began, 6)

    def _await_exit(self, handle: int) -> None:
        try:
            api.WaitForSingleObject(handle, win.INFINITE)
            self._ended = time.perf_counter()
            code = c_uint32()
            api.GetExitCodeProcess(handle, byref(code))
            self.code = code.value
        finally:
            api.CloseHandle(handle)
            self.changed.set()
