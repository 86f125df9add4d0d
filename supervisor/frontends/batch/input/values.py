"""Jobs from a command and its values: `:::` groups, `::::` files, or stdin."""

from __future__ import annotations

import logging
import math
import os
import re
import shlex
import stat
import sys
from collections.abc import AsyncGenerator, Iterable, Iterator, Sequence
from contextlib import aclosing
from functools import partial

import trio

from ....base.shell import bash_warning, shell_argv
from ....errors import InputError
from ....job import Job
from ....runtime.threads import in_thread
from ..config import BatchConfig
from ..jobs import BatchInput, BatchJob
from .template import Template, reads_values
from .value_lists import HeldValues, count_values, hold_values, stream_values

log = logging.getLogger("jobsup.batch")

_NUMBERED = re.compile(r"(?<!\$)\{(?:[1-9][/.]*|[#%])\}")

Group = list[str] | str
"""Values, or the name of a file of values."""
Values = list[str] | HeldValues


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


def label_for(values: Sequence[str]) -> str:
    return values[0] if len(values) == 1 else shlex.join(values)


def _rows(leading: Iterable[str], others: Sequence[Values]) -> Iterator[tuple[str, ...]]:
    """As itertools.product, which would hold every value as an object."""
    if not others:
        return zip(leading)
    return ((value, *rest) for value in leading for rest in _rows(others[0], others[1:]))


async def _pieces(group: Values | str, config: BatchConfig) -> AsyncGenerator[Iterable[str], None]:
    if isinstance(group, str):
        async with aclosing(stream_values(group, config)) as pieces:
            async for piece in pieces:
                yield piece
    else:
        yield group


async def _jobs(
    config: BatchConfig, template: Template, first: Values | str, others: list[Values], notice: str
) -> AsyncGenerator[BatchJob, None]:
    """`notice` is for when there turns out to be no value."""
    number = 0
    async with aclosing(_pieces(first, config)) as pieces:
        async for leading in pieces:
            for values in _rows(leading, others):
                number += 1
                argv = template.expand(values)
                job = Job(argv, limits=config.limits)
                item = BatchJob(label_for(values), number, argv, job, config.retries)
                if config.tag:
                    item.tag = " ".join(values)
                if template.varies:
                    item.at_start = partial(template.expand, values)
                yield item
    if notice and not number:
        log.warning("%s", notice)


async def _only(config: BatchConfig, command: list[str]) -> AsyncGenerator[BatchJob, None]:
    argv = shell_argv(" ".join(command), config.shell_program) if config.shell else command
    yield BatchJob("1", 1, argv, Job(argv, limits=config.limits), config.retries)


def _stdin_may_hold_data() -> bool:
    status = os.fstat(0)
    return stat.S_ISFIFO(status.st_mode) or (stat.S_ISREG(status.st_mode) and status.st_size > 0)


def _has_no_stdin() -> bool:
    """As under cron, or after </dev/null. A pipe or a file that is empty is a list of no values."""
    return sys.stdin is None or (stat.S_ISCHR(os.fstat(0).st_mode) and not os.isatty(0))


def _sign_of_a_batch(config: BatchConfig, command: list[str], slots_chosen: bool) -> str | None:
    """What was written that only makes sense for several jobs."""
    given = {"-j": slots_chosen, "-k": config.keep_order, "--tag": config.tag}
    given |= {"--halt": bool(config.halt), "--keep-empty": config.keep_empty}
    numbered = [] if config.replace else _NUMBERED.findall(" ".join(command))
    return next(iter([*numbered, *filter(given.get, given)]), None)


def _lone_job(config: BatchConfig, command: list[str], slots_chosen: bool) -> BatchInput[BatchJob]:
    sign = _sign_of_a_batch(config, command, slots_chosen)
    if sign and sys.stdin is not None and _stdin_may_hold_data():
        log.warning(
            "despite %s this is one job, which gets stdin as its input; "
            "for a job for each line, write {} in the command, or add :::: - at its end",
            sign,
        )
    source = BatchInput(_only(config, command), 1, is_lone=True)
    if sys.platform != "win32" and config.cluster is None:
        from .inherited import Inheritance

        return source._replace(inherited=Inheritance(config))
    if sys.stdin is not None and _stdin_may_hold_data():
        log.warning("here the job cannot have jobsup's stdin; name a file as stdin in a job file")
    return source


def _refuse_descriptors(words: Sequence[str]) -> None:
    if sys.platform != "win32" and "/dev/fd/" in (text := " ".join(words)):
        from .inherited import named_descriptors

        if named := named_descriptors([text]):
            raise InputError(
                f"only a job with no values can have /dev/fd/{named[0]}, as from <(...); "
                "save it in a file, or make it part of the job with --shell-program bash"
            )


async def _hold(group: Group, config: BatchConfig, advice: str) -> Values:
    if isinstance(group, list):
        return group
    return await in_thread(hold_values, group, config, advice, abandon_on_cancel=True)


async def _try_each(template: Template, groups: Sequence[Values]) -> None:
    """Raise InputError if the command refuses some value."""
    if all(map(len, groups)):
        for at, group in enumerate(groups):
            row = [next(iter(each)) for each in groups]
            for count, row[at] in enumerate(group):
                template.expand(row)
                if not count % 1024:
                    await trio.lowlevel.checkpoint()


async def read_values(config: BatchConfig, *, slots_chosen: bool = False) -> BatchInput[BatchJob]:
    """`slots_chosen` is whether -j was given."""
    command, groups = split_groups(config.words)
    if not command:
        raise InputError("no command comes before the values; give one, or use --file")
    if config.shell and (warning := bash_warning(" ".join(command), config.shell_program)):
        log.warning("%s", warning)
    notice = ""
    if not groups:
        if reads_values(command, config.replace):
            notice = (
                f"the command has {config.replace or '{}'}, so it runs once for each line of "
                "stdin; to keep that as text, choose another placeholder, as with --replace @@"
            )
        elif config.null:
            notice = "with -0, the command runs once for each value on stdin"
        else:
            return _lone_job(config, command, slots_chosen)
        groups = ["-"]
        if _has_no_stdin():
            raise InputError(f"there is no stdin, so nothing would run: {notice}")
        if os.isatty(0):
            log.warning("%s. Ctrl-D ends the input", notice)
            notice = ""
    _refuse_descriptors(command + [v for each in groups if isinstance(each, list) for v in each])
    if groups.count("-") > 1:
        raise InputError("stdin is named twice, but can be read only once")
    template = Template(
        command,
        len(groups),
        shell=config.shell,
        program=config.shell_program,
        replace=config.replace,
    )
    first: Values | str = groups[0]
    others = [await _hold(each, config, "make it the first group of values") for each in groups[1:]]
    if template.is_choosy:
        first = await _hold(groups[0], config, "split it: this command checks every value first")
        await _try_each(template, [first, *others])
    if isinstance(first, str):
        count = await in_thread(count_values, first, config, abandon_on_cancel=True)
    else:
        count = len(first)
    total = None if count is None else count * math.prod(map(len, others))
    return BatchInput(_jobs(config, template, first, others, notice), total)
