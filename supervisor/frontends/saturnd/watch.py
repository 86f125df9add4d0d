"""The crontab in force: the last version of the file that had no mistake."""

import sqlite3
from pathlib import Path

import trio

from ...errors import InputError, JobsupError
from ...runtime.threads import in_thread
from .config import SaturndConfig, log
from .crontab import CrontabEntry, parse_crontab, read_crontab
from .schedule import ScheduledTask
from .store import Store

# An editor empties or moves a file before it writes it, and half a command must never run.
_SETTLE_SECONDS = 0.1
_SETTLE_TRIES = 10


class WatchedCrontab:
    """Keeps its entries in `scheduled`. The caller holds the store's lock."""

    def __init__(
        self, config: SaturndConfig, store: Store, scheduled: dict[int, ScheduledTask]
    ) -> None:
        self.entries: dict[int, CrontabEntry] = {}
        self.problem: str | None = None
        """Why the file as it stands is not in force."""
        self._path = config.crontab and config.crontab.absolute()
        self._has_hook = bool(config.on_failure)
        self._store = store
        self._scheduled = scheduled
        self._seen: bytes | str | None = None

    async def open(self, minute: int) -> None:
        """A mistake stops the start only if this file has never been good."""
        path = self._path
        try:
            try:
                self._seen = self._read(path) if path else b""
                await self._adopt(self._seen, minute)
            except InputError as error:
                good = await in_thread(self._store.last_good_crontab, path) if path else None
                if good is None:
                    raise
                await self._adopt(good, minute)
                self._refuse(error)
        except sqlite3.Error as error:
            raise JobsupError(f"cannot store the crontab's entries: {error}") from None

    async def refresh(self, minute: int) -> None:
        """Take up an edit. New entries count as served in `minute`."""
        if self._path is None or (found := self._read(self._path)) == self._seen:
            return
        for _ in range(_SETTLE_TRIES):
            await trio.sleep(_SETTLE_SECONDS)
            before, found = found, self._read(self._path)
            if found == before:
                break
        else:
            return
        self._seen = found
        try:
            # Whoever asked may leave, and the store and the entries must change together.
            with trio.CancelScope(shield=True):
                await self._adopt(found, minute)
        except InputError as error:
            self._refuse(error)
        except sqlite3.Error as error:
            self._seen = None
            self._refuse(f"cannot store the entries of {self._path}: {error}")

    @staticmethod
    def _read(path: Path) -> bytes | str:
        """The file, or why it cannot be read. Not in a thread, as that would add wake-ups."""
        try:
            return read_crontab(path, again_later=True)
        except InputError as error:
            return str(error)

    def _refuse(self, problem: object) -> None:
        self.problem = f"{problem}; the last good crontab stays in force"
        log.error("%s", self.problem)

    async def _adopt(self, content: bytes | str, minute: int) -> None:
        if isinstance(content, str):
            raise InputError(content)
        crontab = await in_thread(parse_crontab, str(self._path), content, self._has_hook)
        adopt = self._store.adopt_crontab
        adopted = await in_thread(adopt, self._path, content, crontab.entries, minute)
        before = {id: self._scheduled.pop(id) for id in self.entries}
        self.entries, self.problem = {}, None
        for entry, (id, served) in zip(crontab.entries, adopted, strict=True):
            if id in before and before[id].timing == entry.expression:
                served = before[id].served  # A full disk may have kept it from the store.
            self.entries[id] = entry
            self._scheduled[id] = ScheduledTask(entry.expression, served, entry.zone)
        if self._path:
            log.info("read %s; entries: %d", self._path, len(self.entries))
        for notice in crontab.notices:
            log.warning("%s", notice)
