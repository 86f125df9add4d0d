"""The provers that we know, and with which arguments they read only their task. No I/O.

Options are judged by their form, so that a prover's next release may add some. An option is safe
if its name does not speak of files or of the input's language, and its value is a number or a plain
word. Such a value could still be a file's name, so the caller must see that no file has it.
"""

import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from . import answers


@dataclass(frozen=True)
class Prover:
    name: bytes
    own_option: bytes
    """One that Why3 gives it, and that its `--help` therefore lists in every release."""
    options: bytes
    """Matches the form of its options. The groups `name` and `value` are looked at further."""
    clocks: dict[bytes, float]
    """How each option for a time limit starts, and its unit in seconds."""
    suffixes: tuple[bytes, ...]
    """Of a task that is named as an argument. The first also stands for stdin."""
    conclusion: Callable[[bytes], answers.Conclusion | None]
    """Takes the output of a run that exited with 0. None unless it is a complete answer."""
    values_apart: bool = False
    """Whether an option's value may be the next argument."""
    zero_means: float = math.inf
    """What it makes of a time limit of 0."""


_VALUE = rb"(?P<value>\d[\d.]*|\w[\w,+-]*)"
_LONG = rb"--(?P<name>\w[\w-]*)(?:=%b)?" % _VALUE
_Z3 = rb"-(?:smt2|st|nw|model|(?:rs|memory|v):\d+)|(?P<name>\w[\w.]*)=" + _VALUE
_CVC = rb"--lang=smt2[.\d]*|-[qvim]+|" + _LONG
_E = rb"-[sR]|-[xt]Auto|-[lm]\d+|" + _LONG
# Up to 2.3 its long options have one dash. Later, a short word there is a row of letter options.
_ALT_ERGO = rb"(?:--|-(?=[\w-]{5}))(?P<name>\w[\w-]*)(?:=%b)?" % _VALUE
_CVC_CLOCKS = {b"--tlimit=": 0.001, b"--tlimit-per=": 0.001}

_KNOWN = (
    Prover(b"z3", b"-smt2", _Z3, {b"-T:": 1, b"-t:": 0.001}, (b".smt2",), answers.of_smt),
    Prover(b"cvc4", b"--tlimit", _CVC, _CVC_CLOCKS, (b".smt2",), answers.of_smt),
    Prover(b"cvc5", b"--tlimit", _CVC, _CVC_CLOCKS, (b".smt2",), answers.of_smt),
    Prover(
        b"eprover", b"--cpu-limit", _E, {b"--cpu-limit=": 1}, (b".p",), answers.of_e, zero_means=0
    ),
    Prover(b"gappa", b"-Eprecision", rb"-E[a-z-]+(?:=[\d.]+)?", {}, (b".gappa",), answers.of_gappa),
    Prover(
        b"alt-ergo",
        b"-timelimit",
        _ALT_ERGO,
        {b"-timelimit": 1, b"--timelimit": 1, b"--timelimit=": 1},
        (b".ae", b".why", b".psmt2", b".smt2"),
        answers.of_alt_ergo,
        values_apart=True,
    ),
)
OTHER = Prover(b"", b"", b"", {}, (), answers.of_other)
"""A program that the user vouches for."""

_UNSAFE_PART = re.compile(rb"(?i)file|channel|dump|log(?!ic)|trace|plugin|partitions-(?:to|out)")
# Most provers take the start of an option's name for all of it, so each start of these is unsafe.
_UNSAFE_NAMES = (
    b"input-language language default-lang out err prelude add-parser parser inequalities-plugin"
    b" sat-plugin profiling-plugin replay-used-context replay-all-used-context save-used-context"
    b" watchlist static-watchlist parse-strategy"
).split()


def known_prover(program_name: bytes) -> Prover | None:
    name = re.sub(rb"-[\d.]+\Z", b"", program_name)
    return next((prover for prover in _KNOWN if prover.name == name), None)


class Command(NamedTuple):
    words: list[bytes]
    """The arguments, without the task's name and the numbers in time limits."""
    task_at: int | None
    """The task's place among the arguments. None if it is stdin."""
    seconds: list[float]
    """The time limits that the prover keeps by itself, in their order."""
    plain_words: list[bytes]
    """Values that the prover might take for the name of a file."""


def _is_unsafe(name: bytes) -> bool:
    return bool(_UNSAFE_PART.search(name)) or any(each.startswith(name) for each in _UNSAFE_NAMES)


def read_command(prover: Prover, arguments: Sequence[bytes], has_stdin: bool) -> Command | None:
    """None unless they are safe options, and one task."""
    tasks: list[int] = []
    words, seconds, plain = [], [], []
    number = rb"\d{1,9}(?:\.\d*)?" if prover.values_apart else rb"\d{1,9}"
    for place, word in enumerate(arguments):
        before = arguments[place - 1] if place and prover.values_apart else b""
        if before in prover.clocks:
            if not re.fullmatch(number, word):
                return None
            words.append(before)
            seconds.append(float(word) * prover.clocks[before] or prover.zero_means)
            plain += [word] if tasks else []  # Of two files, Alt-Ergo reads the last.
        elif (clock := re.fullmatch(rb"(.+[:=])(%b)" % number, word)) and clock[1] in prover.clocks:
            words.append(clock[1])
            seconds.append(float(clock[2]) * prover.clocks[clock[1]] or prover.zero_means)
        elif option := re.fullmatch(prover.options, word):
            name, value = (option.groupdict().get(part) for part in ("name", "value"))
            if name and _is_unsafe(name):
                return None
            plain += [value] if value else []
            words.append(word)
        # Z3 takes a word with = in it for an option.
        elif os.path.splitext(word)[1] in prover.suffixes and not re.search(rb"^-|=", word):
            words.append(b"\0")
            tasks.append(place)
        elif before.startswith(b"-") and re.fullmatch(_VALUE, word):
            words.append(word)
            plain.append(word)
        else:
            return None
    # Without a file's name, a prover of several languages may take its input for another.
    if len(tasks) + has_stdin != 1 or (has_stdin and b".smt2" in prover.suffixes):
        return None
    return Command(words, tasks[0] if tasks else None, seconds, plain)
