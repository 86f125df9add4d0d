"""Writing a run directory. A result is committed only after its output is on the disk."""

import itertools
import json
import logging
import os
import shutil
import sqlite3
import sys
from collections.abc import AsyncIterator, Callable, Collection, Iterable
from contextlib import ExitStack, asynccontextmanager, closing, suppress
from pathlib import Path
from typing import Any

import trio

from ..base.database import connect_again, open_database, replace_with_copy, was_left_open
from ..base.files import status_of
from ..errors import InputError, JobsupError, sole_error
from ..job import STDERR, STDOUT, Verdict
from ..runtime.threads import in_thread
from .claim import Claim, open_claim
from .layout import DATABASE, OUTPUT, RESERVE, SCHEMA
from .outputs import OutputFiles, remove_files, sweep_files, sync_files
from .reader import StoreReader
from .record import Record

# Results that follow each other closely share a commit, and so one wait for the disk.
# The more of them there are, the cheaper each is to run again, and the longer the gap.
_SHORTEST_GAP_SECONDS, _LONGEST_GAP_SECONDS = 0.05, 0.25
_GAP_SECONDS_PER_RESULT = 0.002
_MOST_PENDING = 1000
_RESERVE_BYTES = 256 << 10
_RETRY_SECONDS = 0.5
# A writer that wakes after a takeover names a few more output files before it notices.
_SERIALS_LEFT_TO_IT = 1_000_000

log = logging.getLogger("jobsup.store")

_COLUMNS = (*Record._fields, "fingerprint")
_INSERT = f"REPLACE INTO results ({', '.join(_COLUMNS)}) VALUES (:{', :'.join(_COLUMNS)})"
_DELETE = "DELETE FROM results WHERE id = ?"
_FILES = "SELECT stdout_file, stderr_file FROM results WHERE id = ?"

_Pending = tuple[Record, str, Callable[[Record], None] | None]


class StoreWriter:
    """Get one from `open_store`. Every method is for the Trio thread."""

    def __init__(
        self, directory: Path, claim: Claim, resources: ExitStack, persistent: bool
    ) -> None:
        self._persistent = persistent
        self._claim = claim
        self.directory = directory
        path = directory / DATABASE
        crashed = was_left_open(path)
        if claim.silent:
            for each in directory.glob("*.sqlite"):
                replace_with_copy(each)
            for other in claim.silent:
                other.unlink(missing_ok=True)
        self._writing = resources.enter_context(closing(open_database(path, SCHEMA, verify=True)))
        self._writing.execute("PRAGMA synchronous = FULL")
        self._turn = trio.Lock()
        # Look-ups must not wait for a commit, so they have a connection of their own.
        reading = resources.enter_context(closing(connect_again(path)))
        self.committed = StoreReader(directory, reading)
        """What has been committed so far."""
        self.was_empty = self.committed.is_empty()
        free = sweep_files(directory, self.committed.file_names(), crashed=crashed)
        self._serials = itertools.count(free + _SERIALS_LEFT_TO_IT * bool(claim.silent))
        self._pending: list[_Pending] = []
        self._work = trio.Event()
        self._taken = trio.Event()
        self._closing = False
        self._gap = trio.CancelScope()
        self._has_reserve = False
        self._keep_reserve()
        resources.callback(self.free_reserve)

    def new_output(self) -> OutputFiles:
        """Its `write` raises OSError, which `cannot_write` puts into words."""
        return OutputFiles(self.directory, next(self._serials))

    def add(
        self,
        record: Record,
        output: OutputFiles | None = None,
        *,
        fingerprint: str = "",
        then: Callable[[Record], None] | None = None,
    ) -> None:
        """Record a result, in place of any with its id. `then` is called once it is safe."""
        if output is not None:
            names = output.names
            record = record._replace(stdout_file=names.get(STDOUT), stderr_file=names.get(STDERR))
        self._pending.append((record, fingerprint, then))
        self._work.set()

    async def remove(self, ids: Collection[str]) -> None:
        """Forget committed results, and their output."""
        try:
            async with self._turn:
                await in_thread(self._remove, list(ids))
        except (OSError, sqlite3.Error) as error:
            raise self.cannot_write(error) from None

    def _remove(self, ids: list[str]) -> None:
        self._check_in_place()
        remove_files(self.directory, self._replace(ids, _DELETE, zip(ids)))

    def _replace(self, ids: list[str], statement: str, rows: Iterable[Any]) -> set[str | None]:
        """Commit a change. Returns the output files that those results had before it."""
        self._writing.execute("BEGIN")
        with self._writing:
            files = {n for id in ids for row in self._writing.execute(_FILES, (id,)) for n in row}
            self._writing.executemany(statement, rows)
        self._check_in_place()
        return files

    def _check_in_place(self) -> None:
        self._claim.renew()
        if not self._writing.is_in_place():
            raise JobsupError(
                f"cannot keep results in {self.directory}: while jobsup was using it, "
                f"{DATABASE} or its log was removed or replaced; run again"
            )

    async def wait_for_room(self) -> None:
        """Hold a producer back while the disk is behind."""
        while len(self._pending) >= _MOST_PENDING:
            await self._taken.wait()

    def cannot_write(self, error: Exception) -> JobsupError:
        try:
            self._check_in_place()
        except JobsupError as gone:
            return gone
        except OSError:
            pass  # The disk has failed once more.
        if isinstance(error, FileNotFoundError):
            return JobsupError(f"{error.filename} was removed while jobsup was using it; resume")
        reason = getattr(error, "strerror", None) or error
        return JobsupError(
            f"cannot write to {self.directory}: {reason}; "
            "the results so far are safe: free some space, then resume"
        )

    async def _commit_until_closed(self) -> None:
        with trio.CancelScope(shield=True):
            while self._pending or not self._closing:
                await self._work.wait()
                pending, self._pending = self._pending, []
                self._taken.set()
                self._work, self._taken = trio.Event(), trio.Event()
                await self._commit_or_wait(pending)
                for record, _, then in pending:
                    if then is not None:
                        then(record)
                if not self._closing:
                    gap = max(_SHORTEST_GAP_SECONDS, _GAP_SECONDS_PER_RESULT * len(pending))
                    with trio.move_on_after(min(gap, _LONGEST_GAP_SECONDS)) as self._gap:
                        await trio.sleep_forever()

    def free_reserve(self) -> bool:
        """Give up the space that is held back for a full disk. False if there was none."""
        held, self._has_reserve = self._has_reserve, False
        if held:
            with suppress(OSError):
                (self.directory / RESERVE).unlink()
        return held

    def _keep_reserve(self) -> None:
        if self._persistent and not self._has_reserve:
            with suppress(OSError):
                if shutil.disk_usage(self.directory).free > 2 * _RESERVE_BYTES:
                    self._has_reserve = True
                    (self.directory / RESERVE).write_bytes(os.urandom(_RESERVE_BYTES))

    async def _commit_or_wait(self, pending: list[_Pending]) -> None:
        for failures in itertools.count():
            try:
                async with self._turn:
                    await in_thread(self._commit, pending)
                return
            except (OSError, sqlite3.Error) as error:
                if self.free_reserve():
                    continue
                if not self._persistent or self._closing:
                    raise self.cannot_write(error) from None
                if not _drop_largest_output(self.directory, pending, error):
                    if failures < 2:
                        log.error("results wait for room in %s: %s", self.directory, error)
                    await trio.sleep(_RETRY_SECONDS)

    def _commit(self, pending: list[_Pending]) -> None:
        records = [record for record, _, _ in pending]
        files = [name for each in records for name in (each.stdout_file, each.stderr_file) if name]
        self._check_in_place()
        sync_files(self.directory, files)
        rows = [
            record._asdict()
            | {"argv": json.dumps(record.argv), "fingerprint": fingerprint}
            | {"extracted": json.dumps(record.extracted) if record.extracted else None}
            | {"limits": json.dumps(record.limits) if record.limits else None}
            for record, fingerprint, _ in pending
        ]
        before = self._replace([record.id for record in records], _INSERT, rows)
        # A commit that is tried again may have got through, and then replaces its own results.
        remove_files(self.directory, before.difference(files))
        self._keep_reserve()

    def _close(self) -> None:
        self._closing = True
        self._work.set()
        self._gap.cancel()


