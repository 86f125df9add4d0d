"""Where the values stand in a command for sh or bash. No I/O.

The command has a MARK for each value. What dash and bash would read differently is refused.
"""

from __future__ import annotations

import enum
import re
from dataclasses import dataclass, field

from ....errors import InputError
from .rereading import MARK, Demand, demands_of

_OPERATOR = re.compile(r"<<<|<<-?|[<>]&|&>|>[>|]|[<>](?!\()|[<>]?\(|[;&|)\n]")
_PARAMETER = re.compile(r"[#!]?(?:\w+|[@*#?$!-])|#")
_DELIMITER = re.compile(r"""[ \t]*((?:\\.|'[^']*'|"[^"\\]*"|[^\s;&|<>()'"\\`])+)""")
_NAME = re.compile(r"\$?(\w+)|\$\{(\w+)\}")
_PREFIXES = {"if", "then", "elif", "else", "while", "until", "do", "!", "{", "time"}
_ASSIGNMENT = re.compile(r"(\w+)(?:\[.*\])?\+?=", re.DOTALL)


class Quoting(enum.Enum):
    NONE = enum.auto()
    SINGLE = enum.auto()
    DOUBLE = enum.auto()
    """Also a here-document."""
    ARITHMETIC = enum.auto()
    COMMENT = enum.auto()


@dataclass
class Place:
    quoting: Quoting
    demand: Demand = Demand.NOTHING
    variable: str = ""
    """The one that the value is assigned to."""
    in_document: bool = False
    leads: bool = False
    """Whether it is in a command's first word, where `done` and `a=b` are syntax."""
    touches_syntax: bool = False
    """Whether even letters and digits could join what is around them, as in `$x{}` or `{}>f`."""


def refusal(where: str, advice: str = "put it in a variable first, as in v={};") -> InputError:
    return InputError(f"--shell cannot give a value exactly {where}; {advice}")


@dataclass
class _Command:
    """A simple command, as far as it has been read."""

    words: list[tuple[str, list[Place]]] = field(default_factory=list)
    redirection: str = ""
    """The operator that waits for its word."""

    @property
    def texts(self) -> list[str]:
        return [text for text, _ in self.words]

    @property
    def in_test(self) -> bool:
        return bool(self.words) and self.words[0][0] == "[[" and self.words[-1][0] != "]]"

    def end(self) -> None:
        for (_, places), demand in zip(self.words, demands_of(self.texts), strict=True):
            for place in places:
                place.demand = max(place.demand, demand)
        self.words, self.redirection = [], ""


