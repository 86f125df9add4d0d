"""`jobsup.toml`. A table's keys go through its command's own parser, so each is defined once."""

import difflib
import os
import tomllib
from collections.abc import Iterable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import typer

from ..errors import InputError
from ..service import Service
from ..text import marked_encoding, plain_lines, unmarked_utf16
from .app import SERVERS, build_command

_MAX_SIZE = 1 << 20
# Every server's command has these, but they belong to the one supervisor.
_SHARED = {
    "jobs": "set `parallel` at the top of the file",
    "parallel": "move it to the top of the file, above the first table",
    "control": "give --control to `jobsup serve all`",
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


def _by_normal_key(where: str, table: dict[str, Any], known: Iterable[str]) -> dict[str, Any]:
    values = {}
    for key, value in table.items():
        if _normal(key) not in known:
            raise _unknown(where, key, known)
        if _normal(key) in values:
            raise InputError(f'{where} has "{_normal(key)}" twice; keep one')
        values[_normal(key)] = value
    return values


def _arguments(where: str, key: str, value: object, option: Any) -> list[str]:
    if option.is_flag:
        if not isinstance(value, bool):
            raise InputError(f"{where} {key} is {value!r}; write true or false")
        return [f"--{key}"] if value else option.secondary_opts[:1]
    values = value if isinstance(value, list) and option.multiple else [value]
    if any(type(each) not in (str, int, float) or "\0" in str(each) for each in values):
        raise InputError(f"{where} {key} is {value!r}; write a string or a number")
    # On a command line, the shell would have done this.
    return [f"--{key}={os.path.expanduser(str(each))}" for each in values]


def _service(where: str, name: str, table: dict[str, Any]) -> Service:
    module = import_module(f".{SERVERS[name]}", __package__)
    command = build_command(name, module.command, {})
    options = {
        flag[2:]: option for option in command.params for flag in option.opts if flag[:2] == "--"
    }
    values = _by_normal_key(where, table, options)
    for key, option in options.items():
        if option.required and not any(options[given] is option for given in values):
            raise InputError(f'{where} needs the key "{key}"')
    words = [word for key in values for word in _arguments(where, key, values[key], options[key])]
    try:
        service: Service = command.invoke(command.make_context(name, words))
        if service.share is None:
            return service
        return replace(service, config=service.share(service.config))
    except typer.BadParameter as error:
        key = next((key for key in values if options[key] is error.param), "a value")
        raise InputError(f"{where} {key}: {error.message}") from None
    except InputError as error:
        raise InputError(f"{where} {error}") from None


def _decode(path: Path, data: bytes) -> str:
    encoding = marked_encoding(data) or unmarked_utf16(data) or "utf-8"
    try:
        return plain_lines(data.decode(encoding))
    except UnicodeDecodeError as error:
        line = plain_lines(data[: error.start].decode(encoding)).count("\n") + 1
        raise InputError(f"{path}:{line}: this is not {encoding}; save the file as UTF-8") from None


def read_config(path: Path) -> tuple[int | None, list[Service]]:
    """The file's `parallel`, and its front-ends."""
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
    tables = _by_normal_key(str(path), document, ["parallel", *SERVERS])
    parallel = tables.pop("parallel", None)
    if parallel is not None and (type(parallel) is not int or parallel < 1):
        raise InputError(f"{path}: parallel is {parallel!r}; write a whole number of 1 or more")
    if not tables:
        raise InputError(f"{path} names no front-end; add a table such as [queue]")
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise InputError(f"{path}: {name} must be one table; write [{name}]")
    return parallel, [_service(f"{path}: [{name}]", name, table) for name, table in tables.items()]
