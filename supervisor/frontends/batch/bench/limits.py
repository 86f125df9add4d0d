"""A benchmark's limits: the wall limit that `--cpu` implies, and what a change of them outdates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ....job import Limits, Verdict
from ....process.host import usable_cores
from ....solvers.answers.words import Outcome
from ....solvers.judging import UNCHECKED, check_failed
from ....solvers.runs import limits_of, read_run
from ....store.reader import holds_results
from ....store.record import Record
from ..config import BatchConfig

_WALL_PER_CPU_SECOND, _MORE_WALL_SECONDS = 5, 10


def with_implied_wall(config: BatchConfig, slots: int) -> Limits:
    """A solver that blocks uses no CPU time, and would hold its slot for ever."""
    if config.limits.cpu is None or config.limits.wall is not None:
        return config.limits
    crowding = max(1, slots / usable_cores()) if config.cluster in (None, "local") else 1
    seconds = _WALL_PER_CPU_SECOND * crowding * config.limits.cpu + _MORE_WALL_SECONDS
    return replace(config.limits, wall=round(seconds, 3))


def _why_outdated(record: Record, then: Mapping[str, Any], now: Limits) -> str:
    for name, option, verdict, used in (
        ("cpu", "--cpu", Verdict.CPU_LIMIT, record.cpu_seconds),
        ("wall", "--wall", Verdict.WALL_LIMIT, record.wall_seconds),
        ("memory", "--memory", Verdict.MEMORY_LIMIT, record.peak_memory_bytes),
        ("output", "--output-limit", Verdict.OUTPUT_LIMIT, 0),
    ):
        limit = getattr(now, name)
        if then.get(name) != limit and (record.verdict is verdict or used > (limit or used)):
            return f"{option} has changed, and its result depends on that"
    failed = record.outcome in (Outcome.MEMOUT, Outcome.ERROR)
    if failed and then.get("address_space") != now.address_space:
        return "--address-space has changed, and its result may depend on that"
    return UNCHECKED if check_failed(record) else ""


def outdated_results(config: BatchConfig) -> dict[str, str]:
    """By id, why a stored result would be another under the present limits, or lacks its check."""
    if not (config.out and config.goes_on and holds_results(config.out)):
        return {}
    run = read_run(config.out)
    had = ((record, limits_of(record, run.provenance)) for record in run.records)
    return {r.id: why for r, then in had if (why := _why_outdated(r, then, config.limits))}
