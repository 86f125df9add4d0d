"""Holding the answers on one instance against what is known of it, and against each other.

Two answers of different kinds, or two free texts, may only be different words for one thing. So
they count as contradicting only if the other instances show that their sources share their words.
A source is a tool, or the expected answers.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from ..job import Verdict
from ..store.record import Record
from .answers.words import SAT, Kind, Outcome, comparable, contradict, kind_of, says_nothing

Repeats = Mapping[str, Sequence[Record]]
"""One instance's results, by tool."""

EXPECTED = "the expected answers"
# How a result's `detail` begins after a check. Run directories hold these, so they must not change.
MODEL_HOLDS = "its model satisfies the file"
FALSE_MODEL = "its model is false"
REJECTED = "the checker rejects it"
UNCHECKED = "the checker decided nothing"
MODEL_UNREAD = f"{UNCHECKED} (its model or the file is not plain DIMACS)"


def is_proven(record: Record) -> bool:
    return record.outcome == Outcome.SOLVED and record.detail.startswith(MODEL_HOLDS)


def is_refuted(record: Record) -> bool:
    return record.outcome == Outcome.WRONG and record.detail.startswith((FALSE_MODEL, REJECTED))


def check_failed(record: Record) -> bool:
    """Whether the command of `--check` could not run on its answer, or crashed."""
    return UNCHECKED in record.detail.replace(MODEL_UNREAD, "")


def _word(answer: str) -> str:
    """All numbers are one word here."""
    return "0" if kind_of(answer) is Kind.NUMBER else answer.casefold()


def _both_text(one: str, other: str) -> bool:
    return kind_of(one) is kind_of(other) is Kind.TEXT


class Judge:
    def __init__(self, instances: Iterable[Repeats], tolerance: float) -> None:
        self._tolerance = tolerance
        self._words: defaultdict[str, set[str]] = defaultdict(set)
        for repeats in instances:
            for source, answer in self._said(repeats, with_wrong=True):
                self._words[source].add(_word(answer))

    @staticmethod
    def _said(repeats: Repeats, *, with_wrong: bool) -> set[tuple[str, str]]:
        return {
            (source, answer)
            for tool, records in repeats.items()
            for record in records
            if with_wrong or record.outcome != Outcome.WRONG
            for source, answer in ((tool, record.answer), (EXPECTED, record.expected))
            if answer and not says_nothing(answer)
        }

    def against_known(self, repeats: Repeats) -> dict[str, list[Record]]:
        """What any run expected holds for all, and a true model outweighs that."""
        records = [record for each in repeats.values() for record in each]
        proven = SAT if any(map(is_proven, records)) else None
        known = next((record.expected for record in records if record.expected), None)
        return {
            tool: [self._judged(record, proven or record.expected or known) for record in each]
            for tool, each in repeats.items()
        }

    def _judged(self, record: Record, expected: str | None) -> Record:
        answer, outcome = record.answer, record.outcome
        if not answer or not expected or answer == expected == record.expected:
            return record
        if is_refuted(record):
            return record._replace(expected=expected)
        if not comparable(answer, expected):
            if _both_text(answer, expected) and _word(answer) in self._words[EXPECTED]:
                outcome = Outcome.WRONG
            elif outcome in (Outcome.SOLVED, Outcome.WRONG):
                outcome = Outcome.UNKNOWN
        elif contradict(answer, expected, self._tolerance):
            outcome = Outcome.WRONG
        elif outcome == Outcome.WRONG:
            outcome = Outcome.SOLVED if record.verdict is Verdict.OK else Outcome.UNKNOWN
        return record._replace(expected=expected, outcome=outcome)

    def disputes(self, repeats: Repeats) -> tuple[dict[str, list[str]], list[str]]:
        """Answers that contradict each other, by source, and those that cannot be compared."""
        said = self._said(repeats, with_wrong=False)
        disputed, unclear = set[str](), set[str]()
        # Nearly always there is one answer, and so no pair to look at.
        said = said if len({answer for _, answer in said}) > 1 else set()
        for (source, one), (other_source, other) in itertools.combinations(said, 2):
            if not comparable(one, other):
                ours, theirs = self._words[source], self._words[other_source]
                shared = _word(one) in theirs and _word(other) in ours
                shared = shared or (_both_text(one, other) and not ours.isdisjoint(theirs))
                (disputed if shared else unclear).update((one, other))
            elif EXPECTED not in (source, other_source) and contradict(one, other, self._tolerance):
                disputed.update((one, other))
        sources = {one: sorted(s for s, answer in said if answer == one) for one in disputed}
        return dict(sorted(sources.items())), sorted(unclear)
