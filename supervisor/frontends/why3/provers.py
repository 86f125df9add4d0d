"""What we know of provers: with which options they read only their task, and their answers.

No I/O.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from . import smtlib


class Gist(NamedTuple):
    """A complete answer, without the statistics that differ from run to run."""

    text: bytes
    decided: bool = True
    """False where a prover that was short of time might have said the same."""


_SMT_ANSWER = re.compile(rb"^(?:sat|unsat|unknown)$", re.MULTILINE)
_SMT_GAVE_UP = re.compile(rb'^\(:reason-unknown "?\(?incomplete', re.MULTILINE)
# Why3 asks CVC for the reason of an unknown even after a proof, which CVC calls an error.
_SMT_TROUBLE = re.compile(rb"^timeout|interrupted by|\(error (?!\"[^\"]*:reason-unknown)", re.M)
_TROUBLE = re.compile(
    rb"time.?out|timed out|out of|time limit|exceeded|exhausted|interrupt|resource.?out|memout"
    rb"|error|exception|fatal|fail",
    re.IGNORECASE,
)


def _smt_gist(output: bytes) -> Gist | None:
    answers = _SMT_ANSWER.findall(output)
    unknown = answers.count(b"unknown")
    if not answers or _SMT_TROUBLE.search(output) or unknown > len(_SMT_GAVE_UP.findall(output)):
        return None
    return Gist(b" ".join(answers), decided=not unknown)


def _e_gist(output: bytes) -> Gist | None:
    return Gist(b"proved") if re.search(rb"(?m)^[#%] Proof found!$", output) else None


def _gappa_gist(output: bytes) -> Gist | None:
    return None if b"Error" in output else Gist(b"proved")


def _other_gist(output: bytes) -> Gist | None:
    if _TROUBLE.search(output):
        return None
    return Gist(b" ".join(re.sub(rb"[\d.]+", b"", output).split()), decided=False)


def _without_includes(task: bytes) -> bytes | None:
    return None if re.search(rb"\binclude\b", task) else task


@dataclass(frozen=True)
class Prover:
    name: bytes
    mark: bytes
    """Is in the real program or its libraries, and not in a wrapper that has its name."""
    options: bytes
    """Matches each option that cannot name a file or change the task's language."""
    clocks: dict[bytes, float]
    """How each option for a time limit starts, and its unit in seconds."""
    suffix: bytes
    """Of a task that is named as an argument."""
    gist: Callable[[bytes], Gist | None]
    """Takes the output of a run that exited with 0. None unless it is a complete answer."""


_PLAIN = rb"(?:\d[\d.]*|true|false)"
_NO_FILE = rb"(?!.*(?:file|channel|dump|log|trace))"
_Z3_OPTIONS = rb"-(?:smt2|st|nw|model|(?:rs|memory):\d+)|(?i:%b\w[\w.]*=%b)" % (_NO_FILE, _PLAIN)
_CVC_OPTIONS = rb"--lang=smt2[.\d]*|--(?!in=|out=|err=|lang|input)%b\w[\w-]*(?:=%b)?" % (
    _NO_FILE,
    _PLAIN,
)
_CVC_CLOCKS = {b"--tlimit=": 0.001, b"--tlimit-per=": 0.001}
_E_OPTIONS = rb"-s|-R|-xAuto|-tAuto|--auto|--auto-schedule|--tstp-in"

_KNOWN = (
    Prover(b"z3", b"Z3 [version ", _Z3_OPTIONS, {b"-T:": 1, b"-t:": 0.001}, b".smt2", _smt_gist),
    Prover(b"cvc4", b"This is CVC4 version ", _CVC_OPTIONS, _CVC_CLOCKS, b".smt2", _smt_gist),
    Prover(b"cvc5", b"This is cvc5 version ", _CVC_OPTIONS, _CVC_CLOCKS, b".smt2", _smt_gist),
    Prover(b"eprover", b"# Proof found!", _E_OPTIONS, {b"--cpu-limit=": 1}, b".p", _e_gist),
    Prover(b"gappa", b"Usage: gappa ", rb"-E[a-z-]+(?:=[\d.]+)?", {}, b".gappa", _gappa_gist),
)
OTHER = Prover(b"", b"", b"", {}, b"", _other_gist)
"""A program that the user vouches for."""


def known_prover(program_name: bytes) -> Prover | None:
    name = re.sub(rb"-[\d.]+\Z", b"", program_name)
    return next((prover for prover in _KNOWN if prover.name == name), None)


def essence(task: bytes, suffix: bytes) -> bytes | None:
    """What decides the task's answer. None if that may be more than the task itself."""
    if suffix == b".smt2":
        return smtlib.essence(task)
    return _without_includes(task) if suffix == b".p" else task


class Command(NamedTuple):
    words: list[bytes]
    """The arguments, without the task's name and the numbers in time limits."""
    task_at: int | None
    """The task's place among the arguments. None if it is stdin."""
    seconds: list[float]
    """The time limits that the prover keeps by itself."""


def read_command(prover: Prover, arguments: Sequence[bytes], has_stdin: bool) -> Command | None:
    """None unless they are options that we know, and one task."""
    words, tasks, seconds = [], [], []
    for place, word in enumerate(arguments):
        clock = word.rstrip(b"0123456789")
        if clock in prover.clocks and 0 < len(word) - len(clock) < 10:
            words.append(clock)
            if number := int(word[len(clock) :]):
                seconds.append(number * prover.clocks[clock])
        elif re.fullmatch(prover.options, word):
            words.append(word)
        # Z3 takes a word with = in it for an option.
        elif word.endswith(prover.suffix) and not word.startswith(b"-") and b"=" not in word:
            words.append(b"\0")
            tasks.append(place)
        else:
            return None
    # Without a file's name, an SMT solver may take its input for another language.
    if len(tasks) + has_stdin != 1 or (has_stdin and prover.suffix == b".smt2"):
        return None
    return Command(words, tasks[0] if tasks else None, seconds)
