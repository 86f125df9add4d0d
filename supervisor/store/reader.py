"""Reading a run directory, which a live jobsup may be writing."""

import json
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..base.database import read_database
from ..base.files import status_of
from ..base.text import printable
from ..errors import InputError
from ..job import STDERR, STDOUT, Verdict
from .layout import DATABASE, OUTPUT_FILE, SCHEMA
from .record import Earlier, Record


def _record(row: sqlite3.Row) -> Record:
    values: dict[str, Any] = {name: row[name] for name in row.keys() if name != "fingerprint"}  # noqa: SIM118
    values |= {
        name: json.loads(values[name]) for name in ("extracted", "limits") if values.get(name)
    }
    return Record(**values | {"argv": json.loads(row["argv"]), "verdict": Verdict(row["verdict"])})


class StoreReader:
    def __init__(self, directory: Path, connection: sqlite3.Connection) -> None:
        self.directory = directory
        self._connection = connection
        connection.row_factory = sqlite3.Row

    def records(self, verdicts: Collection[Verdict] = ()) -> Iterator[Record]:
        """In the order in which the jobs ended; only those with one of `verdicts`, if given."""
        for row in self._connection.execute("SELECT * FROM results ORDER BY rowid"):
            if not verdicts or row["verdict"] in verdicts:
                yield _record(row)

    def extracted_names(self) -> list[str]:
        """The columns that `--extract` has added to any result."""
        rows = self._connection.execute("SELECT * FROM results")
        if "extracted" not in (column[0] for column in rows.description):
            return []
        return [*{name: None for row in rows for name in json.loads(row["extracted"] or "{}")}]

    def is_empty(self) -> bool:
        return self._connection.execute("SELECT 1 FROM results").fetchone() is None

    def find(self, id: str) -> Record:
        query = "SELECT * FROM results WHERE id = ?"
        if row := self._connection.execute(query, (printable(id),)).fetchone():
            return _record(row)
        raise InputError(
            f'{self.directory} has no result with the id "{printable(id)}"; '
            f"list them with: jobsup results {self.directory}"
        )

    def earlier(self, id: str) -> Earlier | None:
        query = "SELECT *, started_at + wall_seconds AS ended_at, rowid FROM results WHERE id = ?"
        if (found := self._connection.execute(query, (id,)).fetchone()) is None:
            return None
        row = dict(found)  # A dry run reads a directory in whichever format it has.
        plain = (row[name] for name in ("fingerprint", "exit_code", "ended_at", "rowid", "signal"))
        limits = json.loads(row.get("limits") or "{}")
        return Earlier._make([Verdict(row["verdict"]), *plain, row.get("outcome"), limits])

    def file_names(self) -> Iterator[str]:
        for row in self._connection.execute("SELECT stdout_file, stderr_file FROM results"):
            yield from filter(None, row)

    def output_paths(self, record: Record) -> dict[int, Path]:
        """STDOUT and STDERR -> their files, for the streams that the job wrote to."""
        paths = {}
        for stream, name in ((STDOUT, record.stdout_file), (STDERR, record.stderr_file)):
            if name is not None:
                path = paths[stream] = self.directory / name
                # A run directory may come from someone else, and must not lead out of itself.
                inside = path.resolve().is_relative_to(self.directory.resolve())
                if not (inside and OUTPUT_FILE.fullmatch(name) and path.is_file()):
                    raise InputError(f"the output of job {record.id} is missing: {path}")
        return paths

    def output_ends(self, record: Record, size: int) -> dict[int, str]:
        """The last `size` bytes of each stream, as text to show to a person."""
        try:
            paths = self.output_paths(record)
        except InputError as error:
            return {STDERR: f"[{error}]"}
        ends = {}
        for stream, path in paths.items():
            with open(path, "rb") as file:
                skipped = file.seek(max(0, path.stat().st_size - size))
                text = file.read(size).decode(errors="backslashreplace")
            ends[stream] = f"[{skipped:,} earlier bytes]\n{text}" if skipped else text
        return ends


def holds_results(directory: Path) -> bool:
    return bool(status_of(directory / DATABASE))


@contextmanager
def read_store(directory: Path) -> Iterator[StoreReader]:
    """What was committed when the block began."""
    if not holds_results(directory):
        raise InputError(f"{directory} holds no results; name a directory that --out has made")
    path = directory / DATABASE
    with read_database(path, SCHEMA) as connection:
        try:
            yield StoreReader(directory, connection)
        except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
            raise InputError(f"{path} is damaged ({error}); restore it from a copy") from None