def _drop_largest_output(directory: Path, pending: list[_Pending], error: Exception) -> bool:
    """Give up one job's output, if that can be what holds up the commit.

    It is so when output could not be synced, since Linux then drops it and a second sync succeeds.
    When the database has no room, it is so only of large output. Small output waits with the rest.
    """

    def size(index: int) -> int:
        record, total = pending[index][0], 0
        for name in filter(None, (record.stdout_file, record.stderr_file)):
            try:
                total += 1 + (directory / name).stat().st_size
            except OSError:
                return sys.maxsize
        return total

    least = _RESERVE_BYTES if isinstance(error, sqlite3.Error) else 1
    if not pending or size(index := max(range(len(pending)), key=size)) < least:
        return False
    record, fingerprint, then = pending[index]
    remove_files(directory, (record.stdout_file, record.stderr_file))
    detail = f"its output could not be stored: {getattr(error, 'strerror', None) or error}"
    lost = record._replace(verdict=Verdict.LOST, detail=detail, stdout_file=None, stderr_file=None)
    pending[index] = lost._replace(exit_code=None), fingerprint, then
    return True


def _make_directory(directory: Path) -> None:
    try:
        directory.mkdir(0o700, parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"{directory} is not a directory; choose another path") from None
    except OSError as error:
        raise InputError(f"cannot create {directory}: {error.strerror}") from None
    if status_of(directory / OUTPUT) and not status_of(directory / DATABASE):
        raise InputError(f"{directory / OUTPUT} is in the way; choose another directory")


@asynccontextmanager
async def open_store(directory: Path, *, persistent: bool = False) -> AsyncIterator[StoreWriter]:
    """Create or reopen a run directory, as its only writer.

    Leaving the block commits what was added, even when cancelled. A commit that fails cancels
    the block and raises JobsupError, unless the store is `persistent`: that holds some space back
    for such a time, and then waits for more.
    """
    await in_thread(_make_directory, directory)
    try:
        async with open_claim(directory) as claim:
            with ExitStack() as resources:
                try:
                    store = await in_thread(StoreWriter, directory, claim, resources, persistent)
                except sqlite3.Error as failure:
                    raise JobsupError(f"cannot open {directory / DATABASE}: {failure}") from None
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(store._commit_until_closed)
                    try:
                        yield store
                    finally:
                        store._close()
                store._check_in_place()
    except BaseExceptionGroup as group:
        # Our nurseries are no business of the caller's.
        error = sole_error(group)
        raise error from error.__cause__
