"""From the judge's arguments to the submissions that they name."""

import logging
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ....base.text import printable
from ....errors import InputError
from ..languages import LANGUAGES

log = logging.getLogger("jobsup.turingarena")

_FIELD = re.compile(r"([A-Za-z_][A-Za-z0-9_]*)=(.*)", re.DOTALL)


@dataclass(frozen=True)
class Solution:
    """The files of one evaluation."""

    name: str
    files: Mapping[str, str]
    """By field, in lower case."""


def _refuse(error: OSError) -> None:
    raise InputError(f"cannot read {error.filename}: {error.strerror}")


def _sources_in(folder: str) -> list[str]:
    """At any depth, in the order of their names. Hidden files and folders are passed over."""
    extensions = tuple(each for language in LANGUAGES for each in language.extensions)
    found = []
    for parent, folders, files in os.walk(folder, onerror=_refuse):
        folders[:] = (name for name in folders if not name.startswith((".", "__pycache__")))
        for name in sorted([*folders, *files]):
            path = os.path.join(parent, name)
            if name.startswith("."):
                continue
            if os.path.islink(path):
                # In a student's archive, it may lead to the model solution.
                log.warning("skipped the link %s; name it to have it judged", printable(path))
            elif name.endswith(extensions) and os.path.isfile(path):
                found.append(path)
            elif not os.path.isdir(path):
                log.warning("skipped %s, which is in none of the languages", printable(path))
    if not found:
        raise InputError(f"{folder} holds no file that ends in {', '.join(extensions)}")
    return sorted(found)


def parse_solutions(arguments: Sequence[str]) -> list[Solution]:
    """Each FILE, or file in a FOLDER, is one solution's `source`. All get each FIELD=FILE."""
    sources: list[str] = []
    shared: dict[str, str] = {}
    for argument in arguments:
        if os.path.isdir(argument):
            sources += _sources_in(argument)
            continue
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
