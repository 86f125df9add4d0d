"""One server's use of the proof cache: what is served, what may be kept and as what, and upkeep.

It looks in its own cache and then in those of --cache-from, and writes only to its own. It looks
for a failure only when none of them has an answer.
"""

import math
import operator
import os
import random
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from typing import NamedTuple, NoReturn

import trio

from ...errors import InputError
from ...job import Job, Result, Verdict
from ...runtime.threads import in_thread
from .answers import BLAMES_THE_CLOCK, BROKE_DOWN, GAVE_UP, Conclusion
from .cache import Cache
from .causes import Cause
from .config import Why3Config
from .ending import ending_of
from .entries import MAX_OUTPUT_BYTES, Answer, Failure, read_failure
from .keys import failure_key, overtime_key
from .replies import log
from .tasks import Task

_UPKEEP_SECONDS = 1
# Other servers add to the cache too, so it is measured again after we have added this share.
_MEASURING_SHARE = 0.05
_EXITED = (Verdict.OK, Verdict.FAILED)
_KILLED_FOR_TIME = (Verdict.CPU_LIMIT, Verdict.WALL_LIMIT)
# The share of a limit from which Why3, too, takes a run to have used it up.
_NEARLY = 0.9


def _conclusion_of(task: Task, result: Result) -> Conclusion | None:
    """None unless the result is a complete answer."""
    output = task.without_name(result.stdout)
    if result.verdict is not Verdict.OK or output is None or result.leftovers:
        return None
    conclusion = task.conclusion(output)
    # Most provers measure their own limits in elapsed time.
    timely = task.has_time_for(max(result.wall_seconds, result.cpu_seconds))
    return conclusion if conclusion and (conclusion.decided or timely) else None


def why_no_failure(task: Task, result: Result, output: bytes) -> Cause | None:
    """For a result that is no complete answer: None if a run on an idle machine would fail too."""
    exited = result.verdict in _EXITED
    # cvc5 aborts itself at its limit.
    said_so = (exited or result.verdict is Verdict.SIGNALLED) and (
        GAVE_UP.search(output) or (result.ok and task.conclusion(output))
    )
    gave_up = said_so or result.verdict in _KILLED_FOR_TIME
    if not gave_up or BROKE_DOWN.search(output) or (exited and result.leftovers):
        return Cause.TROUBLE
    cpu, wall, limit = result.cpu_seconds, result.wall_seconds, task.seconds
    if task.has_unknown_clock and result.verdict is not Verdict.CPU_LIMIT:
        # We cannot tell which limit ended it, so it must never have waited for a processor.
        fair = cpu >= _NEARLY * wall and (exited or cpu >= _NEARLY * limit)
    else:
        early = exited and wall < _NEARLY * limit and not BLAMES_THE_CLOCK.search(output)
        fair = early or cpu >= _NEARLY * limit
    return None if fair else Cause.LOAD


class Hit(NamedTuple):
    cache: Cache
    key: str
    entry: Answer | Failure

    def as_result(self, task: Task) -> Result:
        entry = self.entry
        code, killed = (entry.code, entry.killed) if isinstance(entry, Failure) else (0, False)
        return Result(
            Verdict.SIGNALLED if killed else Verdict.FAILED if code else Verdict.OK,
            exit_code=None if killed else code,
            signal=code if killed else None,
            cpu_seconds=entry.seconds,
            stdout=task.with_name(entry.output),
        )


