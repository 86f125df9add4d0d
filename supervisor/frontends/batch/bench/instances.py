"""Finding the problems to solve, and reading them whether or not they are compressed."""

import hashlib
import os
import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from io import BufferedReader
from pathlib import Path

import trio

from ....base.files import open_named_file
from ....errors import InputError
from ....solvers.answers.format import Expectation, Format
from ....solvers.answers.pattern import stated_answers
from ....solvers.answers.reading import FORMATS, format_of, split_packing
from ....solvers.answers.words import says_nothing
from ....store.layout import DATABASE
from .. import log
from .config import Rules

_CHUNK = 1 << 16
# zstandard returns all that its input unpacks to, which can be 32,000 times as much.
_ZSTANDARD_STEP = 64
_MODULES = {".gz": "gzip", ".xz": "lzma", ".bz2": "bz2"}
_ABOUT_THE_SET = re.compile(
    r"(?i)(readme|licen[cs]e|copying|makefile)(\..*)?|.*\.(md|csv|tsv|html)"
)


class Unreadable(Exception):
    """A problem's file is gone or damaged. The message says so, for a person."""


@dataclass(eq=False)
class Instance:
    path: str
    digest: str = ""
    expected: Expectation = field(default_factory=Expectation)
    fault: str = ""
    """Why no tool can be run on it."""
    unpacked: Path | None = None
    open_jobs: int = 0

    def give_up(self, fault: str) -> None:
        log.warning("%s; its jobs are not run", fault)
        self.fault = fault


def instance_name(path: str) -> str:
    """The same however the path is spelled: relative if it is under the working directory."""
    whole, here = Path(os.path.abspath(path)), os.getcwd()
    if ".." in Path(path).parts and os.path.realpath(whole) != os.path.realpath(path):
        return path  # It goes up from a symbolic link.
    return (whole.relative_to(here) if whole.is_relative_to(here) else whole).as_posix()


def _search(folder: str, seen: set[str], skipped: list[str]) -> Iterator[str]:
    if (real := os.path.realpath(folder)) in seen:
        return
    seen.add(real)
    with os.scandir(folder) as entries:
        visible = sorted((e for e in entries if e.name[0] != "."), key=lambda entry: entry.name)
    for entry in visible if all(entry.name != DATABASE for entry in visible) else ():  # not a run
        if entry.is_dir():
            yield from _search(entry.path, seen, skipped)
        elif format_of(entry.name):
            yield entry.path
        else:
            skipped.append(entry.path)


def find_instances(inputs: Sequence[str], *, any_file: bool) -> list[str]:
    """Their names. With `any_file`, those named outright may be of any format.

    So may those of a folder that has none of a known format.
    """
    known = ", ".join(FORMATS)
    names: dict[str, None] = {}
    for given in inputs:
        found, skipped = [given], list[str]()
        try:
            if os.path.isdir(given):
                found = [*_search(given, set(), skipped)]
            if any_file and not found:
                about = {p for p in skipped if _ABOUT_THE_SET.fullmatch(os.path.basename(p))}
                found, skipped = [p for p in skipped if p not in about], sorted(about)
            for path in found:
                if not os.path.isfile(path):
                    os.stat(path)
                    raise InputError(f"{path} is not a file that can be read again; save it first")
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
        if not found and any_file:
            raise InputError(f"{given} holds no instances; name another folder, or the files")
        if not (any_file or (found and format_of(found[0]))):
            what = f"{given} does not end" if found else f"no file in {given} ends"
            raise InputError(f"{what} in {known}; say how to read the answers with --answer")
        if skipped:
            log.info("%s: passing over %d other files, such as %s", given, len(skipped), skipped[0])
        names.update(dict.fromkeys(map(instance_name, found)))
    return [*names]


def _zstandard(file: BufferedReader) -> Iterator[bytes]:
    """Its own stream reader takes a file that is cut short for a whole one."""
    import zstandard

    decompressor = zstandard.ZstdDecompressor(max_window_size=1 << zstandard.WINDOWLOG_MAX)
    frame, held = decompressor.decompressobj(), b""
    for data in iter(partial(file.read, _ZSTANDARD_STEP), b""):
        while data:
            frame = decompressor.decompressobj() if frame.eof else frame
            held += frame.decompress(data)
            data = frame.unused_data if frame.eof else b""
        if len(held) >= _CHUNK // 4:
            yield from (held[start : start + _CHUNK] for start in range(0, len(held), _CHUNK))
            held = b""
    if not frame.eof:
        raise EOFError("it ends too soon")
    yield held


def _unpacked(file: BufferedReader, packing: str) -> Iterator[bytes]:
    if packing and not file.peek(1):
        raise EOFError("it is empty")
    if packing == ".zst":
        return _zstandard(file)
    stream = import_module(_MODULES[packing]).open(file) if packing else file
    return iter(partial(stream.read, _CHUNK), b"")


def read_text(path: str, *, unpack: bool = True) -> Generator[bytes, None, None]:
    try:
        with open_named_file(path) as file:
            yield from _unpacked(file, split_packing(path)[1] if unpack else "")
    except Exception as error:  # Each library has its own kinds.
        cause = getattr(error, "strerror", None) or error
        raise Unreadable(f"cannot read {path}: {cause}") from None


def until_cancelled(chunks: Iterator[bytes]) -> Iterator[bytes]:
    for chunk in chunks:
        with suppress(RuntimeError):  # not in a thread of Trio's
            trio.from_thread.check_cancelled()
        yield chunk


def read_stated(path: str, rules: Rules) -> list[str]:
    """The answers that `--expect` finds in it."""
    if rules.expect is None:
        return []
    with closing(read_text(path)) as text:
        lines = (chunk.replace(b"\r", b"\n") for chunk in until_cancelled(text))
        return stated_answers(rules.expect, rules.meanings, lines)


def examine(path: str, rules: Rules) -> tuple[str, Expectation]:
    """Its digest, and its expected answer. This also spares the first tool a cold disk."""
    digest = hashlib.blake2b(digest_size=16)
    empty = digest.digest()
    for chunk in until_cancelled(read_text(path, unpack=False)):
        digest.update(chunk)
    if digest.digest() == empty:
        log.warning("%s is empty, which some solvers answer with sat", path)
    with closing(read_text(path)) as text:
        expectation = (format_of(path) or Format).expectation(until_cancelled(text))
    stated, questions = read_stated(path, rules), expectation.questions or 1
    stated = stated if questions > 1 else [*dict.fromkeys(stated)]
    if stated and len(stated) != questions:
        log.warning(
            "--expect finds %d answers in %s, which asks for %d", len(stated), path, questions
        )
    elif not says_nothing(answer := " ".join(stated)):
        expectation = expectation._replace(answer=answer)
    return digest.hexdigest(), expectation
