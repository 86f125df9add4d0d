"""Jobs from a command and its values: `:::` groups, `::::` files, or stdin."""

from __future__ import annotations

import codecs
import itertools
import math
import os
import shlex
import sys
from collections.abc import AsyncGenerator, Iterable, Iterator, Sequence
from contextlib import aclosing
from functools import partial

from ....base.shell import shell_argv
from ....errors import InputError
from ....job import Job
from ....runtime.threads import in_thread
from ..config import BatchConfig
from ..jobs import BatchInput, BatchJob
from .template import Template, reads_values

MAX_VALUE_BYTES = 1 << 20
# The first group is read as it is needed. Each later one is used again and again, so it is held.
MAX_HELD_BYTES = 64 << 20
_CHUNK = 1 << 14

Group = list[str] | str
"""Values, or the name of a file of values."""


def split_groups(words: Sequence[str]) -> tuple[list[str], list[Group]]:
    """The command, and the groups of values that follow it."""
    command: list[str] = []
    groups: list[Group] = []
    filling: list[str] | None = command
    for word, following in zip(words, [*words[1:], ":::"], strict=False):
        if word == ":::":
            groups.append(filling := [])
        elif word == "::::":
            filling = None
            if following in (":::", "::::"):
                raise InputError("no file follows ::::; name one, or - for stdin")
        elif word in (":::+", "::::+"):
            raise InputError(f"{word} is not supported; put linked values in a CSV job file")
        elif filling is None:
            groups.append(word)
        else:
            filling.append(word)
    return command, groups


class ValueSplitter:
    """Bytes in, values out: a value for each line, or for each NUL."""

    def __init__(self, name: str, *, null: bool) -> None:
        self._name = name
        self._null = null
        self._rest = b""
        self._count = 0

    def feed(self, data: bytes) -> Iterator[str]:
        """The values that are now complete. Empty data is the end of the input."""
        *pieces, self._rest = (self._rest + data).split(b"\0" if self._null else b"\n")
        if self._rest and (not data or len(self._rest) > MAX_VALUE_BYTES):
            pieces.append(self._rest)
        return map(self._value, pieces)

    def _value(self, piece: bytes) -> str:
        self._count += 1
        if len(piece) > MAX_VALUE_BYTES:
            raise self._error("the value is over 1M; give one to a line, or use -0 for NULs")
        if not self._null:
            if 0 in piece:
                raise self._error("the line holds a NUL; add -0, or save the values as UTF-8")
            piece = piece.removesuffix(b"\r")
            if self._count == 1:
                piece = piece.removeprefix(codecs.BOM_UTF8)
        try:
            return os.fsdecode(piece)
        except UnicodeError:  # only on Windows, whose arguments are text
            raise self._error("the value is not UTF-8; save the values as UTF-8") from None

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._name}:{self._count}: {problem}")


def open_input(path: str) -> int:
    """A descriptor of the caller's own, for a file or for `-`. Opening a FIFO blocks."""
    return os.dup(0) if path == "-" else os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))


async def _read(group: Group, null: bool) -> AsyncGenerator[Iterable[str], None]:
    if isinstance(group, list):
        yield group
        return
    name = "stdin" if group == "-" else group
    splitter = ValueSplitter(name, null=null)
    try:
        fd = await in_thread(open_input, group, abandon_on_cancel=True)
        while data := await in_thread(os.read, fd, _CHUNK, abandon_on_cancel=True):
            yield splitter.feed(data)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    # Not closed after a cancel, since an abandoned thread may still be reading it.
    os.close(fd)
    yield splitter.feed(b"")


async def _read_whole(group: Group, null: bool) -> list[str]:
    values: list[str] = []
    size = 0
    async with aclosing(_read(group, null)) as lists:
        async for more in lists:
            for value in more:
                values.append(value)
                size += len(value) + 1
            if size > MAX_HELD_BYTES:
                raise InputError(f"{group} is over 64M; make it the first group of values")
    return values


def _count_values(group: Group, null: bool) -> int | None:
    """None for what cannot be read twice."""
    if isinstance(group, list):
        return len(group)
    if group == "-" or not os.path.isfile(group):
        return None
    splitter = ValueSplitter(group, null=null)
    try:
        with open(group, "rb") as file:
            chunks = itertools.chain(iter(partial(file.read, _CHUNK), b""), [b""])
            return sum(1 for chunk in chunks for _ in splitter.feed(chunk))
    except OSError as error:
        raise InputError(f"cannot read {group}: {error.strerror}") from None


def label_for(values: Sequence[str]) -> str:
    return values[0] if len(values) == 1 else shlex.join(values)


async def _jobs(
    config: BatchConfig, template: Template, first: Group, others: list[list[str]]
) -> AsyncGenerator[BatchJob, None]:
    number = 0
    async with aclosing(_read(first, config.null)) as lists:
        async for leading in lists:
            rows = ((value, *rest) for value in leading for rest in itertools.product(*others))
            for values in rows:
                number += 1
                argv = template.expand(values)
                job = Job(argv, limits=config.limits)
                item = BatchJob(label_for(values), number, argv, job, config.retries)
                if config.tag:
                    item.tag = " ".join(values)
                if template.varies:
                    item.at_start = partial(template.expand, values)
                yield item


async def _only(config: BatchConfig, command: list[str]) -> AsyncGenerator[BatchJob, None]:
    argv = shell_argv(" ".join(command), config.shell_program) if config.shell else command
    yield BatchJob("1", 1, argv, Job(argv, limits=config.limits), config.retries)


def _stdin_is_data() -> bool:
    return sys.platform != "win32" and sys.stdin is not None and not os.isatty(0)


async def read_values(config: BatchConfig) -> BatchInput:
    command, groups = split_groups(config.words)
    if not command:
        raise InputError("no command comes before the values; give one, or use --file")
    if not groups:
        if not reads_values(command):
            return BatchInput(_only(config, command), 1, takes_stdin=_stdin_is_data())
        groups = ["-"]
    if groups.count("-") > 1:
        raise InputError("stdin is named twice, but can be read only once")
    template = Template(command, len(groups), shell=config.shell, program=config.shell_program)
    others = [await _read_whole(group, config.null) for group in groups[1:]]
    count = await in_thread(_count_values, groups[0], config.null, abandon_on_cancel=True)
    total = None if count is None else count * math.prod(map(len, others))
    return BatchInput(_jobs(config, template, groups[0], others), total)
