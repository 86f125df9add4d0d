"""A compile server's reports to its scheduler."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Iterator
from contextlib import contextmanager

import trio

from ...transport.tcp import connect
from .address import Address, format_address
from .scheduler_wire import Request, Word, encode_request

log = logging.getLogger("jobsup.dms")

_REPORT_SECONDS = 2
# A client that was sent here and never came leaves load behind. FREE clears it.
_HEARTBEATS_PER_FREE = 5


class Registration:
    """Counts the server's jobs. Reports go one at a time, and no compilation waits for one."""

    def __init__(self, own: Address, heartbeat_seconds: float) -> None:
        self._own = own
        self._heartbeat_seconds = heartbeat_seconds
        self._load = 0
        self._unreported = 0
        self._job_ended = trio.Event()
        self._reachable: bool | None = None

    @contextmanager
    def job(self) -> Iterator[None]:
        self._load += 1
        try:
            yield
        finally:
            self._load -= 1
            self._unreported += 1
            self._job_ended.set()

    async def keep_up(self, scheduler: Address) -> None:
        """Repeat HORE, which is how a restarted scheduler learns of us. On cancel, send UNME."""
        try:
            for beat in itertools.count(1):
                await self._report(scheduler, Word.HORE)
                if beat % _HEARTBEATS_PER_FREE == 0 and not self._load:
                    await self._report(scheduler, Word.FREE)
                await self._report_jobs(scheduler, trio.current_time() + self._heartbeat_seconds)
        finally:
            with trio.CancelScope(shield=True):
                await self._report(scheduler, Word.UNME)

    async def _report_jobs(self, scheduler: Address, until: float) -> None:
        while trio.current_time() < until:
            if not self._unreported:
                self._job_ended = trio.Event()
                with trio.move_on_at(until):
                    await self._job_ended.wait()
            elif self._reachable:
                self._unreported -= 1
                await self._report(scheduler, Word.JODO)
            else:
                self._unreported = 0

    async def _report(self, scheduler: Address, word: Word) -> None:
        host, port = self._own
        try:
            with trio.fail_after(_REPORT_SECONDS):
                async with await connect(scheduler, host) as stream:
                    await stream.send_all(encode_request(Request(word, self._load, port)))
                    await stream.send_eof()
                    # It closes once it has acted, so the next report cannot overtake this one.
                    await stream.receive_some(1)
        except (OSError, ValueError, trio.BrokenResourceError, trio.TooSlowError) as error:
            # Under `serve all`, the scheduler stops when we do.
            if self._reachable is not False and word is not Word.UNME:
                cause = str(error) or "no answer"
                log.warning(
                    "cannot reach the scheduler at %s: %s", format_address(scheduler), cause
                )
            self._reachable = False
        else:
            if not self._reachable and word is Word.HORE:
                log.info("registered with the scheduler at %s", format_address(scheduler))
                self._reachable = True
