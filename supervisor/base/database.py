"""Opening stored state: SQLite in WAL mode, marked with its kind and its format version.

A database is a file and a write-ahead log beside it, which holds its latest commits. One process
writes the two, and its caller sees to that. Nothing is shared with readers through memory or locks,
which a network file system cannot do: a reader copies both, and lets SQLite recover the copy as it
would after a crash.
"""

import errno
import os
import shutil
import sqlite3
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePath

from ..errors import InputError, JobsupError
from .files import LOCKED_FILES, atomic_write, status_of

# The log's header changes each time that the log starts again from its beginning.
_LOG_HEADER_BYTES = 32
_COPY_TRIES = 50
_LOCAL_KINDS = ("apfs", "btrfs", "ext3", "ext4", "f2fs", "hfs", "overlay", "tmpfs", "xfs", "zfs")


@dataclass(frozen=True)
class Schema:
    name: str
    """What such a file holds, for messages: "saturnd state"."""
    application_id: int
    migrations: Sequence[str]
    """Script N takes a file from version N to N + 1. A released script never changes."""


class Database(sqlite3.Connection):
    """The writer's connection. Get one from `open_database`."""

    _inodes: Sequence[int | None] = ()
    _locked: frozenset[tuple[int, int]] = frozenset()

    def _remember_files(self, path: Path) -> None:
        self.execute("SELECT 1 FROM sqlite_master").fetchall()  # The first read makes the log.
        self._path = path.absolute()
        self._inodes = self._present_inodes()
        statuses = map(status_of, (path, Path(f"{path}-shm")))
        self._locked = frozenset((each.st_dev, each.st_ino) for each in statuses if each)
        LOCKED_FILES.update(self._locked)

    def _present_inodes(self) -> list[int | None]:
        statuses = map(status_of, (self._path, _log_of(self._path)))
        return [each.st_ino if each else None for each in statuses]

    def is_in_place(self) -> bool:
        """Ask after a commit. One to a file that has lost its name succeeds, and keeps nothing."""
        return self._present_inodes() == self._inodes

    def close(self) -> None:
        super().close()
        LOCKED_FILES.difference_update(self._locked)


def open_database(path: Path, schema: Schema, *, verify: bool = False) -> Database:
    """Open, create or upgrade a file, in autocommit mode, for use by one thread at a time.

    A file that is damaged, foreign or newer is refused untouched. `verify` looks for damage on
    every page, not only in the header and the schema.
    """
    with _explaining(path):
        if not status_of(path):
            _create(path, schema)
        # No one else writes it, so it needs no copy.
        with closing(_recover(path)) as probe:
            version = _check(probe, path, schema, verify)
        if not _size(_log_of(path)):
            # An outside reader may have left ones that only its own user can write.
            _remove_side_files(path)
        connection = connect_again(path)
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            _upgrade(connection, schema, version)
            connection._remember_files(path)
        except BaseException:
            connection.close()
            raise
        return connection


def _is_on_a_local_disk(path: Path) -> bool:
    import psutil

    real = path.resolve()
    with suppress(OSError, ValueError):
        mounts = [m for m in psutil.disk_partitions(all=True) if real.is_relative_to(m.mountpoint)]
        return max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype in _LOCAL_KINDS
    return False


def connect_again(path: Path) -> Database:
    """A further connection to a file that this process has from `open_database`."""
    # On a local disk, the sqlite3 program may read along through a shared index of the log.
    # Elsewhere that index stays in our own memory, which keeps other programs out of the file.
    shares_index = sys.platform == "win32" or _is_on_a_local_disk(path)
    connection = _connect(path, "mode=rw" if shares_index else "mode=rw&vfs=unix-excl")
    # On macOS a plain sync stops at the drive's cache.
    connection.execute("PRAGMA fullfsync = ON")
    return connection


def _create(path: Path, schema: Schema) -> None:
    """Whole or not at all, so that an empty file is always a damaged one."""
    if _size(_log_of(path)):
        raise InputError(f"{path} is missing; restore it, or move {_log_of(path)} away")
    with _new_file(path, 0o600) as blank:
        _upgrade(blank, schema, 0)


@contextmanager
def _new_file(path: Path, mode: int) -> Iterator[Database]:
    """An empty database, which takes the place of `path` when the block ends."""
    with (
        atomic_write(path, mode=mode, durable=True) as draft,
        closing(_connect(Path(draft.name), "mode=rw")) as connection,
    ):
        connection.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
        yield connection


def replace_with_copy(path: Path) -> None:
    """Leave any process that has the file open with one that no longer has a name."""
    with _explaining(path):
        with _snapshot(path) as old, _new_file(path, path.stat().st_mode & 0o777) as new:
            old.backup(new)
        _remove_side_files(path)


def _remove_side_files(path: Path) -> None:
    for ending in ("wal", "shm"):
        Path(f"{path}-{ending}").unlink(missing_ok=True)


def was_left_open(path: Path) -> bool:
    """Whether its last writer is still there, or died."""
    return bool(status_of(_log_of(path)))


@contextmanager
def read_database(path: Path, schema: Schema) -> Iterator[sqlite3.Connection]:
    """What is committed now, in whichever format it has. Nothing there is written or locked.

    SQLite's own readers write side files, and may remove the log of a writer on another host.
    """
    with ExitStack() as stack:
        with _explaining(path):
            connection = stack.enter_context(_snapshot(path))
            _check(connection, path, schema, verify=False)
        yield connection


