"""The one rule that turns how a job ended into its verdict."""

from ..job import Limits, Result, Verdict


def verdict_of_exit(exit_code: int | None, limits: Limits) -> Verdict:
    return Verdict.OK if exit_code == 0 or exit_code in limits.ok_exit else Verdict.FAILED


def decide_result(
    limits: Limits,
    *,
    stopped_for: Verdict | None,
    exit_code: int | None,
    signal: int | None,
    cpu_seconds: float,
    wall_seconds: float,
    peak_memory_bytes: int,
    memory_floor: int = 0,
    leftovers: int = 0,
    detail: str = "",
    accounting: str = "sample",
) -> Result:
    """`stopped_for` is why we killed the job, if we did.

    A job that went over a limit and ended before we noticed gets that limit's verdict too, so
    the verdict does not depend on when we looked. A peak at or under `memory_floor` may be the
    keeper's rather than the job's, and proves nothing.
    """
    if stopped_for is not None:
        verdict = stopped_for
    elif limits.memory is not None and peak_memory_bytes > max(limits.memory, memory_floor):
        verdict = Verdict.MEMORY_LIMIT
    elif limits.cpu is not None and cpu_seconds >= limits.cpu:
        verdict = Verdict.CPU_LIMIT
    elif limits.wall is not None and wall_seconds >= limits.wall:
        verdict = Verdict.WALL_LIMIT
    elif signal is not None:
        verdict = Verdict.SIGNALLED
    else:
        verdict = verdict_of_exit(exit_code, limits)
    return Result(
        verdict,
        exit_code=exit_code,
        signal=signal,
        cpu_seconds=cpu_seconds,
        wall_seconds=wall_seconds,
        peak_memory_bytes=peak_memory_bytes,
        leftovers=leftovers,
        detail=detail,
        accounting=accounting,
    )
