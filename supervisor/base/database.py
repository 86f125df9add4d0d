"""Opening stored state: SQLite in WAL mode, marked with its kind and its format version."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError, JobsupError
from .wal import committed_image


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
        version = 0
        if path.exists() and path.stat().st_size:
            # With no log to replay, `immutable` reads the same and creates no side files.
            log = Path(f"{path}-wal")
            with closing(_connect(path, "mode=ro" if log.exists() else "immutable=1")) as probe:
                version = _version(probe, path, schema, verify)
        if not path.exists():
            path.touch(0o600)
        connection = _connect(path, "mode=rw")
        try:
            _upgrade(connection, schema, version)
        except BaseException:
            connection.close()
            raise
        return connection


@contextmanager
def read_database(path: Path, schema: Schema) -> Iterator[sqlite3.Connection]:
    """What is committed now, in whichever format it has. Nothing is written or locked.

    SQLite's own readers write side files, and so fail on a full disk.
    """
    with ExitStack() as stack:
        with _explaining(path):
            before, live = _stamp(path), os.path.exists(f"{path}-wal")
            opened = sqlite3.connect(":memory:") if live else _connect(path, "immutable=1")
            connection = stack.enter_context(closing(opened))
            if live and (image := committed_image(path)):
                connection.deserialize(image)
            _version(connection, path, schema, verify=False)
        yield connection
        if not live and _stamp(path) != before:
            raise JobsupError(f"{path} changed while it was read; try again")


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


def _connect(path: Path, options: str) -> sqlite3.Connection:
    return sqlite3.connect(
        f"{path.absolute().as_uri()}?{options}",
        uri=True,
        isolation_level=None,
        check_same_thread=False,
    )


def damaged(path: Path, why: object) -> InputError:
    return InputError(f"{path} is damaged ({why}); it is untouched: restore it, or move it away")


def _version(connection: sqlite3.Connection, path: Path, schema: Schema, verify: bool) -> int:
    [version] = connection.execute("PRAGMA user_version").fetchone()
    [application] = connection.execute("PRAGMA application_id").fetchone()
    [tables] = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    if (version, application, tables) == (0, 0, 0):
        return 0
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
    connection.execute("PRAGMA journal_mode = WAL")
    for number, script in enumerate(schema.migrations[version:], version + 1):
        connection.executescript(
            f"BEGIN; {script}; PRAGMA application_id = {schema.application_id};"
            f"PRAGMA user_version = {number}; COMMIT"
        )
