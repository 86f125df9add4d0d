"""A job's command, tag and paths as GNU parallel makes them, to the byte. No I/O.

It differs from the batch's own template, which knows a shell's syntax. Here a value is quoted in
the same way wherever it stands, and `${1}` is a placeholder too.
"""

import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from ...frontends.batch.input.template import EDITS
from .options import Options, unescape, unsupported

NO_VALUE = "\0noarg"
"""Stands for a value under -N0, which reads one and passes none."""
SPACES = " \t\n\r\f\v"
_NEEDS_QUOTES = re.compile(r"[^-_.+a-zA-Z0-9/]")
_EDIT = r"//|/\.|/|\."


def quote(text: str) -> str:
    if not _NEEDS_QUOTES.search(text):
        return text or "''"
    return ("'" + text.replace("'", "'\"'\"'") + "'").removeprefix("''").removesuffix("''")


class _Field(NamedTuple):
    position: int
    """From 1, or from -1 for the last. With 0 it stands for each value in turn."""
    edit: str | None


class Text:
    """Words with placeholders. `columns` pairs names with positions."""

    def __init__(
        self, words: Sequence[str], options: Options, columns: Sequence[tuple[str, int]]
    ) -> None:
        self._trim = SPACES if "--colsep" in options else ""
        self._repeats_words = options.has("-X", "--max-replace-args")
        plain = re.escape(options.match("-I", r"(?s)(?!.*[()])(\{\}|[^{].*|\{\D+\})", "{}")[0])
        # With another text for {}, {1} is only text. One in braces takes a position too.
        inner = f"|{plain[2:]}" if plain.startswith(r"\{") else ""
        self._placeholder = re.compile(rf"\{{(-?\d+\s*)?(?:({_EDIT}|[#%])\}}{inner})|{plain}", re.A)
        if re.search(r"(?s)\{=.*=\}|\{-?\d+\s*[#%]\}|PARALLEL_TMP", text := " ".join(words)):
            what = "$PARALLEL_TMP" if "PARALLEL_TMP" in text else "a Perl expression"
            raise unsupported(f"{what}, as in {text[:60]},")
        for name, position in columns:
            if not re.search(r"[][\\(){}*+?|^$]", name):  # There, these never match themselves.
                named = re.compile(rf"\{{{re.escape(name)}(?=(?:{_EDIT})?\}})")
                words = [named.sub(f"{{{position}", word) for word in words]
        self._words = [self._groups(word) for word in words]
        found = self._placeholder.search(text := " ".join(words))
        self.is_fixed = found is None
        self.lead = text[: found.start()] if found else text
        """What comes before the first placeholder."""

    def _groups(self, word: str) -> list[tuple[list[str | _Field], bool]]:
        """The stretches of a word, each with whether it is repeated for every value."""
        parts: list[str | _Field] = []
        done = 0
        for found in self._placeholder.finditer(word):
            parts += filter(None, re.split("([ \t])", word[done : found.start()]))
            parts.append(_Field(1 if found[2] in ("#", "%") else int(found[1] or 0), found[2]))
            done = found.end()
        parts += filter(None, re.split("([ \t])", word[done:]))
        groups: list[list[str | _Field]] = []
        for part in parts or [""]:
            if self._repeats_words and groups and groups[-1] != [" "] and part not in (" ", "\t"):
                groups[-1].append(part)
            else:
                groups.append([part])
        return [(g, any(isinstance(p, _Field) and not p.position for p in g)) for g in groups]

    def words(
        self, values: Sequence[str], number: int, slot: str, *, quoted: bool = False
    ) -> list[list[str]]:
        """The pieces of each word. With `quoted`, those that are values are quoted."""
        words: list[list[str]] = []
        for groups in self._words:
            words.append([])
            for group, repeats in groups:
                for at, value in enumerate(values if repeats else values[:1]):
                    if at:
                        words.append([])
                    for part in group:
                        if isinstance(part, str):
                            words[-1].append(part)
                        elif part.edit in ("#", "%"):
                            words[-1].append(slot if part.edit == "%" else str(number))
                        else:
                            words[-1] += self._fill(part, value, values, quoted)
        return words

    def _fill(self, field: _Field, value: str, values: Sequence[str], quoted: bool) -> list[str]:
        if position := field.position:
            try:
                value = values[position - 1 if position > 0 else len(values) + position]
            except IndexError:
                return [""]
        value = EDITS[field.edit](value.strip(self._trim))
        return [] if value == NO_VALUE else [quote(value) if quoted else value]

    def fill(self, values: Sequence[str], number: int, slot: str, *, quoted: bool = False) -> str:
        return " ".join(map("".join, self.words(values, number, slot, quoted=quoted)))


class Command:
    def __init__(
        self, words: Sequence[str], options: Options, columns: Sequence[tuple[str, int]]
    ) -> None:
        def text(given: str | None) -> Text | None:
            return Text([given], options, columns) if given else None

        plain = options.get("-I", "{}")
        self._text = Text(words, options, columns)
        if self._text.is_fixed and "--pipe" not in options:
            self._text = Text([*words, plain], options, columns)
        self._quotes_words = "--quote" in options
        self.lead = self._text.lead
        # If the program's name is made from a value, the values are commands, and none is quoted.
        self._quotes_values = bool(re.search("[ \t\n=]", self.lead))
        self.tag = text(unescape(options.get("--tagstring", "")) or plain * ("--tag" in options))
        self.workdir = text(options.match("--workdir", r"(?s)(?!\.\.\.$).*")[0])
        self._results = options.match("--results", r"(?is)(?!-$|.*\.(csv|tsv|json)$).*")[0]
        self.results = text(self._results)
        self._names = {position: name for name, position in columns}

    def script(self, values: Sequence[str], number: int, slot: str) -> str:
        if not self._quotes_words:
            return self._text.fill(values, number, slot, quoted=self._quotes_values)
        return " ".join(quote("".join(w)) for w in self._text.words(values, number, slot) if w)

    def result_files(self, filled: str, rows: Sequence[Sequence[str]]) -> list[str]:
        """For stdout, stderr and the job's number. `filled` is --results for this job."""
        if filled == self._results:
            filled = "/".join([filled, *(each for row in rows for each in self._folders(row)), ""])
        if filled.endswith("/"):
            return [filled + name for name in ("stdout", "stderr", "seq")]
        return [filled, f"{filled}.err", f"{filled}.seq"]

    def _folders(self, row: Sequence[str]) -> list[str]:
        """NAME/VALUE for each column, sorted by the number that a name begins with, then by it."""
        escapes = str.maketrans({"\\": "\\\\", "\t": "\\t", "\0": "\\0", "/": "\\_"})
        found = []
        for position, value in enumerate(row, 1):
            name = self._names.get(position, str(position))
            value = os.fsdecode(os.fsencode(value.translate(escapes))[:255])
            found.append((int(re.split(r"\D", f"0{name}")[0]), name, position, value))
        return [f"{name}/{value}" for _, name, _, value in sorted(found)]
