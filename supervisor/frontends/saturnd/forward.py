"""--forward-output: the lines of each run as log lines, on the daemon's own stdout and stderr."""

from __future__ import annotations

import codecs
import json
import logging
import os
import queue
import select
import sys
import threading
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager

import trio

from ...base.logs import JsonFormatter, TextFormatter, divert_lines
from ...base.text import printable
from ...job import STDERR, STDOUT
from ...runtime.threads import in_thread
from .config import log

MAX_WAITING = 64 << 20
MAX_LINE = 1 << 16
_RECORD_BYTES = 1000
_STALL_SECONDS = 3
_NAMES = {STDOUT: "stdout", STDERR: "stderr"}


class Forwarder:
    """Writes in order, from a thread, so that a reader who stalls holds up no task."""

    def __init__(self) -> None:
        self._waiting: queue.SimpleQueue[tuple[int, int, Iterable[str]] | None]
        self._waiting = queue.SimpleQueue()
        self._added = self._taken = self._written = 0
        # The number of a stream that was closed at launch may now be one of our own files.
        self._open = {STDOUT: bool(sys.__stdout__), STDERR: bool(sys.__stderr__)}

    def add(self, fd: int, size: int, texts: Iterable[str], most: int = MAX_WAITING) -> bool:
        """False if they will not be written. The thread reads `texts` later."""
        if fits := self._open[fd] and self._added - self._taken < most:
            self._added += size
            self._waiting.put((fd, size, texts))
        return fits

    @asynccontextmanager
    async def writing(self) -> AsyncIterator[Forwarder]:
        """The log goes this way too, so that a run's verdict comes after its lines."""

        def add_to_log(line: str) -> None:
            # With room of its own, in which to say that a run's lines found none.
            self.add(STDERR, len(line), [f"{line}\n"], 2 * MAX_WAITING)

        thread = threading.Thread(target=self._write_waiting, daemon=True)
        thread.start()
        divert_lines(add_to_log)
        try:
            yield self
        finally:
            self._waiting.put(None)
            before = None
            with trio.CancelScope(shield=True):
                while thread.is_alive() and before != (before := self._written):
                    await in_thread(thread.join, _STALL_SECONDS)
            # If it is the log's reader that has stalled, one more line would hold up the exit.
            if not thread.is_alive() or select.select([], [STDERR], [], 0)[1]:
                divert_lines(None)
            if thread.is_alive():
                log.warning("the last lines were not forwarded, as nothing reads them")

    def _write_waiting(self) -> None:
        for fd, size, texts in iter(self._waiting.get, None):
            rest = memoryview("".join(texts).encode(errors="backslashreplace"))
            while rest and self._open[fd]:
                try:
                    self._written += (count := os.write(fd, rest[:MAX_LINE]))
                    rest = rest[count:]
                except BlockingIOError:  # Whoever shares the descriptor has made it non-blocking.
                    select.select([], [fd], [])
                except OSError as error:
                    self._open[fd] = False
                    log.error("no longer forwarding to %s: %s", _NAMES[fd], error.strerror)
            self._taken += size


class ForwardedStream:
    """One stream of one run."""

    def __init__(self, forwarder: Forwarder, fd: int, job: str) -> None:
        self.dropped = 0
        """Lines."""
        self._forwarder, self._fd, self._job = forwarder, fd, job
        self._decoder = codecs.getincrementaldecoder("utf-8")("backslashreplace")
        self._unfinished = ""

    def add(self, data: bytes, *, is_last: bool = False) -> None:
        text = self._unfinished + self._decoder.decode(data, is_last)
        lines, newline, self._unfinished = text.rpartition("\n")
        if self._unfinished and (is_last or len(self._unfinished) > MAX_LINE):
            lines, self._unfinished = text, ""
        if lines or newline:
            fields = {"name": f"{log.name}.{_NAMES[self._fd]}", "levelname": "INFO", "msg": "<>"}
            record = logging.makeLogRecord(fields | {"job": self._job})
            size = len(lines) + _RECORD_BYTES
            if not self._forwarder.add(self._fd, size, _formatted(record, lines)):
                self.dropped += lines.count("\n") + 1


def _formatted(record: logging.LogRecord, lines: str) -> Iterator[str]:
    """Each line in place of the record's message, which is far quicker than a record for each."""
    handlers = logging.getLogger("jobsup").handlers
    formatter = (handlers and handlers[0].formatter) or TextFormatter()
    start, end = formatter.format(record).split(record.msg)
    as_json = isinstance(formatter, JsonFormatter)
    for each in lines.split("\n"):
        line = each.removesuffix("\r")
        shown = json.dumps(line)[1:-1] if as_json else "\t".join(map(printable, line.split("\t")))
        yield f"{start}{shown}{end}\n"
