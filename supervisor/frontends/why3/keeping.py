"""Which results of a prover may be kept in the cache, and as what."""

from ...job import Result, Verdict
from .answers import BLAMES_THE_CLOCK, BROKE_DOWN, GAVE_UP, Conclusion
from .causes import Cause
from .tasks import Task

EXITED = (Verdict.OK, Verdict.FAILED)
_KILLED_FOR_TIME = (Verdict.CPU_LIMIT, Verdict.WALL_LIMIT)
# The share of a limit from which Why3, too, takes a run to have used it up.
_NEARLY = 0.9


def conclusion_of(task: Task, result: Result) -> Conclusion | None:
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
    exited = result.verdict in EXITED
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
