"""One server's use of the proof cache: what may be kept, what may be served, and the upkeep."""

from __future__ import annotations

import math
import os
import random
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NoReturn

import trio

from ...errors import InputError
from ...job import Result, Verdict
from ...runtime.threads import in_thread
from .cache import Cache
from .config import Why3Config
from .entries import MAX_OUTPUT_BYTES, Answer
from .provers import Gist
from .replies import log
from .tasks import Task

_UPKEEP_SECONDS = 1
# Other servers add to the cache too, so it is measured again after we have added this share.
_MEASURING_SHARE = 0.05


def _gist_of(task: Task, result: Result) -> Gist | None:
    """None unless the result is a complete answer."""
    output = task.without_name(result.stdout)
    if result.verdict is not Verdict.OK or result.exit_code != 0 or output is None:
        return None
    gist = task.prover.gist(output)
    # Provers measure their own limits in elapsed time.
    timely = task.has_time_for(max(result.wall_seconds, result.cpu_seconds))
    return gist if gist and (gist.decided or timely) and not result.leftovers else None


class Reuse:
    def __init__(self, cache: Cache, config: Why3Config) -> None:
        self.folder = cache.folder
        self._cache = cache
        self._config = config
        self._counts: Counter[str] = Counter()
        self._added = 0
        self._room = 0.0
        self._changed = trio.Event()
        self._has_complained = False

    def find(self, task: Task) -> Answer | None:
        answer = self._cache.find(task.key)
        if (
            answer is None
            or not task.has_time_for(answer.seconds)
            or len(task.with_name(answer.output)) > (task.job.limits.output or math.inf)
        ):
            self._count("misses")
            return None
        self._count("hits")
        self._cache.mark_used(task.key)
        return answer

    def wants_check(self) -> bool:
        return random.random() < self._config.cache_check

    def keep(self, task: Task, result: Result) -> None:
        """For a result that is known to come from this very task and prover."""
        output = task.without_name(result.stdout)
        if output is not None and len(output) <= MAX_OUTPUT_BYTES and _gist_of(task, result):
            try:
                self._added += self._cache.store(task.key, Answer(result.cpu_seconds, output))
            except (OSError, InputError) as error:
                self._complain(error)
            self._changed.set()

    def check(self, task: Task, cached: Answer, result: Result) -> None:
        """Compare a hit with the result of proving it again."""
        self._count("checked")
        before, now = task.prover.gist(cached.output), _gist_of(task, result)
        if before and now and before.text == now.text:
            return
        self._cache.remove(task.key)
        # A run that was killed or short of time may only show that this machine is busier.
        exited = result.verdict in (Verdict.OK, Verdict.FAILED)
        differs = now or (exited and task.has_time_for(result.wall_seconds))
        self._count("differences" if differs else "unconfirmed")
        (log.error if differs else log.warning)(
            "%s: %s had the cached answer %r, and now gives %r (%s). That entry is removed%s",
            "THE PROOF CACHE WAS WRONG" if differs else "a check of the proof cache did not finish",
            " ".join(map(os.fsdecode, task.job.argv)),
            os.fsdecode((before.text if before else cached.output)[:200]),
            os.fsdecode((now.text if now else result.stdout)[:200]),
            result.verdict,
            f"; remove the rest with `jobsup why3 cache {self.folder} --clear`" if differs else "",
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
        bound = self._config.cache_size
        try:
            if self._added > self._room:
                added = self._added
                size = await in_thread(self._cache.trim, bound)
                self._added -= added
                self._room = min(bound - size, bound * _MEASURING_SHARE)
            if counts := self._counts.copy():
                await in_thread(self._cache.add_counts, counts)
                self._counts -= counts
        except (OSError, InputError) as error:
            self._complain(error)

    def _count(self, what: str) -> None:
        self._counts[what] += 1
        self._changed.set()

    def _complain(self, error: Exception) -> None:
        if not self._has_complained:
            self._has_complained = True
            log.warning("cannot write to the cache %s: %s", self.folder, error)


@asynccontextmanager
async def open_reuse(folder: str, config: Why3Config) -> AsyncIterator[Reuse]:
    """Raises InputError if the folder cannot be a cache."""
    cache = Cache(folder)
    cache.create()
    reuse = Reuse(cache, config)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(reuse.keep_up)
        yield reuse
        nursery.cancel_scope.cancel()
