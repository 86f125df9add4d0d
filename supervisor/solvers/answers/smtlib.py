"""SMT-LIB: a line for each `(check-sat)`, and `(set-info :status ...)` before it."""

import re
from collections.abc import Iterable, Iterator

from .format import Expectation, Format
from .words import SAT, UNKNOWN, UNSAT, Outcome, says_nothing

MOST_QUESTIONS = 100_000

# A comment, string or quoted symbol. The group is the opening of one that the chunk cuts short.
_NOT_CODE = re.compile(rb';[^\n\r]*+[\n\r]|"[^"]*+"|\|[^|]*+\||([;"|]).*', re.DOTALL)
_COMMAND = re.compile(
    rb"\(\s*+(?:set-info\s++:status\s++(\w++)\s*+\)"
    rb"|(check-sat)(?:-assuming|-using)?(?=[\s()])|exit\s*+\))"
)
_LONGEST_COMMAND = 64

_REPLY = re.compile(rb"\n(?:(sat|unsat|unknown|timeout|unsupported)[ \t\r]*+(?=\n)|(\(error\b.*))")
# Complaints about an option, or about a request for output, leave the assertions as they were.
# They are matched from their start, since the rest may quote any name from the file.
_HARMLESS = re.compile(
    rb'\(error "(?:line \d++ column \d++: )?(?:'
    rb"(?:model|unsat core|proof|unsat assumptions) (?:is not available|construction is not)"
    rb"|check annotation that says|[Cc]annot get[ -]|invalid get-[\w-]++ command"
    rb"|unknown (?:parameter|module) '|invalid parameter, unknown module '|the parameter '"
    rb"|error setting ':|Expected values for parameter |invalid option value)"
)
# z3 skips a command that it does not know, says so on stderr, and still exits with 0.
_SKIPPED = re.compile(rb"\n; (?!get-)([a-z][\w-]{0,99}+) line: \d++ position: ")
# cvc4 and cvc5 abort with this in place of an answer that the file's status contradicts.
_CONTRADICTED = re.compile(rb"Expected result (?:un)?sat but got ((?:un)?sat)\b")
_WORDS = {word.encode(): word for word in (SAT, UNSAT, UNKNOWN)}


def _commands(chunks: Iterable[bytes]) -> Iterator[re.Match[bytes]]:
    opening = begun = b""
    for chunk in chunks:
        parts = _NOT_CODE.split(opening + chunk)
        opening = (len(parts) > 1 and parts[-2]) or b""
        code, done = begun + b" ".join(parts[::2]), 0
        for match in _COMMAND.finditer(code):
            done = match.end()
            yield match
        last = code.rfind(b"(", done)
        begun = b"" if last < 0 else re.sub(rb"\s+", b" ", code[last:])[:_LONGEST_COMMAND]


class SmtLib(Format):
    extensions = (".smt2",)

    def __init__(self) -> None:
        super().__init__()
        self._answers: list[str] = []
        self._error = self._skipped = ""
        self._aborted_with: str | None = None
        self._unsupported_after: set[int] = set()
        """How many answers there were, each time that it skipped a command or an option."""

    @staticmethod
    def expectation(chunks: Iterable[bytes]) -> Expectation:
        statuses: list[str] = []
        status = UNKNOWN
        for command in _commands(chunks):
            if command[1]:
                status = _WORDS.get(command[1], UNKNOWN)
            elif command[2] and len(statuses) <= MOST_QUESTIONS:
                statuses.append(status)
                status = UNKNOWN
            else:
                break
        if statuses in ([], [UNKNOWN]):
            statuses = [status]  # With one question, a status after it can only be about that.
        answer = " ".join(statuses)
        return Expectation(None if says_nothing(answer) else answer, len(statuses))

    def read_stdout(self, block: bytes) -> None:
        for reply in _REPLY.finditer(b"\n" + block) if not self.fault else ():
            if reply[1] == b"timeout":
                self.ran_out = Outcome.TIMEOUT
            elif reply[1] == b"unsupported":
                self._unsupported_after.add(len(self._answers))
            elif reply[1]:
                self._take(_WORDS[reply[1]])
            elif not (self._error or _HARMLESS.match(reply[2])):
                self._error = reply[2][:200].decode(errors="replace").strip()

    def read_stderr(self, block: bytes) -> None:
        if found := _CONTRADICTED.search(block):
            self._aborted_with = _WORDS[found[1]]
        if found := _SKIPPED.search(b"\n" + block):
            self._skipped = f"it skipped the command {found[1].decode()}"

    def end(self, exit_code: int | None, questions: int | None) -> None:
        if self._aborted_with and exit_code != 0:
            self._take(self._aborted_with)
        count = len(self._answers)
        self.answer = " ".join(self._answers) or None
        if self._skipped and self._unsupported_after != {count}:  # After the last, it does no harm.
            self.fault, self.answer = self._skipped, None
        elif count < (questions or 1) and self._error:
            self.fault = self._error
        elif questions and count and count != questions:
            self.fault = self.fault or f"it gave {count:,} answers to {questions:,} check-sat"
            if count > questions and len(set(self._answers)) > 1:
                self.answer = None  # There is no telling which of the lines are the answers.

    def _take(self, answer: str) -> None:
        if self._error:
            # z3 skips an assertion that it cannot read, and so answers another problem.
            self.fault = self._error
        elif len(self._answers) == MOST_QUESTIONS:
            self.fault = f"it gave over {MOST_QUESTIONS:,} answers, which is more than jobsup reads"
        else:
            self._answers.append(answer)
