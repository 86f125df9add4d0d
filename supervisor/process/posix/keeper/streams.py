"""The descriptors that a keeper holds for its running job: its output, its stdin, its sandbox."""

import os
import select
import sys

assert sys.platform != "win32"

from .channel import Channel
from .feed import Feed
from .sandbox import JobSandbox

_CHUNK = 1 << 16


class Streams:
    """It adds them to the keeper's `poll`, and `close` takes them out again for the next job."""

    def __init__(self, poll: "select.poll", channel: Channel) -> None:
        self.room = 0
        """How many more bytes the job may print. Negative once it has passed its limit."""
        self.failure = ""
        """Why the job did not get all of its stdin."""
        self._poll = poll
        self._channel = channel
        self._pipes: dict[int, int] = {}  # read end -> the job's descriptor number
        self._opened: list[int] = []
        self._guards: dict[int, JobSandbox] = {}  # by listener
        self._feed: Feed | None = None
        self._feed_fd = -1  # the one that is polled for the feed

    def add_output(self, number: int) -> int:
        """Return the end that is to become the job's descriptor `number`."""
        # We keep the write end open: an end-of-file would only be one more wake-up.
        read_end, write_end = ends = os.pipe()
        self._opened += ends
        self._pipes[read_end] = number
        self._poll.register(read_end, select.POLLIN)
        return write_end

    def add_feed(self, source: int, record: int, *, keeps: bool) -> int:
        """Take over the two descriptors, and return the one that is to become the job's stdin."""
        self._opened += source, record
        self._feed = Feed(source, record, keeps=keeps)
        self._opened.append(self._feed.job_end)
        self._poll_for_feed(self._feed.awaited)
        return self._feed.job_end

    def add_guard(self, listener: int, sandbox: JobSandbox) -> None:
        self._opened.append(listener)
        self._guards[listener] = sandbox
        self._poll.register(listener, select.POLLIN)

    def serve(self, fd: int, event: int) -> bool:
        """False if the descriptor is not one of these."""
        if fd in self._pipes:
            self._relay(fd)
        elif fd in self._guards:
            if event & select.POLLIN:
                self._guards[fd].answer()
        elif fd == self._feed_fd:
            self._step_feed(finish=False)
        else:
            return False
        return True

    def finish(self) -> None:
        """Pass on what the dead tree has left in its pipes."""
        while self.room >= 0 and (
            ready := [fd for fd, _ in self._poll.poll(0) if fd in self._pipes]
        ):
            for fd in ready:
                self._relay(fd)
        if self._feed:
            self._step_feed(finish=True)

    def close(self) -> None:
        for fd in (*self._pipes, *self._guards):
            self._poll.unregister(fd)
        self._pipes.clear()
        self._guards.clear()
        if self._feed:
            self._poll_for_feed(None)
            self._feed.close()
            self._feed, self.failure = None, ""
        while self._opened:
            os.close(self._opened.pop())

    def _relay(self, fd: int) -> None:
        if self.room >= 0:
            chunk = os.read(fd, _CHUNK)
            self._channel.send(self._pipes[fd], chunk[: self.room])
            self.room -= len(chunk)

    def _step_feed(self, *, finish: bool) -> None:
        assert self._feed is not None
        try:
            (self._feed.finish if finish else self._feed.advance)()
            self._poll_for_feed(self._feed.awaited)
        except OSError as error:
            # Its pipe stays open, since the job would take a close for the end of its input.
            self._poll_for_feed(None)
            self.failure = f"cannot read stdin, or keep a copy of it in TMPDIR: {error.strerror}"

    def _poll_for_feed(self, awaited: tuple[int, int] | None) -> None:
        if self._feed_fd >= 0:
            self._poll.unregister(self._feed_fd)
        self._feed_fd = awaited[0] if awaited else -1
        if awaited:
            self._poll.register(*awaited)
