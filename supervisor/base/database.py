"""Opening stored state: SQLite in WAL mode, marked with its kind and its format version.

One process writes a file, and its caller sees to that. Our readers take the file and its log as
plain bytes. So nothing need be shared through memory or locks, which a network file system cannot.
"""

import sqlite3
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePath

from ..errors import InputError, JobsupError
from .files import atomic_write
from .wal import committed_image

# A smaller file is read from a copy in memory, which a writer that starts meanwhile cannot change.
_COPIED_BYTES = 16 << 20
_LOCAL_KINDS = ("apfs", "btrfs", "ext3", "ext4", "f2fs", "hfs", "overlay", "tmpfs", "xfs", "zfs")


@dataclass(frozen=True)
class Schema:
    name: str
    """What such a file holds, for messages: "saturnd state"."""
    application_id: int
    migrations: Sequence[str]
    """Script N takes a file from version N to N + 1. A released script never changes."""


def open_database(path: Path, schema: Schema, *, verify: bool = False) -> sqlite3.Connection:
    """Open, create or upgrade a file, in autocommit mode, for use by one thread at a time.

    A file that is damaged, foreign or newer is refused untouched. `verify` looks for damage on
    every page, not only in the header and the schema.
    """
    with _explaining(path):
        if not path.exists():
            _create(path, schema)
        with read_database(path, schema, verify=verify) as probe:
            [version] = probe.execute("PRAGMA user_version").fetchone()
        if not _size(_log_of(path)):
            # An outside reader may have left ones that only its own user can write.
            _remove_side_files(path)
        connection = connect_again(path)
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            _upgrade(connection, schema, version)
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


def connect_again(path: Path) -> sqlite3.Connection:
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
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as blank:
        _upgrade(blank, schema, 0)
        with atomic_write(path, mode=0o600, durable=True) as file:
            file.write(blank.serialize())


def replace_with_copy(path: Path) -> None:
    """Leave any process that has the file open with one that no longer has a name."""
    with _explaining(path):
        mode = path.stat().st_mode & 0o777
        with atomic_write(path, mode=mode, durable=True) as file:
            file.write(committed_image(path))
        _remove_side_files(path)


def _remove_side_files(path: Path) -> None:
    for ending in ("wal", "shm"):
        Path(f"{path}-{ending}").unlink(missing_ok=True)


def identity(path: Path) -> list[int | None]:
    """While a writer has the file open, this changes only if it or its log is taken away."""
    return [each.stat().st_ino if each.exists() else None for each in (path, _log_of(path))]


def was_left_open(path: Path) -> bool:
    """Whether its last writer is still there, or died."""
    return _log_of(path).exists()


@contextmanager
def read_database(
    path: Path, schema: Schema, *, verify: bool = False
) -> Iterator[sqlite3.Connection]:
    """What is committed now, in whichever format it has. Nothing is written or locked.

    SQLite's own readers write side files, and may remove the log of a writer on another host.
    """
    with ExitStack() as stack:
        with _explaining(path):
            before, copied = _stamp(path), was_left_open(path) or _size(path) < _COPIED_BYTES
            if not _size(path):
                raise damaged(path, "it is empty")
            opened = sqlite3.connect(":memory:") if copied else _connect(path, "immutable=1")
            connection = stack.enter_context(closing(opened))
            if copied:
                connection.deserialize(committed_image(path))
            _check(connection, path, schema, verify)
        yield connection
        if not copied and _stamp(path) != before:
            raise JobsupError(f"{path} changed while it was read; try again")


def _log_of(path: Path) -> Path:
    return Path(f"{path}-wal")


def _size(path: Path) -> int:
    return stamp[1] if (stamp := _stamp(path)) else 0


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_mtime_ns, status.st_size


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


def _connect(path: Path, options: str) -> sqlite3.Connection:
    return sqlite3.connect(
        f"{file_uri(path.absolute())}?{options}",
        uri=True,
        isolation_level=None,
        check_same_thread=False,
    )


def damaged(path: Path, why: object) -> InputError:
    return InputError(f"{path} is damaged ({why}); it is untouched: restore it, or move it away")


def _check(connection: sqlite3.Connection, path: Path, schema: Schema, verify: bool) -> None:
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


def _upgrade(connection: sqlite3.Connection, schema: Schema, version: int) -> None:
    for number, script in enumerate(schema.migrations[version:], version + 1):
        connection.executescript(
            f"BEGIN; {script}; PRAGMA application_id = {schema.application_id};"
            f"PRAGMA user_version = {number}; COMMIT"
        )
