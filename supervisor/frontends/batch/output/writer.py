"""jobsup's stdout and stderr, written by a thread so that a stalled reader holds up nothing."""

import errno
import os
import stat
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable

import trio

from ....job import STDERR, STDOUT

# The thread rests between rounds: waking it for every short job would slow the jobs.
_REST_SECONDS = 0.01
_MOST_WAITING = 256
_ERASE_BELOW = b"\x1b[J"


class StreamWriter:
    """Writes in the order of the calls. `on_error` hears, on the Trio thread, of a failed write."""

    def __init__(self, on_error: Callable[[OSError], None]) -> None:
        self._on_error = on_error
        self._token = trio.lowlevel.current_trio_token()
        self._waiting: deque[tuple[int, Iterable[bytes], bool] | Callable[[], None]] = deque()
        self._wake = threading.Event()
        self._thread: threading.Thread | None = None
        self._closed = False
        # The number of a stream that was closed at launch may now be one of our own files.
        streams = {STDOUT: sys.__stdout__, STDERR: sys.__stderr__}
        self._broken = {fd for fd, stream in streams.items() if stream is None}
        self.terminals = {fd for fd in (STDOUT, STDERR) if os.isatty(fd)}
        # Streams that show up in the same place as our messages.
        self._beside_messages = self.terminals | {STDERR}
        self.dropped_output = False
        """Whether a job's output was meant for a terminal that has closed."""
        self._has_failed = False
        self._mid_line = False
        self._footer = self._shown = b""
        self.wrote_stdout = trio.Event()

    @property
    def backlog(self) -> int:
        return len(self._waiting)

    def write(self, fd: int, chunks: Iterable[bytes], *, ours: bool = False) -> None:
        """`chunks` is read later, by the thread.

        A descriptor above 2 is a log of what has been printed, so it ends with the first failure.
        """
        self._waiting.append((fd, chunks, ours))
        self._rouse()

    def say(self, line: str) -> None:
        """A message of ours, on a line of its own."""
        self.write(STDERR, self._message(line), ours=True)

    def show_footer(self, text: str) -> None:
        """Keep these lines under all other output. For a terminal only."""
        # The cursor goes back to the top of the footer, where the next output belongs.
        lines = text.count("\n")
        self._footer = _encode(f"{text}\x1b[{lines}A") if text else b""
        self._rouse()

    async def wait_for_room(self) -> None:
        if len(self._waiting) >= _MOST_WAITING:
            await self.drain()

    def after_writing(self, action: Callable[[], None]) -> None:
        """Call `action`, on the Trio thread, once what waits now has been written."""
        self._waiting.append(action)
        self._rouse()

    async def drain(self) -> None:
        done = trio.Event()
        self.after_writing(done.set)
        await done.wait()

    def close(self) -> None:
        self._closed = True
        self._wake.set()

    def _message(self, line: str) -> Iterable[bytes]:
        yield b"\n" * self._mid_line + _encode(f"{line}\n")

    def _rouse(self) -> None:
        if self._thread is None:
            thread = threading.Thread(target=self._pump, name="writer", daemon=True)
            try:
                thread.start()
            except RuntimeError:  # The host has no thread to give, for now.
                self._write_waiting()
                return
            self._thread = thread
        if not self._wake.is_set():
            self._wake.set()

    def _pump(self) -> None:
        while not self._closed:
            self._wake.wait()
            self._wake.clear()
            if not self._write_waiting():
                time.sleep(_REST_SECONDS)

    def _write_waiting(self) -> bool:
        """True if someone waited for it."""
        awaited = False
        while self._waiting and not self._closed:
            item = self._waiting.popleft()
            if callable(item):
                self._draw_footer()
                self._tell(item)
                awaited = True
            else:
                self._copy(*item)
        self._draw_footer()
        return awaited

    def _copy(self, fd: int, chunks: Iterable[bytes], ours: bool = True) -> None:
        try:
            for chunk in chunks:
                if fd in self._broken or self._closed or (fd > STDERR and self._has_failed):
                    return
                if self._shown and fd in self.terminals:
                    self._shown = b""
                    self._send(STDERR, _ERASE_BELOW)
                if not self._send(fd, chunk):
                    self.dropped_output |= not ours
                if fd in self._beside_messages:
                    self._mid_line = not chunk.endswith(b"\n")
                if fd == STDOUT and not self.wrote_stdout.is_set():
                    self._tell(self.wrote_stdout.set)
        except OSError as error:
            self._broken.add(fd)
            self._has_failed = True
            # Windows reports a closed pipe as EINVAL.
            closed = sys.platform == "win32" and error.errno == errno.EINVAL
            failure = BrokenPipeError() if closed else error
            self._tell(lambda: self._on_error(failure))

    def _send(self, fd: int, data: bytes) -> bool:
        """False if it is a terminal that has closed. A run that was meant to outlive it goes on."""
        try:
            _write_all(fd, data)
        except OSError as error:
            if error.errno != errno.EIO or not stat.S_ISCHR(os.fstat(fd).st_mode):
                raise
            return False
        return True

    def _draw_footer(self) -> None:
        footer = self._footer
        if footer != self._shown and not self._closed:
            self._shown = b""
            self._copy(STDERR, [b"\n" * self._mid_line + _ERASE_BELOW + footer])
            self._shown, self._mid_line = footer, False

    def _tell(self, action: Callable[[], None]) -> None:
        try:
            self._token.run_sync_soon(action)
        except trio.RunFinishedError:
            self._closed = True


def _encode(text: str) -> bytes:
    return text.encode(os.device_encoding(STDERR) or "utf-8", "replace")


def _write_all(fd: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[os.write(fd, rest) :]
        except BlockingIOError:  # Whoever shares the descriptor has made it non-blocking.
            time.sleep(_REST_SECONDS)
