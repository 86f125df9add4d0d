"""CSV and TSV job files: a `command` column, or columns for a command's placeholders."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence

from ....errors import InputError
from ..template import Template, column_key, placeholder_names
from .document import Document, log
from .entry import Entry, identifier, likely_meant, set_limit
from .rows import Header, find_header, read_rows
from .structured import KEYS

_LIMIT_COLUMNS = ("cpu", "wall", "memory")
_COLUMNS = ("command", "id", *_LIMIT_COLUMNS)
_TOTALS = re.compile(r'[",;\t ]*(?:grand )?(?:total|sum)[": ]*[,;\t]', re.IGNORECASE)
_OTHER_KEYS = {column_key(key) for key in KEYS} - set(_COLUMNS)


def _header(document: Document, words: Sequence[str]) -> Header:
    wanted = placeholder_names(words) if words else {"command"}
    if header := find_header(document, wanted):
        return header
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
    def __init__(self, document: Document, words: Sequence[str], *, shell: bool) -> None:
        self._document = document
        self._header = header = _header(document, words)
        self._keys = keys = [column_key(name) for name in header.names]
        self._at = {key: keys.index(key) for key in _COLUMNS if key in keys}
        self._template = None
        try:
            if words:
                plain = [i for i, key in enumerate(keys) if key and key not in _COLUMNS]
                self._template = Template(
                    words, len(keys), shell=shell, columns=header.names, plain=plain
                )
            self._used = self._template.used if self._template else {self._at["command"]}
            self._check_columns()
        except InputError as error:
            raise document.error(header.line, str(error)) from None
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
            if key in _COLUMNS:
                continue
            if meant := likely_meant(name, _COLUMNS):
                raise InputError(f'the column "{name}" is not used; did you mean "{meant}"?')
            if self._template is None:
                if key in _OTHER_KEYS:
                    raise InputError(f"a table cannot set {name}; use JSON Lines or TOML")
                log.warning('%s: the column "%s" is not used', self._document.name, name)

    def entries(self) -> Iterator[Entry]:
        header = self._header
        rows = read_rows(self._document, header.delimiter, header.line)
        for number, cells in itertools.islice(rows, 1, None):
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
        return cells == self._header.names and (len(cells) > 1 or self._template is None)

    def _entry(self, number: int, cells: list[str]) -> Entry:
        width = len(self._keys)
        if any(cells[width:]):
            raise InputError(
                f"the row has {len(cells)} cells and the header {width}; "
                f'put quotes around a cell that holds "{self._header.delimiter}"'
            )
        if (last := max(self._used, default=-1)) >= len(cells):
            raise InputError(f'the row ends before the column "{self._header.names[last]}"')
        cells += [""] * (width - len(cells))
        entry = Entry(number, cells[:width], self._template)
        if self._template is None:
            entry.command = cells[self._at["command"]].strip()
            if not entry.command:
                raise InputError("the command is empty; fill it in, or remove the row")
        for key, index in self._at.items():
            if key != "command" and (cell := cells[index].strip()):
                if key == "id":
                    entry.id = identifier(key, cell)
                else:
                    set_limit(entry, key, cell, dot_may_group=self._header.delimiter == ";")
        return entry
