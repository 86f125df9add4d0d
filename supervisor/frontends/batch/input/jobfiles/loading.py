"""From a job file to a batch's jobs. The whole file is checked before the first is handed out."""

import graphlib
import itertools
import os
import re
import shlex
import sys
from collections import ChainMap
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from .....base.shell import bash_warning, shell_argv
from .....errors import InputError
from .....job import Job
from ... import log
from ...config import BatchConfig
from ...identity import fingerprint
from ...jobs import BatchInput, BatchJob
from ..value_lists import input_name, read_input
from ..values import label_for, split_groups
from .document import Document, decode
from .stated import StatedJob
from .structured import read_json_lines, read_toml
from .table import Table

MAX_FILE_BYTES = 256 << 20

_KINDS = {
    ".csv": "table",
    ".tsv": "table",
    ".jsonl": "json",
    ".ndjson": "json",
    ".json": "json",
    ".toml": "toml",
}
_SIGNS = {
    "json": r'\{\s*"[^"]*"\s*:',
    "toml": r"\[\[jobs?\]\]",
    "table": r'(?i)(?:[\w" ]*+[,;\t])*?[" ]*command[" ]*(?:[,;\t]|$)',
}

Entries = Callable[[], Iterable[StatedJob]]


def _kind(document: Document, config: BatchConfig) -> str:
    """By the file's extension, or else by the look of its first lines."""
    if kind := _KINDS.get(os.path.splitext(document.name)[1].lower()):
        return kind
    if config.words:
        return "table"
    lines = (line.strip()[:1000] for _, line in document.lines())
    first = list(itertools.islice((line for line in lines if line[:1] not in ("", "#")), 5))
    for kind, sign in _SIGNS.items():
        if any(re.match(sign, line) for line in first):
            return kind
    return "text"


def _read_text(document: Document) -> Iterator[StatedJob]:
    for number, line in document.lines():
        command = line.strip()
        if command and not command.startswith("#"):
            backslashes = len(command) - len(command.rstrip("\\"))
            if backslashes % 2 and sys.platform != "win32":
                raise document.error(
                    number, "the line ends in a backslash; write each job on a single line"
                )
            yield StatedJob(number, command)


def _entries(document: Document, config: BatchConfig) -> Entries:
    kind = _kind(document, config)
    if not document.text.strip():
        return list
    if kind == "table":
        return Table(document, config).entries
    if config.words:
        raise InputError(f"{document.name} has its own commands; drop the one after --")
    if kind == "toml":
        return read_toml(document).copy
    return partial(read_json_lines if kind == "json" else _read_text, document)


def _batch_job(
    entry: StatedJob, number: int, config: BatchConfig, environment: dict[str, str]
) -> BatchJob:
    command, template = entry.command, entry.template
    if isinstance(command, str):
        argv, label = shell_argv(command, config.shell_program), command
    elif template is None:
        argv, label = list(command), shlex.join(command)
    else:
        argv = template.expand(command)
        label = label_for([command[index] for index in sorted(template.used)])
    job = Job(
        argv,
        limits=replace(config.limits, **entry.limits) if entry.limits else config.limits,
        cwd=entry.cwd,
        env=ChainMap(dict(entry.env), environment) if entry.env else None,
        stdin=entry.stdin,
        priority=entry.priority,
    )
    retries = config.retries if entry.retries is None else entry.retries
    item = BatchJob(entry.id or label, number, argv, job, retries)
    item.named = entry.id is not None
    item.after, item.stated_needs = entry.after, entry.needs
    if entry.env:
        item.env = sorted(entry.env.items())
    if not item.named and (entry.cwd or entry.env or entry.stdin):
        item.id += f" @{fingerprint(item)[:8]}"
    if template is not None and template.varies:
        item.at_start = partial(template.expand, command)
    return item


def _check_entry(entry: StatedJob, config: BatchConfig) -> str | None:
    """Raise InputError if the job cannot run as it is stated. Return a warning, if there is one."""
    if entry.stdin:
        if entry.stdin.startswith(("/dev/stdin", "/dev/fd/", "/proc/self/")):
            raise InputError("a job of a job file cannot have jobsup's descriptors; name a file")
        retries = config.retries if entry.retries is None else entry.retries
        with suppress(OSError):
            if retries and Path(entry.cwd or "", entry.stdin).is_fifo():
                raise InputError("stdin is a pipe, which a retry would find empty; use a file")
    if "stop_signal" in entry.limits and not entry.limits.get("grace", config.limits.grace):
        return "stop_signal is sent only to a job with a grace; add one, such as 5s"
    if isinstance(entry.command, str):
        return bash_warning(entry.command, config.shell_program)
    if entry.template is not None:
        if config.shell:
            entry.template.expand(entry.command)
        if not (config.keep_empty or all(entry.command[index] for index in entry.template.used)):
            return "the command gets an empty cell as a value; --keep-empty says that this is meant"
    return None


def _check_dependencies(
    document: Document, lines: dict[str, int], waiting: list[StatedJob]
) -> None:
    for entry in waiting:
        for other in entry.after:
            if other not in lines:
                raise document.error(entry.line, f'after names "{other}", but no job has that id')
    try:
        graphlib.TopologicalSorter({each.id: each.after for each in waiting if each.id}).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        problem = f"these jobs wait for each other in a cycle: {' after '.join(cycle)}"
        raise document.error(lines[cycle[0]], problem) from None


async def _one_by_one(items: Iterator[BatchJob]) -> AsyncGenerator[BatchJob, None]:
    for item in items:
        yield item


def parse_job_file(name: str, data: bytes, config: BatchConfig) -> BatchInput[BatchJob]:
    """Raise InputError, naming the line, for anything that is wrong or unclear."""
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{name} is over 256M; split it")
    document = decode(name, data, config.encoding)
    entries = _entries(document, config)
    lines: dict[str, int] = {}
    waiting, needs = [], {}
    total = 0
    ranked = warned = False
    for entry in entries():
        total += 1
        ranked |= bool(entry.priority)
        if entry.id in lines:
            problem = f'the id "{entry.id}" is a duplicate of line {lines[entry.id]}; rename one'
            raise document.error(entry.line, problem)
        if entry.id is not None:
            lines[entry.id] = entry.line
        if entry.needs:
            needs[repr(entry.needs)] = entry.needs
        if entry.after:
            waiting.append(entry)
        try:
            warning = _check_entry(entry, config)
        except InputError as error:
            raise document.error(entry.line, str(error)) from None
        if warning and not warned:
            log.warning("%s", document.error(entry.line, warning))
            warned = True
    _check_dependencies(document, lines, waiting)
    # The file is parsed again as its jobs are needed, so that only its text stays in memory.
    numbered: Iterable[tuple[int, StatedJob]] = enumerate(entries(), 1)
    if ranked:
        numbered = sorted(numbered, key=lambda pair: -pair[1].priority)
    environment = dict(os.environ)
    items = (_batch_job(entry, number, config, environment) for number, entry in numbered)
    awaited = {other for entry in waiting for other in entry.after}
    return BatchInput(_one_by_one(items), total, awaited, lines, stated_needs=needs.values())


def read_job_file(config: BatchConfig) -> BatchInput[BatchJob]:
    assert config.file is not None
    if split_groups(config.words)[1]:
        raise InputError("the jobs come from --file and from ::: values; choose one")
    return parse_job_file(input_name(config.file), read_input(config.file, MAX_FILE_BYTES), config)