class _Reader:
    def __init__(self, text: str, outer: _Reader | None = None) -> None:
        self.text = text
        self.at = 0
        self.places: list[Place] = outer.places if outer else []
        self.computed: set[str] = outer.computed if outer else set()
        """The variables that are used in arithmetic."""
        self.edits: list[tuple[int, int, str]] = []
        self.substitutions = 0
        # Two things that dash and bash read differently within a here-document.
        self.escapes_quote = self.has_value_in_pattern = False

    def _take(self, *choices: str) -> str:
        found = next((each for each in choices if self.text.startswith(each, self.at)), "")
        self.at += len(found)
        return found

    def _next(self, within: str) -> str:
        if self.at >= len(self.text):
            raise refusal(f"in a command where {within} is not closed", "close it")
        self.at += 1
        return self.text[self.at - 1]

    def _unclear(self, what: str) -> None:
        if MARK in self.text[self.at :]:
            raise refusal(f"after {what}, which shells read differently")

    def commands(self, *, closed: bool = False) -> None:
        """To the end of the text, or if `closed` to the matching parenthesis."""
        command = _Command()
        opened: list[str] = []
        documents: list[tuple[re.Match[str], bool]] = []
        while self.at < len(self.text):
            if self._take(" ", "\t", "\\\n"):
                continue
            if self._take("#"):
                end = (self.text + "\n").index("\n", self.at)
                marks = self.text.count(MARK, self.at, end)
                self.places += [Place(Quoting.COMMENT) for _ in range(marks)]
                self.at = end
            elif command.texts[:2] in ([], ["for"]) and self._take("(("):
                self._arithmetic("))")
            elif not (found := _OPERATOR.match(self.text, self.at)):
                self._add_word(command, opened)
            else:
                self.at, operator = found.end(), found[0]
                if operator in ("<(", ">("):
                    self.commands(closed=True)
                elif command.in_test and operator not in (";", "\n"):
                    pass
                elif operator in ("<<", "<<-"):
                    if not (delimiter := _DELIMITER.match(self.text, self.at)):
                        raise refusal("after a << with no plain word", "write <<END")
                    documents.append((delimiter, operator == "<<-"))
                    self.at = delimiter.end()
                elif "<" in operator or ">" in operator:
                    command.redirection = operator
                else:
                    command.end()
                    if operator == "(":
                        opened.append("(")
                    elif operator == ")" and opened[-1:] == ["("]:
                        opened.pop()
                    elif operator == ")" and closed and not opened:
                        if documents:
                            self._unclear("a here-document that begins in $( ) and ends outside")
                        return
                    while operator == "\n" and documents:
                        self._document(*documents.pop(0))
        if closed:
            self._next("a (")
        if any(MARK in delimiter[1] for delimiter, _ in documents):
            raise refusal("in the word that ends a here-document", "write <<END")
        command.end()

    def _add_word(self, command: _Command, opened: list[str]) -> None:
        start, first = self.at, len(self.places)
        own: list[Place] = []
        while self.at < len(self.text) and self.text[self.at] not in " \t\n;&|<>()":
            before = len(self.places)
            substitutes = self.text.startswith(("$(", "`"), self.at)
            self._piece(Quoting.NONE)
            if not substitutes:
                own += self.places[before:]
        word = self.text[start : self.at]
        redirects = self.text.startswith(("<", ">"), self.at) and re.fullmatch(
            f"[0-9{MARK}]+", word
        )
        head = word[: word.rfind(MARK)]
        touches = redirects or command.in_test or re.search(rf"\$\w*{MARK}|[{{\[~]", head + MARK)
        for place in self.places[first:]:
            place.touches_syntax |= bool(touches)
        assigns = _ASSIGNMENT.match(word)
        for place in own:
            place.variable = assigns[1] if assigns else ""
        if command.redirection:
            if command.redirection.endswith("&"):  # bash expands this word twice.
                for place in own:
                    place.demand = max(place.demand, Demand.WORD)
            command.redirection = ""
        elif redirects and MARK not in word:
            pass
        elif command.words:
            command.words.append((word, own))
            if command.words[0][0] == "case" and command.texts[2:] == ["in"]:
                opened.append("case")
                command.end()
        elif word == "esac" and opened[-1:] == ["case"]:
            opened.pop()
        elif word not in _PREFIXES:
            command.words.append((word, own))
            for place in own:
                place.leads |= not assigns
            if assigns:
                command.end()

    def _piece(self, quoting: Quoting) -> None:
        """One character, or all of what it opens."""
        char = self._next("a quote")
        if char == MARK:
            self.places.append(Place(quoting))
        elif char == "\\":
            if self.text.startswith(MARK, self.at):
                raise refusal("right after a backslash", "remove it, or double it")
            self.at += 1
        elif char == "`":
            self._backquotes(quoting)
        elif char == "$":
            self._expansion(quoting)
        elif char == "'" and quoting is Quoting.NONE:
            while (char := self._next("a '")) != "'":
                if char == MARK:
                    self.places.append(Place(Quoting.SINGLE))
        elif char == '"' and quoting is Quoting.NONE:
            self._until('"', Quoting.DOUBLE)

    def _until(self, end: str, quoting: Quoting) -> None:
        while not self._take(end):
            self._piece(quoting)

    def _expansion(self, quoting: Quoting) -> None:
        if self.text.startswith(MARK, self.at):
            raise refusal("right after a $", "write \\$ for a dollar sign")
        self.substitutions += self.text.startswith("(", self.at)
        if self._take("(("):
            self._arithmetic("))")
        elif self._take("["):
            self._arithmetic("]")
        elif self._take("("):
            self.commands(closed=True)
        elif self._take("{"):
            self._parameter(quoting)
        elif quoting is Quoting.NONE and self._take("'"):
            while (char := self._next("a '")) != "'":
                if char == MARK or (char == "\\" and self.text.startswith(MARK, self.at)):
                    raise refusal("inside $'...'", "close the quote before it")
                if char == "\\" and self._next("a '") == "'":
                    self._unclear("\\' in $'...'")
        else:
            self._take("$")

    def _arithmetic(self, end: str) -> None:
        opening = "[" if end == "]" else "("
        depth = 0
        while depth or not self._take(end):
            if self._take(opening):
                depth += 1
            elif self._take(end[0]):
                depth -= 1
                if depth < 0:
                    self._unclear("(( that is not arithmetic")
                    self.at = len(self.text)
                    return
            elif name := _NAME.match(self.text, self.at):
                self.computed.add(name[1] or name[2])
                self.at = name.end()
            else:
                if self.text.startswith(("'", '"'), self.at):
                    self._unclear("a quote in arithmetic")
                self._piece(Quoting.ARITHMETIC)

    def _parameter(self, quoting: Quoting) -> None:
        if name := _PARAMETER.match(self.text, self.at):
            self.at = name.end()
        if self._take("["):
            self._arithmetic("]")
        if self._take(":-", ":=", ":?", ":+", "-", "=", "?", "+"):
            inside = quoting
        elif self._take(":") or quoting is Quoting.ARITHMETIC:
            inside = Quoting.ARITHMETIC
        elif self.text.startswith(("#", "%", "/", "^", ",", "}", "@"), self.at):
            inside = Quoting.NONE  # A pattern takes its own quotes, even inside others.
        else:
            raise refusal("in or after a ${...} of this form")
        first = len(self.places)
        while not self._take("}"):
            if quoting is not Quoting.NONE and self.text.startswith("'", self.at):
                self._unclear("a ' in a quoted ${...}")
            if inside is not Quoting.NONE and self._take('"'):
                self._until('"', inside)
            else:
                self._piece(inside)
        if inside is Quoting.NONE and quoting is Quoting.DOUBLE and self.places[first:]:
            self.has_value_in_pattern = True

    def _backquotes(self, quoting: Quoting) -> None:
        text = ""
        while (char := self._next("a `")) != "`":
            if char == "\\":
                char = self._next("a `")
                if char == '"' and quoting is not Quoting.NONE:
                    self.escapes_quote = True
                elif char not in "$`\\":
                    text += "\\"
            text += char
        if MARK in self.text:
            inner = _Reader(text, self)
            inner.commands()
            # In quoted backquotes, bash can trip over a $( that is only text.
            if quoting is not Quoting.NONE and inner.substitutions < text.count("$("):
                raise refusal("beside these backquotes, which bash misreads", "use $( ) for them")
            if inner.edits:
                raise refusal("in a quoted here-document inside backquotes", "use $( ) for them")

    def _document(self, delimiter: re.Match[str], strips_tabs: bool) -> None:
        if MARK in delimiter[1]:
            raise refusal("in the word that ends a here-document", "write <<END")
        word = re.sub(r"""\\(.)|'([^']*)'|"([^"]*)\"""", r"\1\2\3", delimiter[1])
        literal = word != delimiter[1]
        start = end = self.at
        continued = False
        while end < len(self.text):
            self.at = (self.text + "\n").index("\n", end)
            line = self.text[end : self.at]
            if not continued and (line.lstrip("\t") if strips_tabs else line) == word:
                break
            continued = not literal and (len(line) - len(line.rstrip("\\"))) % 2 == 1
            end = self.at = min(self.at + 1, len(self.text))
        body, first = self.text[start:end], len(self.places)
        if MARK in body and literal:
            # Nothing is expanded there, so it becomes the other kind, with its text escaped.
            word = "JOBSUP_END"
            while word in body:
                word += "_"
            body = re.sub(r"[\\$`]", r"\\\g<0>", body)
            self.edits.append((*delimiter.span(1), word))
            self.edits.append((start, self.at, body + word * (end < self.at)))
        if MARK in body:
            inner = _Reader(body, self)
            while inner.at < len(body):
                inner._piece(Quoting.DOUBLE)
            if inner.edits or inner.escapes_quote or inner.has_value_in_pattern:
                raise refusal("so deep in a here-document")
        for place in self.places[first:]:
            place.in_document = True
        self.at = min(self.at + 1, len(self.text))


def find_places(script: str) -> tuple[str, list[Place]]:
    """The command to use, which is equivalent, and a place for each of its marks."""
    reader = _Reader(script)
    try:
        reader.commands()
    except RecursionError:
        raise refusal("in a command that is nested so deeply") from None
    for start, end, text in sorted(reader.edits, reverse=True):
        script = script[:start] + text + script[end:]
    if len(reader.places) != script.count(MARK):
        raise refusal("in this command")
    for place in reader.places:
        if place.quoting is Quoting.ARITHMETIC or place.variable in reader.computed:
            place.demand = Demand.NUMBER
    return script, reader.places
