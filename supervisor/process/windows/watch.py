"""Holding a job to its limits from a thread, so that a blocked event loop delays none of them."""

import math
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from ctypes import byref, c_uint32, create_unicode_buffer

import trio

assert sys.platform == "win32"

from ...job import Limits, Verdict
from ..host import schedulable_cores
from . import api
from . import headers as win
from .job_object import JobObject
from .pipes import CHUNK, PipeStream

_LONGEST_PATH = 32_768
_SHORTEST_PAUSE = 0.01
# The kernel has already refused the memory: this only bounds how long the job goes on without.
_LONGEST_PAUSE = 0.05
# Only a process on the job's console can raise an event there, so a small one is sent to do it.
_RAISE_EVENT = (
    "import ctypes, sys; k = ctypes.windll.kernel32; k.FreeConsole();"
    "k.AttachConsole(int(sys.argv[1])) and k.GenerateConsoleCtrlEvent(int(sys.argv[2]), 0)"
)


def _does_work(pid: int) -> bool:
    """Whether a job's process lives, and is not the one that serves its console."""
    try:
        handle = api.OpenProcess(win.PROCESS_QUERY_LIMITED_INFORMATION, False, pid)
    except PermissionError:
        return True
    except OSError:
        return False
    name, code = create_unicode_buffer(_LONGEST_PATH), c_uint32(win.STILL_ACTIVE)
    with suppress(OSError):
        api.GetExitCodeProcess(handle, byref(code))
        api.QueryFullProcessImageNameW(handle, 0, name, byref(c_uint32(len(name))))
    api.CloseHandle(handle)
    return code.value == win.STILL_ACTIVE and not name.value.lower().endswith("\\conhost.exe")


def _run_in_thread(function: Callable[[], None]) -> trio.Event:
    """Start it, and return an event that is set once it has ended."""
    ended, token = trio.Event(), trio.lowlevel.current_trio_token()

    def announce(_: object) -> None:
        with suppress(trio.RunFinishedError):
            token.run_sync_soon(ended.set)

    trio.lowlevel.start_thread_soon(function, announce)
    return ended


class FirstProcess:
    """Takes over a process handle. A thread notes the exit, so a busy loop adds no wall time."""

    def __init__(self, handle: int, began: float) -> None:
        self.changed = threading.Event()
        """Set at the exit too, for a thread."""
        self.code: int | None = None
        self._began = began
        self._ended: float | None = None
        self.exited = _run_in_thread(lambda: self._await_exit(handle))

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


class Watch:
    def __init__(
        self, job_object: JobObject, first: FirstProcess, pipes: list[PipeStream], limits: Limits
    ) -> None:
        self.verdict: Verdict | None = None
        self.leftovers = 0
        self.held_back = 0.0
        """The seconds in which the job waited for us to read its output."""
        self.in_linger = False
        """Whether the verdict came after the first process had ended."""
        self._object = job_object
        self._first = first
        self._pipes = pipes
        self._limits = limits
        self._asked: Verdict | None = None
        self._at_once = False
        self.over = _run_in_thread(self._run)

    def stop(self, verdict: Verdict, *, at_once: bool) -> None:
        """From any thread."""
        self._asked = self._asked or verdict
        self._at_once |= at_once
        self._first.changed.set()

    def _run(self) -> None:
        """Block until the job is over, and begin to kill what is left."""
        first, limits, end = self._first, self._limits, math.inf
        try:
            while True:
                first.changed.clear()
                if first.code is not None:
                    self.leftovers = len(self._members())
                    if self.verdict is None:
                        end = first.wall_seconds() + limits.linger
                        end = min(end, (limits.wall or math.inf) + self.held_back)
                    if not self.leftovers or first.age() >= end:
                        return
                if (verdict := self._asked or self._overrun()) and self.verdict is None:
                    self.verdict, self.in_linger = verdict, first.code is not None
                    end = first.age() + limits.grace
                    if limits.grace and not self._at_once:
                        self._warn()
                if self._at_once or first.age() >= end:
                    return
                self._pause(end)
        finally:
            self._object.kill()

    def _overrun(self) -> Verdict | None:
        limits = self._limits
        if self._object.was_refused_memory():
            self._at_once = True
            return Verdict.MEMORY_LIMIT
        # The job object's own CPU limit counts user time only, and is checked seldom.
        if limits.cpu is not None and self._object.cpu_seconds() >= limits.cpu:
            return Verdict.CPU_LIMIT
        over = limits.wall is not None and self._first.age() - self.held_back >= limits.wall
        return Verdict.WALL_LIMIT if over and self._first.code is None else None

    def _pause(self, end: float) -> None:
        limits, began = self._limits, self._first.age()
        pause = min(end - began, _LONGEST_PAUSE)
        if self._first.code is not None:
            pause = min(pause, _SHORTEST_PAUSE)
        elif not (limits.cpu or limits.wall or limits.memory or self.verdict):
            self._first.changed.wait()
            return
        if limits.cpu is not None and self.verdict is None:
            pause = min(pause, (limits.cpu - self._object.cpu_seconds()) / schedulable_cores())
        full = [(pipe, pipe.reads) for pipe in self._pipes if pipe.waiting_bytes() >= CHUNK // 2]
        self._first.changed.wait(max(pause, _SHORTEST_PAUSE))
        if any(pipe.reads == reads for pipe, reads in full):
            self.held_back += self._first.age() - began

    def _members(self) -> list[int]:
        pids = [] if self._object.is_empty() else self._object.process_ids()
        return [pid for pid in pids if _does_work(pid)]

    def _warn(self) -> None:
        python = getattr(sys, "_base_executable", sys.executable)
        interrupts = self._limits.stop_signal == "INT"
        event = signal.CTRL_C_EVENT if interrupts else signal.CTRL_BREAK_EVENT
        for pid in self._members()[:1]:
            with suppress(OSError, subprocess.SubprocessError):
                subprocess.run(
                    [python, "-I", "-c", _RAISE_EVENT, str(pid), str(int(event))],
                    creationflags=subprocess.DETACHED_PROCESS,
                    timeout=self._limits.grace,
                )
