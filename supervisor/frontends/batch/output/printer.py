"""What a batch prints for its jobs: whole or line by line, tagged, in order, or as JSON."""

import os
from collections.abc import Iterable, Iterator

from ....base.text import printable
from ....job import STDERR, STDOUT, Verdict
from ....store.record import Record
from ....workflow.workflow import Output
from ..config import BatchConfig
from ..jobs import BatchJob
from .spool import Overflow, Spool
from .writer import StreamWriter

# With --line-buffer, a longer line is printed in pieces.
MAX_LINE_BYTES = 1 << 20
# How much may wait in memory, before the rest waits on the disk.
_MOST_EARLY_JOBS = 64
_MOST_LIVE_PIECES = 8
_TAGGED_PIECE = 1 << 20


def _tagged(chunks: Iterable[bytes], tag: str, *, bare: bool) -> Iterator[bytes]:
    """With `bare`, a CR begins a line too, and a last line that has no end is given none."""
    prefix = os.fsencode(tag) + b"\t"
    step = max(1, _TAGGED_PIECE // len(prefix))
    ends = (b"\n", b"\r") if bare else (b"\n",)
    lead = prefix
    for chunk in chunks:
        for start in range(0, len(chunk), step):
            piece = chunk[start : start + step]
            lines = piece[:-1].split(b"\n")
            if bare:
                lines = [line.replace(b"\r", b"\r" + prefix) for line in lines]
            yield lead + (b"\n" + prefix).join(lines) + piece[-1:]
            lead = prefix if piece.endswith(ends) else b""
    if not (lead or bare):
        yield b"\n"


class Printer:
    def __init__(self, config: BatchConfig, writer: StreamWriter) -> None:
        self._config = config
        self._writer = writer
        self.overflow = Overflow()
        # With --json, stdout is taken. Output that is kept nowhere else goes to stderr.
        shown = not (config.json and config.out)
        self._fds = {STDOUT: STDERR if config.json else STDOUT, STDERR: STDERR}
        self.live = config.line_buffer
        self.is_direct = False
        """Whether live output is printed without waiting for the end of a line."""
        self.quiet = False
        """Whether to print nothing for a job but its JSON line."""
        self._whole = shown and not self.live
        self._unremarked = {Verdict.OK, Verdict.CANCELLED}
        if config.bare:
            self._unremarked |= {Verdict.FAILED, Verdict.SIGNALLED}
        self._unfinished: dict[tuple[int, int], bytearray] = {}
        self._late: Spool | None = None  # live lines, while the reader is behind
        self._next = 1
        self._early: dict[int, tuple[BatchJob, Record, Output | None] | None] = {}

    def expect_lone_job(self) -> None:
        """Its output can mix with no other's, unless with that of an attempt that failed."""
        if self._whole and not self._config.retries:
            self.live, self._whole = True, False
        self.is_direct = self.live and not (self._config.tag or self._config.line_buffer)

    def print_lines(self, item: BatchJob, stream: int, data: bytes) -> None:
        """Print the lines of a running job that are now complete."""
        if self.is_direct:
            self._print_live(item, stream, data)
            return
        pending = self._unfinished.setdefault((item.number, stream), bytearray())
        whole = data.rfind(b"\n") + 1
        if not whole and len(pending) + len(data) > MAX_LINE_BYTES:
            whole = len(data)
        if whole:
            self._print_live(item, stream, bytes(pending) + data[:whole])
            pending.clear()
        pending += data[whole:]

    def end_lines(self, item: BatchJob) -> None:
        for stream in (STDOUT, STDERR):
            if rest := self._unfinished.pop((item.number, stream), None):
                self._print_live(item, stream, bytes(rest))

    def finished(self, item: BatchJob, output: Output | None, record: Record) -> None:
        if not self._config.keep_order:
            self._print(item, record, output)
            return
        self._early[item.number] = item, record, output
        if isinstance(output, Spool) and len(self._early) > _MOST_EARLY_JOBS:
            output.leave_memory()
        self._advance()

    def passed_over(self, item: BatchJob) -> None:
        """This job prints nothing, so later ones need not wait for it."""
        if self._config.keep_order:
            self._early[item.number] = None
            self._advance()

    def flush(self) -> None:
        """Print what still waits for a job that will now never end."""
        self._send_late()
        for number in sorted(self._early):
            if held := self._early.pop(number):
                self._print(*held)

    def _advance(self) -> None:
        while self._next in self._early:
            if held := self._early.pop(self._next):
                self._print(*held)
            self._next += 1

    def _print(self, item: BatchJob, record: Record, output: Output | None) -> None:
        self._send_late()
        is_dropped = self._config.bare and record.verdict is Verdict.CANCELLED
        if output is not None and self._whole and not (self.quiet or is_dropped):
            for stream in (STDOUT, STDERR):
                chunks = self._with_tag(item.tag, stream, output.chunks(stream))
                self._writer.write(self._fds[stream], chunks)
        if self._config.json:
            self._writer.write(STDOUT, [record.json_line()])
        elif record.verdict not in self._unremarked and not self.quiet:
            cause = record.cause()
            self._writer.say(f"jobsup: job {record.id}: {record.verdict}{cause and f' ({cause})'}")
        item.printed(record)

    def _print_live(self, item: BatchJob, stream: int, data: bytes) -> None:
        pieces = self._with_tag(item.tag, stream, [data])
        if self._late is None and self._writer.backlog < _MOST_LIVE_PIECES:
            self._writer.write(self._fds[stream], pieces)
            return
        if self._late is None:
            self._late = Spool(self.overflow)
            self._writer.after_writing(self._send_late)
        for piece in pieces:
            self._late.write(self._fds[stream], piece)

    def _send_late(self) -> None:
        late, self._late = self._late, None
        if late is not None:
            for fd in (STDOUT, STDERR):
                self._writer.write(fd, late.chunks(fd))

    def _with_tag(self, tag: str, stream: int, chunks: Iterable[bytes]) -> Iterable[bytes]:
        if not self._config.tag:
            return chunks
        if self._fds[stream] in self._writer.terminals and not self._config.bare:
            tag = printable(tag)
        return _tagged(chunks, tag, bare=self._config.bare)
