"""`--answer`: the answer is what a user's regular expression matches."""

import re
from collections import deque
from collections.abc import Iterator

from .format import Format
from .words import Outcome, plain_answer

# A pattern such as `status: (\w+)` matches these too, and they must not pass for answers.
_NO_ANSWERS = {
    **dict.fromkeys(("timeout", "timedout", "timelimit", "resourceout"), Outcome.TIMEOUT),
    **dict.fromkeys(("memout", "memoryout", "outofmemory"), Outcome.MEMOUT),
    **dict.fromkeys(("error", "inputerror", "syntaxerror"), Outcome.ERROR),
}


def text_lines(block: bytes) -> list[str]:
    return block.decode(errors="replace").replace("\r\n", "\n").split("\n")[:-1]


def matches(pattern: re.Pattern[str], lines: list[str]) -> Iterator[str]:
    """For each line that matches, the first group that took part in it, or all of the match."""
    for match in filter(None, map(pattern.search, lines)):
        yield next((group for group in match.groups() if group is not None), match[0])


class PatternFormat(Format):
    """The problem's own format still says if the solver failed to read it, or ran out."""

    def __init__(self, pattern: re.Pattern[str], usual: Format, questions: int | None) -> None:
        super().__init__()
        self._pattern = pattern
        self._usual = usual
        self._found: deque[str] = deque(maxlen=questions or 1)

    def read_stdout(self, block: bytes) -> None:
        self._usual.read_stdout(block)
        self._found.extend(filter(str.strip, matches(self._pattern, text_lines(block))))

    def read_stderr(self, block: bytes) -> None:
        self._usual.read_stderr(block)

    def end(self, exit_code: int | None, questions: int | None) -> None:
        # Without the exit code and the count, which are about answers in the usual form.
        self._usual.end(None, None)
        self.fault, self.ran_out = self._usual.fault, self._usual.ran_out
        for word in self._found:
            self.ran_out = _NO_ANSWERS.get(re.sub(r"[\W_]", "", word).casefold(), self.ran_out)
        if not (self.fault or self.ran_out):
            self.answer = plain_answer(" ".join(self._found)) or None
            if 0 < len(self._found) < (questions or 1):
                self.fault = f"it gave {len(self._found):,} answers to {questions:,} questions"
