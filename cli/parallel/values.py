"""From GNU parallel's input to the values of each job. Nothing is tidied: a blank line is a value.

A *source* is one `:::` group or one file. A *row* has a value from each source, or their columns.
A job takes one row, or several under -n, -N, -m or -X.
"""

import itertools
import math
import os
import re
from collections.abc import AsyncIterator, Callable, Iterator, Sequence

from ...errors import InputError
from ...frontends.batch import log
from ...frontends.batch.input.value_lists import MAX_VALUE_BYTES, stream_bytes
from ...frontends.batch.input.values import Group, Row, combinations
from ...frontends.batch.patterns import compile_pattern
from .command import NO_VALUE, SPACES
from .options import Options, unescape, unsupported

# What GNU parallel allows itself on Linux.
_LONGEST_COMMAND = 63_664
# Patterns that Perl and Python read alike: no [:class:], (?...), {,n} or rarer escape.
_PLAIN_PATTERN = r"(?s)(?:\\[tnrsSdDwW\W]|(?!\[:|\(\?|\{,)[^\\])+"


async def _read(source: Group, end: str) -> AsyncIterator[str]:
    if isinstance(source, list):
        for value in "".join(each + end for each in source).split(end)[:-1]:
            yield value
        return
    if source == "-" and os.isatty(0):
        log.warning("reading values from the terminal; Ctrl-D ends the input")
    rest, is_first = b"", True
    async for data in stream_bytes(source):
        if is_first and end == "\n" and b"\r\n" in data:
            log.warning("%s has CRLF line ends, so values end with a CR; add -d '\\r\\n'", source)
        is_first = False
        *whole, rest = (rest + data).split(os.fsencode(end))
        for each in [*whole, rest] if rest and (not data or len(rest) > MAX_VALUE_BYTES) else whole:
            if b"\0" in each or len(each) > MAX_VALUE_BYTES:
                raise InputError("a value holds a NUL, or is over 1M; if NULs end them, add -0")
            yield os.fsdecode(each)


class Values:
    def __init__(self, groups: list[list[Group]], options: Options) -> None:
        self._options = options
        if options.files and any(word in (":::+", "::::+") for word in options.words):
            raise unsupported("--arg-file with :::+")
        # A ::: with nothing after it counts for nothing there, if it is the only one.
        files: list[list[Group]] = [[each] for each in options.files]
        groups = files + (groups if groups != [[[]]] else [])
        self._files = [each for linked in groups for each in linked if isinstance(each, str)]
        self._groups = groups or [["-"]]
        newline = r"\0" if "--null" in options else "\n"
        end = unescape(options.match("--delimiter", "(?s).+", newline)[0])
        self._sources = [_read(each, end) for linked in self._groups for each in linked]
        self._colsep = None
        if options.has("--colsep", "--header"):
            compile_pattern("--colsep", text := options.match("--colsep", _PLAIN_PATTERN, "\t")[0])
            self._colsep = re.compile(text, re.ASCII)
            if self._colsep.match(""):
                raise unsupported(f'--colsep "{text}", which matches empty text,')

    async def read_header(self) -> list[tuple[str, int]]:
        """The names that stand for columns, each with its position. A file's name is one too."""
        if "--header" not in self._options:
            return []
        self._options.match("--header", "[:1]")
        names: list[str] = []
        for source in self._sources:
            names += self._columns([(await anext(source, "")).removesuffix("\r")])
            while names and not names[-1]:
                names.pop()
        return [(name, at) for some in (names, self._files) for at, name in enumerate(some, 1)]

    def _columns(self, row: Sequence[str]) -> Row:
        if self._colsep is not None:
            row = [each or "" for value in row for each in self._colsep.split(value)]
        return tuple(row)

    async def _values(self, source: AsyncIterator[str]) -> AsyncIterator[str]:
        async for value in source:
            if value.strip(SPACES) or "--no-run-if-empty" not in self._options:
                yield value

    async def _rows(self) -> AsyncIterator[Row]:
        if len(self._sources) == 1:
            async for value in self._values(self._sources[0]):
                yield self._columns([value])
            return
        held = [[value async for value in self._values(each)] for each in self._sources]
        rows: Iterator[Row]
        if not any(held):
            return
        if "--link" not in self._options:
            each = (values or [""] for values in held)
            rows = combinations([[next(each) for _ in linked] for linked in self._groups])
        elif all(held):
            cycles = zip(*map(itertools.cycle, held), strict=True)
            rows = itertools.islice(cycles, max(map(len, held)))
        else:
            raise unsupported("--link with a group that has no value")
        for row in rows:
            yield self._columns(row)

    async def jobs(self, script: Callable[[Row], str], slots: int) -> AsyncIterator[list[Row]]:
        """Each job's rows. `script` gives the command for some values, to measure it by."""
        options, wanted = self._options, self._options.values_per_job
        shares = options.has("-m", "-X")
        most = wanted or (math.inf if shares or "--xargs" in options else 1)
        room = _LONGEST_COMMAND / (3 if "--quote" in options else 1)
        rows: list[Row] = []
        length = 0
        async for row in self._rows():
            row = (NO_VALUE,) * len(row) if wanted == 0 else row
            if most > 1 or shares:
                alone, twice = (len(os.fsencode(script(row * n))) for n in (1, 2))
                if rows and (length + twice - alone >= room or len(rows) == most):
                    yield rows
                    rows = []
                length = length + twice - alone if rows else alone
            rows.append(row)
            if len(rows) == most and not shares:
                yield rows
                rows = []
        step = math.ceil(len(rows) / (slots if shares else 1)) or 1
        for start in range(0, len(rows), step):
            yield rows[start : start + step]
