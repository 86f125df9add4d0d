"""Answers as they are recorded: `sat`, `unsat` or `unknown` for each question, or other text."""

import enum

SAT, UNSAT, UNKNOWN = "sat", "unsat", "unknown"
_STANDARD = {SAT, UNSAT, UNKNOWN}
_MEANINGS = {
    **dict.fromkeys((SAT, "satisfiable", "countersatisfiable"), SAT),
    **dict.fromkeys((UNSAT, "unsatisfiable", "theorem", "contradictoryaxioms"), UNSAT),
    **dict.fromkeys((UNKNOWN, "indeterminate", "gaveup", "open"), UNKNOWN),
}


class Outcome(enum.StrEnum):
    SOLVED = "solved"
    WRONG = "wrong"
    UNKNOWN = "unknown"
    TIMEOUT = "timeout"
    MEMOUT = "memout"
    ERROR = "error"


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


def contradict(one: str | None, other: str | None) -> bool:
    if not one or not other or one.casefold() == other.casefold():
        return False
    if is_standard(one) and is_standard(other):
        return any(
            {*pair} == {SAT, UNSAT} for pair in zip(one.split(), other.split(), strict=False)
        )
    return not (says_nothing(one) or says_nothing(other))
