"""`jobsup serve all`. A table's keys go through its command's own parser, and so stand once."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from ..app import combined
from ..app.config_file import by_normal_key, read_tables
from ..app.service import Service
from ..control.server import Program
from ..errors import InputError
from .app import SERVERS, import_command
from .options import build_command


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
    describe, _ = import_command(SERVERS[name])
    command = build_command(name, describe, {})
    options = {
        flag[2:]: option for option in command.params for flag in option.opts if flag[:2] == "--"
    }
    values = by_normal_key(where, table, options)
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


def read_config(path: Path) -> tuple[int | None, list[Service]]:
    parallel, tables = read_tables(path, SERVERS)
    return parallel, [_service(f"{path}: [{name}]", name, table) for name, table in tables.items()]


def command(
    config: Annotated[
        Path, typer.Option(metavar="FILE", help="`parallel`, and a table per front-end.")
    ] = Path("jobsup.toml"),
) -> Service:
    """Serve several protocols from one queue."""
    parallel, services = read_config(config)
    longest = max(services, key=lambda service: service.drain)
    return Service(
        "all",
        combined.serve,
        services,
        parallel=parallel,
        drain=longest.drain,
        finish=longest.finish,
        program=Program([each.name for each in services]),
    )
