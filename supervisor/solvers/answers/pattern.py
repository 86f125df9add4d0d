"""`--answer` and `--expect`: the answer is what a user's regular expression matches."""

import codecs
import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator

from .format import Format
from .lines import blocks_of
from .smtlib import MOST_QUESTIONS
from .words import Meanings, Outcome, is_standard, meant, plain_answer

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


def _no_answer(text: str) -> Outcome | None:
    return _NO_ANSWERS.get(re.sub(r"[\W_]", "", text).casefold())


def stated_answers(
    pattern: re.Pattern[str], meanings: Meanings, chunks: Iterable[bytes]
) -> list[str]:
    """Those in a problem's text. Beside `sat` or `unsat`, others are about further output."""
    blocks = (block.removeprefix(codecs.BOM_UTF8) for block in blocks_of(chunks))
    texts = (text for block in blocks for text in matches(pattern, text_lines(block)))
    found = (plain_answer(meant(text, meanings)) for text in texts if text.strip())
    answers = [each for each in itertools.islice(found, MOST_QUESTIONS) if not _no_answer(each)]
    return [*filter(is_standard, answers)] or answers


class PatternFormat(Format):
    """The problem's own format still says if the solver failed to read it, or ran out."""

    def __init__(
        self, pattern: re.Pattern[str], meanings: Meanings, usual: Format, questions: int | None
    ) -> None:
        super().__init__()
        self._pattern = pattern
        self._meanings = meanings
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
        words = [meant(text, self._meanings) for text in self._found]
        for word in words:
            self.ran_out = _no_answer(word) or self.ran_out
        if not (self.fault or self.ran_out):
            self.answer = plain_answer(" ".join(words)) or None
            if 0 < len(self._found) < (questions or 1):
                self.fault = f"it gave {len(self._found):,} answers to {questions:,} questions"
