"""Which results of a run directory still stand for a batch's jobs."""

import os
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ...job import NO_RESULT, Verdict
from ...process.verdict import verdict_of_exit
from ...store.record import Earlier
from ...workflow.retrying import Retrying
from . import log
from .config import BatchConfig
from .identity import Identity, fingerprint, named_files, stamp_files, stamps_after_run
from .input.stamps import UNKNOWN, file_stamp
from .jobs import BatchInput, BatchJob
from .naming import Naming

_FROM_OUTSIDE = (1, 2, 15)  # SIGHUP, SIGINT and SIGTERM
_MOST_NOTICES = 5
# File systems round times, and one on the network has a clock of its own.
_CLOCK_SLACK_SECONDS = 2


class EarlierResults:
    """`earlier` looks an id up in the run directory. It is None if there is nothing to find."""

    def __init__(
        self,
        config: BatchConfig,
        source: BatchInput[Any],
        earlier: Callable[[str], Earlier | None] | None,
    ) -> None:
        self._config = config
        self._earlier = earlier
        self._retrying = Retrying(tuple(config.retry_on))
        self._inherited = source.inherited
        self._awaited = source.awaited
        self._naming = Naming(source.named)
        self._here = os.getcwd()
        self._reused: dict[str, int] = {}  # an awaited id -> its result's place in the store
        self._notices: Counter[str] = Counter()

    async def look_up(self, item: BatchJob) -> None:
        """Settle the job's id, and find the result that the same job has."""
        if self._config.out is not None:
            item.fingerprint = fingerprint(item)
        if self._inherited is not None:
            await self._inherited.stdin.open()
        difference = ""
        for item.id in self._naming.proposals(item):  # noqa: B020
            found = same = self._earlier(item.id) if self._earlier else None
            if found is not None and (other := await self._difference(item, found)) is not None:
                difference = difference or other
                if not item.named:
                    continue  # An id that the run directory holds for another job stays that job's.
                same = None
            if item.named or self._naming.claim(item.id):
                item.stored, item.earlier = same, found.verdict if found else None
                break
        if difference and item.stored is None:
            self._notice(item, "is not the job that ran before", difference)

    def standing(self, item: BatchJob) -> Verdict | None:
        """The verdict to reuse. Ask once the jobs that it comes after have ended ok."""
        stored, item.stored = item.stored, None
        if stored is None or stored.verdict in NO_RESULT:
            return None
        was = Identity.decode(stored.fingerprint)
        item.made = was.made
        if reason := item.why_outdated() or self._outdated(item, stored, was):
            self._notice(item, "runs again", reason)
            item.earlier = None  # Not even a cancellation may leave that result in place.
            return None
        if self._config.retry_failed and self._retrying.covers(stored.verdict, stored.outcome):
            item.retried = stored
            return None
        if changed := self._changed_file(item, stored, was):
            changed += " (while the job ran)" * (was.files.get(changed) == UNKNOWN)
            if self._config.rerun_changed:
                self._notice(item, "runs again", f"{changed} has changed")
                return None
            advice = "--rerun-changed runs it again"
            self._notice(item, "keeps its result, but a file has changed", f"{changed}; {advice}")
        if was.directory is None and not self._notices["version"]:
            self._notices["version"] = 1
            log.info(
                "reusing results of an older jobsup, which kept no directory or stdin to check"
            )
        if item.id in self._awaited:
            self._reused[item.id] = stored.order
        return stored.verdict

    def note_inputs(self, item: BatchJob) -> None:
        """Call it before the job starts, and as late as can be."""
        if self._config.out is not None:
            item.stdin_stamp, item.files_before = self._stdin_file(item), stamp_files(item)

    def identity(self, item: BatchJob, verdict: Verdict) -> str:
        """To store with the result of a job that has just ended."""
        stdin, descriptors = item.stdin_stamp, ""
        if self._inherited is not None:
            stdin, descriptors = self._inherited.stdin.stamp(), self._inherited.stamp
        files, made = ({}, []) if verdict in NO_RESULT else stamps_after_run(item)
        directory = self._directory(item)
        return Identity(item.fingerprint, directory, stdin, descriptors, files, made).encode()

    def sum_up(self) -> None:
        for what, count in self._notices.items():
            if count > _MOST_NOTICES:
                log.warning("and so on: each of %d more jobs %s", count - _MOST_NOTICES, what)

    def _directory(self, item: BatchJob) -> str:
        return os.path.realpath(item.job.cwd) if item.job.cwd else self._here

    def _stdin_file(self, item: BatchJob) -> str:
        if item.job.stdin is None:
            return ""
        stamp = file_stamp(os.path.join(item.job.cwd or "", item.job.stdin))
        return "missing" if stamp is None else stamp

    async def _difference(self, item: BatchJob, stored: Earlier) -> str | None:
        """None if the result is of this job. Otherwise, what to say if the command is the same."""
        was = Identity.decode(stored.fingerprint)
        if was.fingerprint != item.fingerprint:
            return ""
        if was.directory is None or stored.verdict in NO_RESULT:
            return None
        if was.directory != self._directory(item):
            return f"that one ran in {was.directory}"
        if self._inherited is not None:
            if was.descriptors != self._inherited.stamp:
                return "that one was given other open files"
            if not await self._inherited.stdin.matches(was.stdin):
                return "that one had another stdin"
        return None

    def _outdated(self, item: BatchJob, stored: Earlier, was: Identity) -> str:
        for other in item.after:
            # The order tells of a run that was stopped between the two.
            if self._reused.get(other, stored.order) >= stored.order:
                return f"it comes after {other}, which has run since"
        if stored.verdict is Verdict.SIGNALLED and stored.signal in _FROM_OUTSIDE:
            return "it died of a signal such as a shutdown sends"
        exited = stored.verdict in (Verdict.OK, Verdict.FAILED)
        if exited and verdict_of_exit(stored.exit_code, item.job.limits) is not stored.verdict:
            return f"--ok-exit has changed for its exit code, {stored.exit_code}"
        if was.directory is not None:
            if UNKNOWN in (was.stdin, was.descriptors):
                return "it reads a pipe, which may hold something else now; save that in a file"
            if self._inherited is None and was.stdin != self._stdin_file(item):
                return "its stdin has changed"
        return ""

    def _changed_file(self, item: BatchJob, stored: Earlier, was: Identity) -> str | None:
        if was.directory is not None:
            now = stamp_files(item)
            changed = (
                name for name in {**was.files, **now} if was.files.get(name) != now.get(name)
            )
            return next(changed, None)
        for name, path in named_files(item).items() if stored.ended_at else ():
            with suppress(OSError, ValueError):
                age = os.path.getmtime(path) - (stored.ended_at or 0)
                if age > _CLOCK_SLACK_SECONDS and os.path.isfile(path):
                    return name
        return None

    def _notice(self, item: BatchJob, what: str, why: str) -> None:
        self._notices[what] += 1
        if self._notices[what] <= _MOST_NOTICES:
            log.warning("job %s %s: %s", item.id, what, why)
