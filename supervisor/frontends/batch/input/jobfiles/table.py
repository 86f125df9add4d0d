"""CSV and TSV job files: a `command` column, or columns for a command's placeholders."""

import csv
import itertools
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

from .....errors import InputError
from ... import log
from ...config import BatchConfig
from ..template import Template, column_key, placeholder_names
from .document import Document
from .stated import KEYS, StatedJob, likely_meant, set_field

_COLUMNS = ("command", "id", "cpu", "wall", "memory")
_TOTALS = re.compile(r'[",;\t ]*(?:grand )?(?:total|sum)[": ]*[,;\t]', re.IGNORECASE)
# These are settings only where the command does not take them as values.
_UNLESS_VALUES = {
    column_key(key): key for key in ("linger", "grace", "stop_signal", "ok_exit", "cores", "needs")
}
_OTHER_KEYS = {column_key(key) for key in KEYS} - set(_COLUMNS)

MAX_COLUMNS = 1000
_TOO_WIDE = f"the row has over {MAX_COLUMNS:,} cells, the most for a table; use JSON Lines"
_DELIMITERS = ",;\t|"
# No text holds this, so it keeps the lines of a one-column table whole.
_NO_DELIMITER = "\x1f"
_ROWS_SEARCHED = 50
_WORDS = re.compile(r"[^\W\d](?:[^\W\d]|[ ()-])*")
_USUAL_NAMES = {*_COLUMNS, "name", "file", "path", "value", "input", "instance", "tool", "solver"}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)


class Header(NamedTuple):
    line: int
    """0 if the table has none, and its columns are only numbered."""
    names: list[str]
    delimiter: str


