"""What each format of problems provides."""

from collections.abc import Iterable
from typing import ClassVar, NamedTuple

from .words import UNKNOWN, Outcome


class Expectation(NamedTuple):
    answer: str | None = None
    questions: int | None = None
    """How many answers the problem asks for, where it could be several and is known."""


class Format:
    """An instance reads one job's output, given in blocks of whole lines."""

    extensions: ClassVar[tuple[str, ...]] = ()
    ok_exit: ClassVar[tuple[int, ...]] = ()
    """The exit codes besides 0 with which its solvers end normally."""

    def __init__(self) -> None:
        self.answer: str | None = None
        self.fault = ""
        """Why the job cannot count as solved, whatever it has answered."""
        self.ran_out: Outcome | None = None
        """Set if the solver says that it stopped at a limit of its own."""

    @staticmethod
    def expectation(chunks: Iterable[bytes]) -> Expectation:
        """From the text of a problem."""
        return Expectation()

    def read_stdout(self, block: bytes) -> None:
        pass

    def read_stderr(self, block: bytes) -> None:
        pass

    def end(self, exit_code: int | None, questions: int | None) -> None:
        """The output is complete."""

    def take_only_answer(self, answer: str) -> None:
        """For problems with one question. A portfolio may give up, and then answer after all."""
        if self.answer in (None, UNKNOWN):
            self.answer = answer
        elif answer not in (self.answer, UNKNOWN):
            self.fault = f"it answered both {self.answer} and {answer}"
