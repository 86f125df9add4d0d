"""Reading `jobsup.toml` into its tables."""

import difflib
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..base.text import marked_encoding, plain_lines, unmarked_utf16
from ..errors import InputError

_MAX_SIZE = 1 << 20
# Every server's command has these, but they belong to the one supervisor.
_SHARED = {
    "jobs": "set `parallel` at the top of the file",
    "parallel": "move it to the top of the file, above the first table",
    "control": "give --control to `jobsup serve all`",
    "accounting": "give --accounting to `jobsup serve all`",
    "log-format": "give --log-format to `jobsup serve all`",
    "log-level": "give --log-level to `jobsup serve all`",
}


def _normal(key: str) -> str:
    return key.lower().replace("_", "-")


def _unknown(where: str, key: str, known: Iterable[str]) -> InputError:
    known = list(known)
    close = difflib.get_close_matches(_normal(key), known, 1)
    advice = f'did you mean "{close[0]}"?' if close else f"use {', '.join(known)}"
    return InputError(f'{where} has an unknown key "{key}"; {_SHARED.get(_normal(key), advice)}')


def by_normal_key(where: str, table: dict[str, Any], known: Iterable[str]) -> dict[str, Any]:
    values = {}
    for key, value in table.items():
        if _normal(key) not in known:
            raise _unknown(where, key, known)
        if _normal(key) in values:
            raise InputError(f'{where} has "{_normal(key)}" twice; keep one')
        values[_normal(key)] = value
    return values


def _decode(path: Path, data: bytes) -> str:
    encoding = marked_encoding(data) or unmarked_utf16(data) or "utf-8"
    try:
        return plain_lines(data.decode(encoding))
    except UnicodeDecodeError as error:
        line = plain_lines(data[: error.start].decode(encoding)).count("\n") + 1
        raise InputError(f"{path}:{line}: this is not {encoding}; save the file as UTF-8") from None


def read_tables(path: Path, servers: Iterable[str]) -> tuple[int | None, dict[str, Any]]:
    """The file's `parallel`, and its table for each of the `servers` that it names."""
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_SIZE + 1)
        if len(data) > _MAX_SIZE:
            raise InputError(f"{path} is over {_MAX_SIZE} bytes; is it the right file?")
        document = tomllib.loads(_decode(path, data))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not TOML: {error}") from None
    tables = by_normal_key(str(path), document, ["parallel", *servers])
    parallel = tables.pop("parallel", None)
    if parallel is not None and (type(parallel) is not int or parallel < 1):
        raise InputError(f"{path}: parallel is {parallel!r}; write a whole number of 1 or more")
    if not tables:
        raise InputError(f"{path} names no front-end; add a table such as [queue]")
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise InputError(f"{path}: {name} must be one table; write [{name}]")
    return parallel, tables