def read_rows(
    document: Document, delimiter: str, start: int = 1, *, any_width: bool = False
) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with its line. Only a quoted cell keeps spaces at its ends."""
    raw: list[str] = []

    def lines() -> Iterator[str]:
        for _, line in itertools.islice(document.lines(), start - 1, None):
            raw.append(line)
            yield line

    def trimmed(cell: str) -> str:
        bare = cell.strip()
        kept = bare != cell and '"' + cell.replace('"', '""') + '"' in "".join(raw)
        return cell if kept else bare

    number = start
    try:
        for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True):
            if len(cells) > MAX_COLUMNS and not any_width:
                raise document.error(number, _TOO_WIDE)
            if any(map(str.strip, cells)):
                yield number, [trimmed(cell) for cell in cells]
            number += len(raw)
            raw.clear()
    except csv.Error as error:
        problem = "a cell is over 128K" if "limit" in str(error) else "its quotes do not pair up"
        raise document.error(
            number, f'{problem}; quote the whole cell, and write a quote inside it as ""'
        ) from None


def _candidates(document: Document, delimiter: str) -> Iterator[Header]:
    # Line by line, so that a stray quote in a title does not hide the header.
    filled = ((n, line) for n, line in document.lines() if line.strip(f"{_DELIMITERS} \n"))
    for number, line in itertools.islice(filled, _ROWS_SEARCHED):
        if not _DECLARED.match(line):
            with suppress(InputError):
                for _, cells in read_rows(Document(document.name, line), delimiter, any_width=True):
                    yield Header(number, [cell.strip() for cell in cells], delimiter)


def _filled(header: Header) -> int:
    return sum(map(bool, header.names))


def _best_header(document: Document, delimiter: str, wanted: Collection[str]) -> Header | None:
    rows = list(_candidates(document, delimiter))
    if not wanted:
        # With no name to look for, a title is what has fewer cells than the rows below it.
        rows = [row for row in rows if not row.names[0].startswith("#")]
        if not rows or len({len(row.names) for row in rows[len(rows) // 2 :]}) > 1:
            return None
        least, width = min(2, max(map(_filled, rows))), len(rows[-1].names)
        return next(
            (row for row in rows if _filled(row) >= least and len(row.names) == width), None
        )
    found = [row for row in rows if _matches(row, wanted)]
    # A title may be the very word that names a column.
    return max(found[:2], key=lambda row: (_matches(row, wanted), _filled(row) > 1), default=None)


def _matches(header: Header, wanted: Collection[str]) -> int:
    return len({column_key(name) for name in header.names}.intersection(wanted))


def find_header(document: Document, wanted: Collection[str]) -> Header | None:
    """The row that names the most of the `wanted` columns, by the delimiter that fits it best."""
    declared = _DECLARED.match(document.text)
    delimiters = declared[1] if declared and declared[1] in _DELIMITERS else _DELIMITERS
    headers = [found for each in delimiters if (found := _best_header(document, each, wanted))]
    if not headers:
        return None
    header = max(headers, key=lambda each: (_matches(each, wanted), len(each.names)))
    if len(header.names) > MAX_COLUMNS:
        raise document.error(header.line, _TOO_WIDE)
    return header if len(header.names) > 1 else header._replace(delimiter=_NO_DELIMITER)


def _differs_from_its_rows(document: Document, header: Header) -> bool:
    """Whether a row is plainly a header: all words, and one is a key or above no word."""
    names = [*filter(None, header.names)]
    if not all(map(_WORDS.fullmatch, names)):
        return False
    rows = read_rows(document, header.delimiter, header.line)
    below = [cells for _, cells in itertools.islice(rows, 1, _ROWS_SEARCHED)]
    columns = ([*filter(None, cells)] for cells in itertools.zip_longest(*below))
    return any(column_key(name) in _USUAL_NAMES for name in names) or any(
        cells and not any(map(_WORDS.fullmatch, cells)) for cells in columns
    )


def _settle_header(document: Document, header: Header, config: BatchConfig) -> Header:
    """For a command that names no column. To take a row of values for a header would drop a job."""
    if config.header is False:
        return Header(0, [str(number + 1) for number in range(len(header.names))], header.delimiter)
    if config.header is None and not _differs_from_its_rows(document, header):
        raise document.error(
            header.line, "is this row a header? If so add --header, and if it is a job, --no-header"
        )
    return header


def _header(document: Document, config: BatchConfig) -> Header:
    words = config.words
    wanted = placeholder_names(words, config.replace) if words else {"command"}
    if wanted and config.header is False:
        raise InputError("with --no-header, the command takes its columns as {1}, {2} and so on")
    if header := find_header(document, wanted):
        return header if wanted else _settle_header(document, header, config)
    header = find_header(document, ())
    if header is None:
        raise document.error(1, "no header was found; start with a row that names the columns")
    if not words:
        raise document.error(
            header.line,
            f"no column is named command ({', '.join(header.names)}); "
            "name one, or give a command such as: -- z3 {name}",
        )
    return header  # The template says which name is missing.


class Table:
    def __init__(self, document: Document, config: BatchConfig) -> None:
        words = config.words
        self._document = document
        self._header = header = _header(document, config)
        self._keys = keys = [column_key(name) for name in header.names]
        self._at = {key: keys.index(key) for key in _COLUMNS if key in keys}
        self._template = None
        try:
            if words:
                self._template = Template(
                    words,
                    len(keys),
                    shell=config.shell,
                    program=config.shell_program,
                    replace=config.replace,
                    columns=header.names,
                    plain=[i for i, key in enumerate(keys) if key and key not in _COLUMNS],
                )
            self._used = self._template.used if self._template else {self._at["command"]}
            for index, key in enumerate(keys):
                if key in _UNLESS_VALUES and index not in self._used:
                    self._at[_UNLESS_VALUES[key]] = index
            self._check_columns()
        except InputError as error:
            raise document.error(header.line or 1, str(error)) from None
        last_line = document.text[-1000:].rstrip(",;\t \n").rpartition("\n")[2]
        if words and _TOTALS.match(last_line):
            log.warning("%s: the last row looks like a total, but is run as a job", document.name)

    def _check_columns(self) -> None:
        for index, (name, key) in enumerate(zip(self._header.names, self._keys, strict=True)):
            if key and self._keys.index(key) != index:
                raise InputError(f'two columns are named "{name}"; rename one')
            if index in self._used or not key:
                continue
            if key == "command":
                raise InputError("there is a command column and a command after --; drop one")
            if key in _COLUMNS or key in _UNLESS_VALUES:
                continue
            if meant := likely_meant(name, _COLUMNS):
                raise InputError(f'the column "{name}" is not used; did you mean "{meant}"?')
            if self._template is None:
                if key in _OTHER_KEYS:
                    raise InputError(f"a table cannot set {name}; use JSON Lines or TOML")
                log.warning('%s: the column "%s" is not used', self._document.name, name)

    def entries(self) -> Iterator[StatedJob]:
        header = self._header
        rows = read_rows(self._document, header.delimiter, header.line or 1)
        for number, cells in itertools.islice(rows, bool(header.line), None):
            if not self._is_comment(cells) and not self._repeats_header(cells):
                try:
                    yield self._entry(number, cells)
                except InputError as error:
                    raise self._document.error(number, str(error)) from None

    def _is_comment(self, cells: list[str]) -> bool:
        could_be_value = self._template is not None and len(cells) >= len(self._keys)
        return cells[0].startswith("#") and not any(cells[1:]) and not could_be_value

    def _repeats_header(self, cells: list[str]) -> bool:
        """As it does in files that were joined."""
        is_same = bool(self._header.line) and cells == self._header.names
        return is_same and (len(cells) > 1 or self._template is None)

    def _entry(self, number: int, cells: list[str]) -> StatedJob:
        width = len(self._keys)
        if any(cells[width:]):
            raise InputError(
                f"the row has {len(cells)} cells and the header {width}; "
                f'put quotes around a cell that holds "{self._header.delimiter}"'
            )
        if (last := max(self._used, default=-1)) >= len(cells):
            raise InputError(f'the row ends before the column "{self._header.names[last]}"')
        cells += [""] * (width - len(cells))
        entry = StatedJob(number, cells[:width], self._template)
        if self._template is None:
            entry.command = cells[self._at["command"]].strip()
            if not entry.command:
                raise InputError("the command is empty; fill it in, or remove the row")
        for key, index in self._at.items():
            if key != "command" and (cell := cells[index].strip()):
                set_field(entry, key, cell, dot_may_group=self._header.delimiter == ";")
        return entry
