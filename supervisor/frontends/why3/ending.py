"""What a client is told of a job's end. No I/O.

Why3 takes exit code 0 for a proof from Gappa or Coq, and for other provers it searches the output
for a word such as "unsat", even after a kill. So only a prover's own exit is reported as an exit,
output that we cut or lost is not shown, and no text of ours holds such a word.
"""

import re
from typing import NamedTuple

from ...job import Result, Verdict

_SIGKILL = 9
# Parts of every pattern that Why3's drivers give for a valid goal.
_READS_AS_PROOF = re.compile(
    r"valid|unsat|proof|proved|provable|true|succe|refut|theor|inconsist", re.IGNORECASE
)


class Ending(NamedTuple):
    code: int
    seconds: float
    killed: bool
    notice: bytes | None = None
    """Stands in place of the prover's output."""


def _notice(text: str) -> bytes:
    if _READS_AS_PROOF.search(text):
        text = "the job has no result; the server's log has the cause"
    return f"jobsup: {text}\n".encode(errors="backslashreplace")


def ending_of(result: Result) -> Ending:
    match result.verdict:
        case Verdict.OK | Verdict.FAILED if result.exit_code is not None:
            return Ending(result.exit_code, result.cpu_seconds, False)
        case Verdict.START_FAILED:
            return Ending(1, 0.0, False, _notice(result.detail))
        # With no time for these two, which Why3 could otherwise save as the prover's Timeout.
        case Verdict.LOST:
            return Ending(_SIGKILL, 0.0, True, _notice(result.detail))
        case Verdict.OUTPUT_LIMIT:
            return Ending(_SIGKILL, 0.0, True, _notice("the output is over --output-limit"))
        case Verdict.WALL_LIMIT:
            # Why3 says "Timeout" only when the time is near the limit.
            seconds = max(result.wall_seconds, result.cpu_seconds)
            return Ending(result.signal or _SIGKILL, seconds, True)
    return Ending(result.signal or _SIGKILL, result.cpu_seconds, True)
