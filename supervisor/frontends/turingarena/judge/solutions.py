"""From the judge's arguments to the submissions that they name."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from ....errors import InputError
from ..faults import Cause, Fault
from ..languages import LANGUAGES, find_language

_FIELD = re.compile(r"([A-Za-z_][A-Za-z0-9_]*)=(.*)", re.DOTALL)


@dataclass(frozen=True)
class Solution:
    """The files of one evaluation."""

    name: str
    files: Mapping[str, str]
    """By field, in lower case."""
    skipped: Fault | None = None
    """Why a file that was found in a folder is not given to the evaluator."""


def _refuse(error: OSError) -> None:
    raise InputError(f"cannot read {error.filename}: {error.strerror}")


def _reason_to_skip(path: str) -> Fault | None:
    # In a student's archive, a link may lead to the model solution.
    if os.path.islink(path) or not os.path.isfile(path):
        return Fault(Cause.SOURCE, "it is a link or a special file; name a link to have it judged")
    try:
        find_language("", PurePath(path))
    except Fault as fault:
        return fault
    return None


def _sources_in(folder: str) -> list[tuple[str, Fault | None]]:
    """At any depth, in the order of their names. Hidden files and folders are passed over."""
    found = []
    for parent, folders, files in os.walk(folder, onerror=_refuse):
        folders[:] = (name for name in folders if not name.startswith((".", "__pycache__")))
        paths = (os.path.join(parent, name) for name in [*folders, *files] if name[0] != ".")
        found += [path for path in paths if os.path.islink(path) or not os.path.isdir(path)]
    sources = [(path, _reason_to_skip(path)) for path in sorted(found)]
    if all(skipped for _, skipped in sources):
        extensions = ", ".join(each for language in LANGUAGES for each in language.extensions)
        raise InputError(f"{folder} holds no file that ends in {extensions}")
    return sources


def parse_solutions(arguments: Sequence[str]) -> list[Solution]:
    """Each FILE, or file in a FOLDER, is one solution's `source`. All get each FIELD=FILE."""
    sources: list[tuple[str, Fault | None]] = []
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
            sources.append((path, None))
        elif named[1].lower() in shared:
            raise InputError(f"{named[1]}= is given twice; give each field one file")
        else:
            shared[named[1].lower()] = path
    if not sources:
        return [Solution(" ".join(arguments), shared)]
    if "source" in shared:
        raise InputError("a plain FILE is the source already; leave source= out")
    return [Solution(path, {"source": path, **shared}, skipped) for path, skipped in sources]
