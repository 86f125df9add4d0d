"""A table's rows: finding its delimiter and its header, under any title."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

from ....errors import InputError
from ..template import column_key
from .document import Document

MAX_COLUMNS = 1000
_DELIMITERS = ",;\t|"
# No text holds this, so it keeps the lines of a one-column table whole.
_NO_DELIMITER = "\x1f"
_ROWS_SEARCHED = 50
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)


class Header(NamedTuple):
    line: int
    names: list[str]
    delimiter: str


def read_rows(
    document: Document, delimiter: str, start: int = 1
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
            if len(cells) > MAX_COLUMNS:
                raise document.error(number, f"the row has over {MAX_COLUMNS} cells")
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
                for _, cells in read_rows(Document(document.name, line), delimiter):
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
    return header if len(header.names) > 1 else header._replace(delimiter=_NO_DELIMITER)
