"""Reading a prover's output: is it a complete answer, a failure to find one, or neither? No I/O."""

import re
from typing import NamedTuple


class Conclusion(NamedTuple):
    """A complete answer, without the statistics that differ from run to run."""

    text: bytes
    decided: bool = True
    """False where a prover that was short of time might have said the same."""


_SMT_ANSWER = re.compile(rb"(?m)^(?:sat|unsat|unknown)$")
_SMT_INCOMPLETE = re.compile(rb"(?m)^\(:reason-unknown .*\bincomplete")
# Why3 asks CVC for the reason of an unknown even after a proof, which CVC calls an error.
_SMT_TROUBLE = re.compile(rb'(?m)^timeout|interrupted by|\(error (?!"[^"]*:reason-unknown)')
# In `File "a.ae", line 9, characters 1-5: Valid (0.01) (9 steps)`, or alone for SMT-LIB tasks.
_ALT_ERGO_STATUS = re.compile(
    rb"(?m)(?:^(?:; )?|\d: ?)(Valid|Invalid|I don't know|Timeout)(?: \(|$)|^((?:un)?sat|unknown)$"
)
_TROUBLE = (
    rb"(?i:time.?out|timed out|out of|time limit|exceeded|exhausted|interrupt|resource.?out|memout"
    rb"|error|exception|fatal|fail)"
)
_WORD = re.compile(rb"\w+")

GAVE_UP = re.compile(
    rb"(?im)^(?:; )?(?:unknown|timeout)$|interrupted by timeout"  # SMT solvers
    rb"|\d: ?(?:I don't know|Timeout)|Steps limit reached|Util\.Timeout"  # Alt-Ergo
    rb"|No proof found|(?:Resource|CPU time) limit exceeded"  # E
    rb"|were not satisfied|no contradiction was found"  # Gappa
)
BROKE_DOWN = re.compile(
    rb'(?i)out of memory|memout|\(memory\)|wants me to stop|\(error (?!"[^"]*:reason-unknown|"time)'
)
"""Whatever else it said, the prover did not merely give up."""
BLAMES_THE_CLOCK = re.compile(rb"(?i)\btimeout\b|\(time\)|time limit|canceled|interrupted")


def of_smt(output: bytes) -> Conclusion | None:
    answers = _SMT_ANSWER.findall(output)
    unknown = answers.count(b"unknown")
    if not answers or _SMT_TROUBLE.search(output) or unknown > len(_SMT_INCOMPLETE.findall(output)):
        return None
    return Conclusion(b" ".join(answers), decided=not unknown)


def of_alt_ergo(output: bytes) -> Conclusion | None:
    statuses = {b"".join(groups) for groups in _ALT_ERGO_STATUS.findall(output)}
    proved = statuses and statuses <= {b"Valid", b"unsat"} and not _SMT_TROUBLE.search(output)
    return Conclusion(b"proved") if proved else None


def of_e(output: bytes) -> Conclusion | None:
    return Conclusion(b"proved") if re.search(rb"(?m)^[#%] Proof found!$", output) else None


def of_gappa(output: bytes) -> Conclusion | None:
    return None if re.search(rb"\bError\b", output) else Conclusion(b"proved")


def of_other(output: bytes) -> Conclusion | None:
    """We cannot read this program's answers, and only look for words of trouble."""
    if re.search(_TROUBLE, output):
        return None
    return Conclusion(b" ".join(re.sub(rb"[\d.]+", b"", output).split()), decided=False)


def without_names(output: bytes, task: bytes) -> bytes:
    """Leave out the task's own names that only hold a word of trouble, such as `no_error`.

    A plain `error` or `timeout` stays even if the task has it, since the prover may mean it.
    """
    names = {
        word
        for word in set(_WORD.findall(output))
        if re.search(_TROUBLE, word)
        and not re.fullmatch(_TROUBLE + rb"(?i:s|ed|ure)?", word)
        and re.search(rb"\b%b\b" % word, task)
    }
    return _WORD.sub(lambda word: b"" if word[0] in names else word[0], output)
