"""The regular expressions of `--answer` and `--extract`."""

import re
from collections.abc import Sequence

from ...errors import InputError
from ...store.record import Record

# The last two came after --extract, and a column of the user's takes their place.
_TAKEN = {*Record._fields, "command"} - {"gpus", "limits"}


def compile_pattern(option: str, text: str) -> re.Pattern[str]:
    try:
        if not text:
            raise re.error("it is empty")
        return re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f'{option} needs a regular expression, not "{text}": {error}') from None


def compile_columns(options: Sequence[str]) -> dict[str, re.Pattern[str]]:
    columns = {}
    for option in options:
        name, equals, text = option.partition("=")
        if not (equals and re.fullmatch(r"\w[\w.-]*", name)):
            raise InputError(f"--extract is {option}; write NAME=REGEX, as in 'size=size (\\d+)'")
        if name in _TAKEN or name in columns:
            raise InputError(f"results already have a column {name}; give --extract another name")
        columns[name] = compile_pattern(f"--extract {name}", text)
    return columns
