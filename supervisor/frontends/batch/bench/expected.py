"""`--expected FILE.csv`: the right answers, for problems that do not state their own."""

import os
import posixpath
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from ....errors import InputError
from ....solvers.answers.reading import split_packing
from ....solvers.answers.words import is_standard, plain_answer, says_nothing
from .. import log
from ..input.jobfiles.document import Document, decode
from ..input.jobfiles.table import find_header, read_rows
from ..input.template import column_key
from .instances import instance_name

MAX_BYTES = 256 << 20
_NAMES = ("instance", "file", "filename", "path", "benchmark", "problem", "input", "name", "id")
_ANSWERS = ("expected", "expectedanswer", "expectedresult", "status", "answer", "result")


def _rows(document: Document) -> Iterator[tuple[int, str, str]]:
    """Each row's line, instance and answer. With no header, those are the first two columns."""
    header = find_header(document, {*_NAMES, *_ANSWERS})
    keys = [*map(column_key, header.names)] if header else []
    at = [next((keys.index(n) for n in names if n in keys), None) for names in (_NAMES, _ANSWERS)]
    if header is None or None in at:
        header = find_header(document, ())
        if header is None or len(header.names) != 2:
            raise document.error(1, "no header was found; start with the row: instance,expected")
        first, at = 1, [0, 1]
    else:
        first = header.line
    for line, cells in read_rows(document, header.delimiter, first):
        name, answer = (cells[i].strip() if (i := index or 0) < len(cells) else "" for index in at)
        if column_key(answer) not in _ANSWERS and name and not name.startswith("#"):
            yield line, name, answer


def _key(path: str) -> str:
    return unicodedata.normalize("NFC", posixpath.normpath(path.replace("\\", "/")))


class _Index:
    """Finds instances by their path, or by the end of it, with or without `.gz` and the like."""

    def __init__(self, instances: Sequence[str], folder: str) -> None:
        self._folder = folder
        self._by_file: dict[str, list[tuple[str, str]]] = {}
        for name in instances:
            key = _key(split_packing(name)[0])
            self._by_file.setdefault(posixpath.basename(key), []).append((key, name))

    def find(self, written: str) -> dict[str, list[str]]:
        """Those that it may mean, by their path without the packing."""
        path = _key(split_packing(written)[0])
        candidates = self._by_file.get(posixpath.basename(path), ())
        found: dict[str, list[str]] = {}
        for whole in (os.path.join(self._folder, path), path, None) if candidates else ():
            meant = whole and _key(instance_name(whole))
            for key, name in candidates:
                if key == meant if whole else key.endswith(f"/{path}"):
                    found.setdefault(key, []).append(name)
            if found:
                break
        return found


def parse_expected(
    document: Document, instances: Sequence[str], *, any_answer: bool
) -> dict[str, str]:
    """By instance. `any_answer` allows other words than those for sat and unsat."""
    index = _Index(instances, os.path.dirname(document.name))
    answers: dict[str, str] = {}
    unused, used = [], False
    for line, written, text in _rows(document):
        found, answer = index.find(written), plain_answer(text)
        if len(found) > 1:
            one, other, *_ = found
            raise document.error(line, f"{written} may be {one} or {other}; add its folder")
        if not found:
            unused.append(written)
        elif not (any_answer or is_standard(answer)):
            raise document.error(line, f'the answer is "{text}"; write sat, unsat or unknown')
        used = used or bool(found)
        for name in () if says_nothing(answer) else next(iter(found.values()), ()):
            if answers.setdefault(name, answer).casefold() != answer.casefold():
                raise document.error(line, f"{written} is {answer} here, but {answers[name]} above")
    if not used:
        problem = f"no row names an instance; write paths such as {instances[0]}"
        raise document.error(1, problem)
    if not answers:
        log.warning("%s gives no answer for any instance, and so checks nothing", document.name)
    if unused:
        log.warning(
            "%s: %d rows name no instance, such as %s", document.name, len(unused), unused[0]
        )
    return answers


def read_expected(
    path: Path, encoding: str | None, instances: Sequence[str], *, any_answer: bool
) -> dict[str, str]:
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over 256M; leave out the instances that are not run")
    return parse_expected(decode(str(path), data, encoding), instances, any_answer=any_answer)
