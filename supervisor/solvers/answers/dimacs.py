"""DIMACS: a line `s SATISFIABLE`, and exit code 10 or 20. The file does not give its answer."""

import re

from .format import Format
from .words import SAT, UNSAT, plain_answer

# MiniSat leaves out the `s`, and some SMT solvers keep to their own words.
_ANSWER = re.compile(
    rb"\n(?:s[ \t]++)?((?:UN)?SATISFIABLE|UNKNOWN|INDETERMINATE|(?:un)?sat|unknown)[ \t\r]*+(?=\n)"
)
# z3 stops reading at a malformed clause, answers for those before it, and exits with 0.
_UNREAD = re.compile(rb'\(error, "[^"\n]{0,200}+"\)')
_EXIT_CODES: dict[int | None, str] = {10: SAT, 20: UNSAT}


class Dimacs(Format):
    extensions = (".cnf", ".dimacs")
    ok_exit = (10, 20)
    _unread = ""

    def read_stdout(self, block: bytes) -> None:
        for word in dict.fromkeys(_ANSWER.findall(b"\n" + block)):
            self.take_only_answer(plain_answer(word.decode()))

    def read_stderr(self, block: bytes) -> None:
        if found := _UNREAD.search(block):
            self._unread = found[0].decode(errors="replace")

    def end(self, exit_code: int | None, questions: int | None) -> None:
        if self._unread:
            self.fault, self.answer = self._unread, None
        elif (meant := _EXIT_CODES.get(exit_code)) and meant != self.answer:
            said = self.answer or "nothing"
            self.fault = f"it answered {said}, but its exit code {exit_code} means {meant}"
