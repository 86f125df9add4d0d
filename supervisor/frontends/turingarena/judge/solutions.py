"""From the judge's arguments to the submissions that they name."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ....errors import InputError

_FIELD = re.compile(r"([A-Za-z_][A-Za-z0-9_]*)=(.*)", re.DOTALL)


@dataclass(frozen=True)
class Solution:
    """The files of one evaluation."""

    name: str
    files: Mapping[str, str]
    """By field, in lower case."""


def parse_solutions(arguments: Sequence[str]) -> list[Solution]:
    """Each plain FILE is one solution's `source`. Each gets all the FIELD=FILE arguments."""
    sources: list[str] = []
    shared: dict[str, str] = {}
    for argument in arguments:
        named = None if os.path.exists(argument) else _FIELD.fullmatch(argument)
        path = named[2] if named else argument
        if not os.path.isfile(path):
            problem = "is not a file" if os.path.exists(path) else "does not exist"
            raise InputError(f'the solution "{path}" {problem}')
        if named is None:
            sources.append(path)
        elif named[1].lower() in shared:
            raise InputError(f"{named[1]}= is given twice; give each field one file")
        else:
            shared[named[1].lower()] = path
    if not sources:
        return [Solution(" ".join(arguments), shared)]
    if "source" in shared:
        raise InputError("a plain FILE is the source already; leave source= out")
    return [Solution(source, {"source": source, **shared}) for source in sources]