def _recover(path: Path) -> Database:
    """Read a file that nobody is writing, and leave it as it is.

    In exclusive mode SQLite indexes the log in its own memory, and not in a further file.
    """
    without_locks = "win32-none" if sys.platform == "win32" else "unix-none"
    options = f"mode=ro&vfs={without_locks}" if _size(_log_of(path)) else "immutable=1"
    # SQLite would take an empty file for a new one, and delete its log.
    connection = _connect(path, options if _size(path) else "immutable=1")
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    return connection


@contextmanager
def _snapshot(path: Path) -> Iterator[Database]:
    with _private_copy(path) as copy, closing(_recover(copy)) as connection:
        connection.execute("PRAGMA user_version")  # From here on it has both files open.
        shutil.rmtree(copy.parent, ignore_errors=True)  # So a reader that is killed leaves nothing.
        yield connection


@contextmanager
def _private_copy(path: Path) -> Iterator[Path]:
    """People look at a run when the disk is full, and the temporary directory is often on it."""
    for place in (None, *filter(os.path.isdir, ("/var/tmp", "/dev/shm"))):
        with ExitStack() as stack:
            try:
                folder = stack.enter_context(tempfile.TemporaryDirectory("", "jobsup-", place))
            except OSError:
                continue
            copy = Path(folder, path.name)
            try:
                if not any(_copy_whole(path, copy) for _ in range(_COPY_TRIES)):
                    raise OSError(errno.EBUSY, "it changes too fast to be read")
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    continue
                raise
            yield copy
            return
    raise JobsupError(f"cannot read {path}: there is no room for a copy of it; set TMPDIR")


def _copy_whole(path: Path, copy: Path) -> bool:
    """False if a writer has spoiled the copy.

    A page that changes in the file while we copy it is also in the log, which is copied afterwards.
    That holds until the log starts again or is removed.
    """
    header, changed = _log_header(path), path.stat().st_mtime_ns
    _copy_file(path, copy)
    if not header:
        _log_of(copy).unlink(missing_ok=True)
        return path.stat().st_mtime_ns == changed and not _log_header(path)
    try:
        _copy_file(_log_of(path), _log_of(copy))
    except FileNotFoundError:
        return False
    return header == _log_header(copy) == _log_header(path)


def _log_header(path: Path) -> bytes:
    try:
        with open(_log_of(path), "rb", buffering=0) as file:
            return file.read(_LOG_HEADER_BYTES)
    except FileNotFoundError:
        return b""


def _log_of(path: Path) -> Path:
    return Path(f"{path}-wal")


def _size(path: Path) -> int:
    """A network file system remembers sizes, and asks again only once the file has been read."""
    try:
        with open(path, "rb", buffering=0) as file:
            file.read(1)
            return os.fstat(file.fileno()).st_size
    except FileNotFoundError:
        return 0


def _copy_file(path: Path, copy: Path) -> None:
    """By plain reads, since `shutil.copyfile` can stop at a size that is only remembered."""
    with open(path, "rb", buffering=0) as source, open(copy, "wb") as target:
        shutil.copyfileobj(source, target)


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.OperationalError, OSError) as error:
        raise JobsupError(f"cannot open {path}: {error}") from None
    except sqlite3.DatabaseError as error:
        raise damaged(path, error) from None


def file_uri(path: PurePath) -> str:
    uri = path.as_uri()
    # SQLite takes no host in a URI, so that of a Windows UNC path goes into the path.
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def _connect(path: Path, options: str) -> Database:
    return sqlite3.connect(
        f"{file_uri(path.absolute())}?{options}",
        uri=True,
        factory=Database,
        isolation_level=None,
        check_same_thread=False,
    )


def damaged(path: Path, why: object) -> InputError:
    # SQLite reports a read that fails with EIO as damage too.
    return InputError(
        f"{path} is damaged ({why}), unless its disk failed to read it; "
        "it is untouched: try again, and then restore it, or move it away"
    )


def _check(connection: sqlite3.Connection, path: Path, schema: Schema, verify: bool) -> int:
    """Return the version of its format."""
    if not _size(path):
        raise damaged(path, "it is empty")
    [version] = connection.execute("PRAGMA user_version").fetchone()
    [application] = connection.execute("PRAGMA application_id").fetchone()
    [tables] = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    if (version, application, tables) == (0, 0, 0):
        raise damaged(path, f"it has no tables, as when {_log_of(path).name} is lost")
    if version > len(schema.migrations) and application == schema.application_id:
        raise InputError(
            f"{path} is from a newer jobsup (format {version}; this one reads up to "
            f"{len(schema.migrations)}); it is untouched: upgrade jobsup"
        )
    if application != schema.application_id or version < 1:
        raise InputError(f"{path} does not hold {schema.name}; choose another directory")
    if verify and (found := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise damaged(path, " ".join(found.split()))
    return int(version)


def _upgrade(connection: sqlite3.Connection, schema: Schema, version: int) -> None:
    for number, script in enumerate(schema.migrations[version:], version + 1):
        connection.executescript(
            f"BEGIN; {script}; PRAGMA application_id = {schema.application_id};"
            f"PRAGMA user_version = {number}; COMMIT"
        )