class Reuse:
    def __init__(self, own: Cache | None, others: list[Cache], config: Why3Config) -> None:
        self._own = own
        self._caches = [own, *others] if own else others
        self._config = config
        self._counts: Counter[str] = Counter()
        self._added = 0
        self._room = 0.0
        self._changed = trio.Event()
        self._has_complained = False

    def find(self, task: Task) -> Hit | None:
        for hit in self._hits(task):
            if len(task.with_name(hit.entry.output)) <= (task.job.limits.output or math.inf):
                self._count("hits")
                if hit.cache is self._own:
                    hit.cache.mark_used(hit.key)
                return hit
        self._count("misses")
        return None

    def _hits(self, task: Task) -> Iterator[Hit]:
        overtime = overtime_key(task.key, task.limits)
        for cache in self._caches:
            for key in filter(None, (task.key, overtime, task.former_key)):
                answer = cache.find(key)
                if answer and (key == overtime or answer.seconds <= task.seconds):
                    yield Hit(cache, key, answer)
        for cache in self._caches if self._config.cache_failures else ():
            answer = cache.find(key := failure_key(task.key))
            failure = answer and read_failure(answer)
            if failure and all(map(operator.le, task.limits, failure.limits)):
                yield Hit(cache, key, failure)

    def wants_check(self) -> bool:
        return random.random() < self._config.cache_check

    def count_time(self, cause: Cause, job: Job, result: Result) -> None:
        prover = os.path.basename(os.fsdecode(job.argv[0]))[:100]
        self._count(f"{cause.name} {prover}", round(min(result.cpu_seconds, 1e9) * 1e6))

    def keep(self, task: Task, result: Result) -> Cause:
        """For a result that is known to come from this very task and prover."""
        output = task.without_name(result.stdout)
        if output is None or len(output) > MAX_OUTPUT_BYTES:
            return Cause.OUTPUT
        if _conclusion_of(task, result):
            answer = Answer(result.cpu_seconds, output)
            entries = {task.key: answer}
            if answer.seconds > task.seconds:
                entries[overtime_key(task.key, task.limits)] = answer
        else:
            cause = why_no_failure(task, result, output)
            if not self._config.cache_failures and cause is not Cause.TROUBLE:
                return Cause.FAILURE
            if cause:
                return cause
            code, seconds, killed, _ = ending_of(result)
            failure = Failure(seconds, output, code, killed, task.limits)
            entries = {failure_key(task.key): failure.as_answer()}
        if self._own is None:
            return Cause.NOT_WRITTEN
        try:
            self._added += sum(self._own.store(*entry) for entry in entries.items())
        except (OSError, InputError) as error:
            self._complain(error)
            return Cause.NOT_WRITTEN
        return Cause.NEW

    def check(self, task: Task, hit: Hit, result: Result) -> None:
        """Compare a hit with the result of proving it again."""
        self._count("checked")
        cache, cached = hit.cache, hit.entry
        before, now = task.conclusion(cached.output), _conclusion_of(task, result)
        if isinstance(cached, Failure) or (hit.key == task.former_key and not before):
            # It never claimed that there is no proof. An answer, once kept, is found before it.
            self.keep(task, result)
            return
        if before and now and before.text == now.text:
            return
        # A run that was killed or short of time may only show that this machine is busier.
        differs = now or (result.verdict in _EXITED and task.has_time_for(result.wall_seconds))
        self._count("differences" if differs else "unconfirmed")
        if cache is self._own:
            cache.remove(hit.key)
            remedy = "That entry is removed"
            if differs:
                remedy += f"; remove the rest with `jobsup why3 cache {cache.folder} --clear`"
        elif differs:
            self._caches = [other for other in self._caches if other is not cache]
            remedy = f"This server reads no more from {cache.folder}; leave it out of --cache-from"
        else:
            remedy = f"That entry is in {cache.folder}, which is only read"
        (log.error if differs else log.warning)(
            "%s: %s had the cached answer %r, and now gives %r (%s). %s",
            "THE PROOF CACHE WAS WRONG" if differs else "a check of the proof cache did not finish",
            " ".join(map(os.fsdecode, task.job.argv)),
            os.fsdecode((before.text if before else cached.output)[:200]),
            os.fsdecode((now.text if now else result.stdout)[:200]),
            result.verdict,
            remedy,
        )

    async def keep_up(self) -> NoReturn:
        try:
            while True:
                await self._changed.wait()
                await trio.sleep(_UPKEEP_SECONDS)
                await self._tidy()
        finally:
            with trio.CancelScope(shield=True):
                await self._tidy()

    async def _tidy(self) -> None:
        self._changed = trio.Event()
        if self._own is None:
            self._counts.clear()
            return
        bound = self._config.cache_size
        try:
            if self._added > self._room:
                added = self._added
                size = await in_thread(self._own.trim, bound)
                self._added -= added
                self._room = min(bound - size, bound * _MEASURING_SHARE)
            if counts := self._counts.copy():
                await in_thread(self._own.add_counts, counts)
                self._counts -= counts
        except (OSError, InputError) as error:
            self._complain(error)

    def _count(self, what: str, amount: int = 1) -> None:
        self._counts[what] += amount
        self._changed.set()

    def _complain(self, error: Exception) -> None:
        if not self._has_complained:
            self._has_complained = True
            log.warning("cannot write to the cache %s: %s", self._config.cache, error)


@asynccontextmanager
async def open_reuse(config: Why3Config) -> AsyncIterator[Reuse]:
    """Raises InputError if a folder cannot be a cache."""
    own, others = None if config.cache is None else Cache(config.cache), []
    if own:
        own.create()
    for other in map(Cache, config.cache_from):
        if other.can_be_read():
            others.append(other)
        else:
            # As on the first run of a CI that is to publish it.
            log.warning("--cache-from %s holds no proof cache; going on without it", other.folder)
    reuse = Reuse(own, others, config)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(reuse.keep_up)
        yield reuse
        nursery.cancel_scope.cancel()
