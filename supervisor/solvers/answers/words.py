"""Answers as they are recorded: `sat`, `unsat` or `unknown` for each question, or other text."""

import enum
import re
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache

SAT, UNSAT, UNKNOWN = "sat", "unsat", "unknown"
_STANDARD = {SAT, UNSAT, UNKNOWN}
_MEANINGS = {
    **dict.fromkeys((SAT, "satisfiable", "countersatisfiable"), SAT),
    **dict.fromkeys((UNSAT, "unsatisfiable", "theorem", "contradictoryaxioms"), UNSAT),
    **dict.fromkeys((UNKNOWN, "indeterminate", "gaveup", "open"), UNKNOWN),
}
_OPPOSITES = ({SAT, UNSAT}, {"true", "false"})
_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]{1,4})?")

Meanings = Mapping[str, str]
"""`--means`: a text, casefolded and with single spaces -> the answer that it stands for."""


class Outcome(enum.StrEnum):
    SOLVED = "solved"
    WRONG = "wrong"
    UNKNOWN = "unknown"
    TIMEOUT = "timeout"
    MEMOUT = "memout"
    ERROR = "error"


class Kind(enum.Enum):
    STANDARD = enum.auto()
    NUMBER = enum.auto()
    TRUTH = enum.auto()
    TEXT = enum.auto()


def meaning_key(text: str) -> str:
    return " ".join(text.casefold().split())


def meant(text: str, meanings: Meanings) -> str:
    return meanings.get(meaning_key(text), text)


def plain_answer(text: str) -> str:
    """In the standard words, if it is made of words that solvers use for them."""
    words = [_MEANINGS.get(word.casefold(), "") for word in text.split()]
    return " ".join(words) if all(words) else text.strip()


def is_standard(answer: str) -> bool:
    return _STANDARD.issuperset(answer.split())


def says_nothing(answer: str) -> bool:
    return {UNKNOWN}.issuperset(answer.split())


def is_definite(answer: str) -> bool:
    return not (is_standard(answer) and UNKNOWN in answer)


@lru_cache(maxsize=1024)
def kind_of(answer: str) -> Kind:
    if is_standard(answer):
        return Kind.STANDARD
    if _NUMBER.fullmatch(answer):
        return Kind.NUMBER
    return Kind.TRUTH if answer.casefold() in ("true", "false") else Kind.TEXT


def comparable(one: str, other: str) -> bool:
    """Whether the two alone tell if they agree. `Proved` and `Valid` may mean the same."""
    if one.casefold() == other.casefold() or says_nothing(one) or says_nothing(other):
        return True
    return kind_of(one) is kind_of(other) is not Kind.TEXT


def contradict(one: str | None, other: str | None, tolerance: float = 0) -> bool:
    """`tolerance` is a share of the larger number, or of 1 if both are smaller."""
    if not one or not other or kind_of(one) is not kind_of(other):
        return False
    if kind_of(one) is Kind.NUMBER:
        a, b = Decimal(one), Decimal(other)  # Counts of models are too long for a float.
        return abs(a - b) > Decimal(str(tolerance)) * max(abs(a), abs(b), Decimal(1))
    pairs = zip(one.casefold().split(), other.casefold().split(), strict=False)
    return kind_of(one) is not Kind.TEXT and any({*pair} in _OPPOSITES for pair in pairs)
