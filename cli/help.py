"""Laying out `--help`: commands and options under headings, with whole summaries."""

import inspect
import re
from collections.abc import Iterable, Mapping
from typing import Any

Row = tuple[str, str]

COMMANDS = {
    "Run jobs": "run timeout bench benchexec judge",
    "Read results": "results logs report compare",
    "Use the personal queue": "submit list wait restart clean",
    "Watch and steer a running jobsup": "status top parallel pause resume cancel stop",
    "Serve other programs": "serve why3 cron cassini dms xsnap",
    "Check this machine": "doctor",
}
OPTIONS = {
    "Jobs and values": "--file --header --encoding --null --keep-empty --colsep --replace "
    "--shell --shell-program",
    "Finding and checking answers": "--tool-answer --means --expect --expected --tolerance --check",
    "Limits": "--cpu --wall --memory --address-space --output-limit",
    "How a job ends": "--ok-exit --retries --retry-on --grow --halt --linger --grace --stop-signal",
    "Where jobs run": "--jobs --cores --needs --gpus --resource --pin --delay --cluster "
    "--cluster-option --cluster-size",
    "Keeping results": "--out --resume --retry-failed --rerun-changed --answer --extract",
    "Printing": "--json --keep-order --tag --line-buffer --dry-run",
    "Sandbox": "--sandbox --sandbox-read --sandbox-write",
    "jobsup itself": "--accounting --control --log-format --log-level --help",
}
# A shorter list is easier to read as one.
_MOST_OPTIONS_IN_ONE_LIST = 20
# Typer's notation for a number's range. A value outside it gets a message in words.
_RANGE = re.compile(r"  \[[-0-9.]*[<=]*x[<>=]*[-0-9.]*\]$|; [-0-9.]*[<=]*x[<>=]*[-0-9.]*(?=\]$)")


def _write(formatter: Any, rows: dict[str, Row], headings: Mapping[str, str], rest: str) -> None:
    """What no heading names comes first, under `rest`."""
    sections = {
        heading: [rows.pop(name) for name in names.split() if name in rows]
        for heading, names in headings.items()
    }
    for heading, section in ({rest: [*rows.values()]} | sections).items():
        if section:
            with formatter.section(heading):
                formatter.write_dl(section)


def write_parameters(parameters: Iterable[Any], context: Any, formatter: Any) -> None:
    rows: dict[str, dict[str, Row]] = {"argument": {}, "option": {}}
    for parameter in parameters:
        if record := parameter.get_help_record(context):
            name = max(parameter.opts, key=len)
            rows[parameter.param_type_name][name] = record[0], _RANGE.sub("", record[1])
    is_long = len(rows["option"]) > _MOST_OPTIONS_IN_ONE_LIST
    _write(formatter, rows["argument"], {}, "Arguments")
    _write(formatter, rows["option"], OPTIONS if is_long else {}, "Options")


def write_commands(commands: Mapping[str, Any], formatter: Any, *, grouped: bool) -> None:
    rows = {
        name: (name.ljust(max(map(len, commands))), inspect.cleandoc(each.help).split("\n\n")[0])
        for name, each in commands.items()
    }
    _write(formatter, rows, COMMANDS if grouped else {}, "Commands")
