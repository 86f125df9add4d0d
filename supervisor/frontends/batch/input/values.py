"""Jobs from a command and its values: `:::` groups, `::::` files, or stdin."""

import itertools
import math
import os
import re
import shlex
import stat
import sys
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator, Sequence
from contextlib import aclosing
from functools import cache, partial

import trio

from ....base.shell import bash_warning, shell_argv
from ....errors import InputError
from ....job import Job
from ....runtime.threads import in_thread
from .. import log
from ..config import BatchConfig
from ..jobs import BatchInput, BatchJob
from .template import Template, reads_values
from .value_lists import HeldValues, ValueSplitter, count_values, hold_values, stream_bytes

_NUMBERED = re.compile(r"(?<!\$)\{(?:[1-9][/.]*|[#%])\}")

Group = list[str] | str
"""Values, or the name of a file of values."""
Values = list[str] | HeldValues
Row = tuple[str, ...]


def split_groups(words: Sequence[str]) -> tuple[list[str], list[list[Group]]]:
    """The command, and the groups of values that follow it. Groups that `+` links share a list."""
    command: list[str] = []
    groups: list[list[Group]] = []
    sign = ""
    filling = command
    for word, following in zip(words, [*words[1:], ":::"], strict=False):
        group: Group = word
        if word in (":::", ":::+"):
            sign, group = word, (filling := [])
        elif word in ("::::", "::::+"):
            sign = word
            if following in (":::", ":::+", "::::", "::::+"):
                raise InputError(f"no file follows {word}; name one, or - for stdin")
            continue
        elif not sign.startswith("::::"):
            filling.append(word)
            continue
        if not (groups and sign.endswith("+")):
            groups.append([])
        groups[-1].append(group)
    return command, groups


def label_for(values: Sequence[str]) -> str:
    return values[0] if len(values) == 1 else shlex.join(values)


def combinations(groups: Sequence[Sequence[Iterable[str]]]) -> Iterator[Row]:
    """As itertools.product, which would hold every value as an object. Linked groups go in step."""
    leading = zip(*groups[0], strict=False)
    if len(groups) == 1:
        return leading
    return (row + rest for row in leading for rest in combinations(groups[1:]))


def _columns(row: Row, colsep: str | None) -> Row:
    if colsep is None:
        return row
    step = re.compile(colsep).groups + 1  # `split` also gives what the pattern's groups match.
    return tuple(each.strip() for value in row for each in re.split(colsep, value)[::step])


async def _pieces(
    first: list[Values] | str, config: BatchConfig
) -> AsyncGenerator[Sequence[Iterable[str]], None]:
    if isinstance(first, str):
        splitter = ValueSplitter(first, config)
        async with aclosing(stream_bytes(first)) as pieces:
            async for data in pieces:
                yield [splitter.feed(data)]
    else:
        yield first


async def _jobs(
    config: BatchConfig,
    template_for: Callable[[int], Template],
    first: list[Values] | str,
    others: list[list[Values]],
    notice: str,
) -> AsyncGenerator[BatchJob, None]:
    """`notice` is for when there turns out to be no value."""
    number = 0
    async with aclosing(_pieces(first, config)) as pieces:
        async for leading in pieces:
            for row in combinations([leading, *others]):
                number += 1
                values = _columns(row, config.colsep)
                template = template_for(len(values))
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


async def _hold(linked: list[Group], config: BatchConfig, advice: str) -> list[Values]:
    held: list[Values] = [
        each
        if isinstance(each, list)
        else await in_thread(hold_values, each, config, advice, abandon_on_cancel=True)
        for each in linked
    ]
    if len({*map(len, held)}) > 1:
        sizes = " and ".join(str(len(each)) for each in held)
        raise InputError(f"groups that + links have {sizes} values; give each as many")
    return held


async def _try_each(
    template_for: Callable[[int], Template], groups: list[list[Values]], colsep: str | None
) -> None:
    """Raise InputError if the command refuses some value, or finds too few columns in it."""
    for at in range(len(groups)):
        # Every value of one group, with the first of each other group.
        some = [
            each if place == at else [[*itertools.islice(values, 1)] for values in each]
            for place, each in enumerate(groups)
        ]
        for count, row in enumerate(combinations(some)):
            values = _columns(row, colsep)
            template_for(len(values)).expand(values)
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
        elif config.null or config.colsep is not None:
            option = "-0" if config.null else "--colsep"
            notice = f"with {option}, the command runs once for each value on stdin"
        else:
            return _lone_job(config, command, slots_chosen)
        groups = [["-"]]
        if _has_no_stdin():
            raise InputError(f"there is no stdin, so nothing would run: {notice}")
        if os.isatty(0):
            log.warning("%s. Ctrl-D ends the input", notice)
            notice = ""
    flat = [each for linked in groups for each in linked]
    _refuse_descriptors(command + [v for each in flat if isinstance(each, list) for v in each])
    if flat.count("-") > 1:
        raise InputError("stdin is named twice, but can be read only once")
    shell, program, replace = config.shell, config.shell_program, config.replace
    template_for = cache(partial(Template, command, shell=shell, program=program, replace=replace))
    checks_first = config.colsep is not None or template_for(len(flat)).is_choosy
    others = [await _hold(each, config, "make it the first group of values") for each in groups[1:]]
    first: list[Values] | str
    if isinstance(flat[0], str) and len(groups[0]) == 1 and not checks_first:
        first = flat[0]
        count = await in_thread(count_values, first, config, abandon_on_cancel=True)
    else:
        first = await _hold(groups[0], config, "split it: this command checks every value first")
        count = len(first[0])
        if checks_first:
            await _try_each(template_for, [first, *others], config.colsep)
    total = None if count is None else count * math.prod(len(each[0]) for each in others)
    return BatchInput(_jobs(config, template_for, first, others, notice), total)
