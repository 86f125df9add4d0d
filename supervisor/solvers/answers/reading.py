"""Reading one job's output as it comes, and the rule that gives the job its outcome."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...base.text import printable
from ...job import NO_RESULT, STDERR, STDOUT, Verdict
from ...store.record import Record
from .dimacs import Dimacs
from .format import Expectation, Format
from .lines import Lines
from .pattern import PatternFormat, matches, text_lines
from .smtlib import SmtLib
from .tptp import Tptp
from .words import Meanings, Outcome, comparable, contradict, is_definite

FORMATS = {ending: each for each in (SmtLib, Dimacs, Tptp) for ending in each.extensions}
PACKED = (".gz", ".xz", ".bz2", ".zst")

_LIMITS = {
    Verdict.CPU_LIMIT: Outcome.TIMEOUT,
    Verdict.WALL_LIMIT: Outcome.TIMEOUT,
    Verdict.MEMORY_LIMIT: Outcome.MEMOUT,
}
_SIGNAL_BEHIND_A_SHELL = range(129, 160)
_LAST_WORDS = {
    b"interrupted by timeout": Outcome.TIMEOUT,
    b"std::bad_alloc": Outcome.MEMOUT,
    b"out of memory": Outcome.MEMOUT,
}
# picosat says `a.cnf:3: expected number`, and exits with 0.
_COMPLAINT = re.compile(rb"(?im)^(?![c%#;])(?:.{1,999}?:\d++: |(?:parse |syntax )?error\b).*")
_COMPLAINT_BYTES = 2000


def split_packing(name: str) -> tuple[str, str]:
    """`a.cnf.xz` is `a.cnf` and `.xz`."""
    packing = next((each for each in PACKED if name.lower().endswith(each)), "")
    return name[: len(name) - len(packing)], packing


def format_of(name: str) -> type[Format] | None:
    _, dot, ending = split_packing(name)[0].rpartition(".")
    return FORMATS.get(dot + ending.lower())


def format_in(argv: Sequence[str]) -> type[Format] | None:
    """That of the last problem that a command names."""
    return next(filter(None, map(format_of, reversed(argv))), None)


@dataclass(frozen=True)
class Question:
    """What to look for in a job's output. With no format and no pattern, it has no outcome."""

    format: type[Format] | None = None
    expected: Expectation = field(default_factory=Expectation)
    pattern: re.Pattern[str] | None = None
    extract: Mapping[str, re.Pattern[str]] = field(default_factory=dict)
    meanings: Meanings = field(default_factory=dict)
    tolerance: float = 0
    is_plain: bool = False
    """Whether the job is a command that is only timed, and counts as solved if it is `ok`."""


class Reading:
    def __init__(self, question: Question) -> None:
        self._question = question
        self._format = (question.format or Format)()
        if question.pattern:
            self._format = PatternFormat(
                question.pattern, question.meanings, self._format, question.expected.questions
            )
        self._lines = {STDOUT: Lines(), STDERR: Lines()}
        self._extracted: dict[int, dict[str, str]] = {STDOUT: {}, STDERR: {}}
        self._last_words: Outcome | None = None
        self._ends = {STDOUT: b"", STDERR: b""}

    def feed(self, stream: int, data: bytes) -> None:
        for block in self._lines[stream].feed(data):
            self._read(stream, block)

    def finish(self, record: Record) -> Record:
        """The record, with what the output says."""
        question = self._question
        exited = record.verdict in (Verdict.OK, Verdict.FAILED)
        exited = exited and record.exit_code not in _SIGNAL_BEHIND_A_SHELL
        # The last line of a job that was stopped may be cut short.
        for stream, lines in self._lines.items() if exited else ():
            for block in lines.end():
                self._read(stream, block)
        if question.extract:
            found = self._extracted[STDERR] | self._extracted[STDOUT]
            record = record._replace(extracted={name: found.get(name) for name in question.extract})
        if not (question.format or question.pattern or question.is_plain):
            return record
        record = record._replace(expected=question.expected.answer)
        if record.verdict in NO_RESULT:
            return record
        self._format.end(record.exit_code, question.expected.questions)
        answer, expected = self._format.answer, record.expected
        if not (answer or self._format.fault or question.is_plain):
            self._format.fault = self._complaint()
        outcome = self._outcome(record, exited)
        detail = record.detail or (self._format.fault if outcome is Outcome.ERROR else "")
        if outcome is Outcome.SOLVED and answer and expected and not comparable(answer, expected):
            outcome, detail = Outcome.UNKNOWN, "its answer cannot be compared with the expected one"
        return record._replace(answer=answer, outcome=outcome, detail=printable(detail))

    def _complaint(self) -> str:
        found = _COMPLAINT.search(b"".join(self._ends.values()))
        return f"it said: {found[0][:200].decode(errors='replace').strip()}" if found else ""

    def _read(self, stream: int, block: bytes) -> None:
        (self._format.read_stdout if stream == STDOUT else self._format.read_stderr)(block)
        self._ends[stream] = (self._ends[stream] + block[-_COMPLAINT_BYTES:])[-_COMPLAINT_BYTES:]
        for words, outcome in _LAST_WORDS.items():
            if words in block:
                self._last_words = outcome
        if self._question.extract:
            lines = text_lines(block)
            for name, pattern in self._question.extract.items():
                if (value := next(matches(pattern, lines[::-1]), None)) is not None:
                    self._extracted[stream][name] = value

    def _outcome(self, record: Record, exited: bool) -> Outcome:
        answer = self._format.answer
        if contradict(answer, record.expected, self._question.tolerance):
            return Outcome.WRONG
        if record.verdict in _LIMITS:
            return _LIMITS[record.verdict]
        if self._question.is_plain:
            return Outcome.SOLVED if record.verdict is Verdict.OK else Outcome.ERROR
        sound = exited and not self._format.fault
        if sound and answer and is_definite(answer):
            return Outcome.SOLVED
        if ran_out := self._format.ran_out or self._last_words:
            return ran_out
        gave_up = answer or record.verdict is Verdict.OK
        return Outcome.UNKNOWN if sound and gave_up else Outcome.ERROR
