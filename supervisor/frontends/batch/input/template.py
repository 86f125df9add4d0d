"""Commands with placeholders, which have GNU parallel's meanings. No I/O."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ....base.shell import shell_argv
from ....errors import InputError
from .shell import Place, join_script, place_after, quote

NUMBER, SLOT = "{#}", "{%}"

_PLACEHOLDER = re.compile(r"\{(?:([#%])|(-?[1-9][0-9]{0,8}|[^\W\d][\w -]{0,99})?(//|/\.|/|\.)?)\}")
_SLASH = r"/\\" if sys.platform == "win32" else "/"
_SLASHES = _SLASH[:2]
_EXTENSION = re.compile(rf"\.[^{_SLASH}.]*$")
_FOLDERS = re.compile(rf"(?m)^.*[{_SLASH}]")


def _without_extension(value: str) -> str:
    return _EXTENSION.sub("", value, count=1)


def _basename(value: str) -> str:
    return _FOLDERS.sub("", value, count=1)


def _dirname(value: str) -> str:
    trimmed = value.rstrip(_SLASHES) or value[:1]
    cut = max(map(trimmed.rfind, _SLASHES))
    return "." if cut < 0 else trimmed[:cut].rstrip(_SLASHES) or trimmed[0]


_EDITS: dict[str | None, Callable[[str], str]] = {
    None: str,
    ".": _without_extension,
    "/": _basename,
    "//": _dirname,
    "/.": lambda value: _without_extension(_basename(value)),
}


class _Field(NamedTuple):
    indices: Sequence[int]
    """Into the values, which are followed by the job's number and its slot."""
    edit: Callable[[str], str]
    place: Place


def column_key(name: str) -> str:
    """What is left of a name when case, spaces and separators are ignored."""
    return re.sub(r"[\s_-]+", "", name).casefold()


def reads_values(words: Sequence[str]) -> bool:
    """Whether a command has `{}` or one of its edited forms."""
    return any(
        not (match[1] or match[2]) for word in words for match in _PLACEHOLDER.finditer(word)
    )


class Template:
    """A command for rows of `width` values, which `columns` may name.

    `{}` stands for the values at `plain`, by default all of them. It is added to a command that
    has no placeholder.
    """

    def __init__(
        self,
        words: Sequence[str],
        width: int,
        *,
        shell: bool = False,
        program: str | None = None,
        columns: Sequence[str] = (),
        plain: Sequence[int] | None = None,
    ) -> None:
        self._width = width
        self._shell = shell
        self._program = program
        self._columns = columns
        self._plain = range(width) if plain is None else plain
        self.used: set[int] = set()
        """The indices of the values that the command takes."""
        self._words = self._compile(words)
        if not self.used:
            self._words = self._compile([*words, "{}"])
        self.varies = bool(self.used - set(range(width)))
        """Whether it has `{#}` or `{%}`."""
        self.used &= set(range(width))

    def expand(self, values: Sequence[str], number: str = NUMBER, slot: str = SLOT) -> list[str]:
        if self.varies:
            values = (*values, number, slot)
        if self._shell:
            return shell_argv(self._script(values), self._program)
        argv = []
        for parts in self._words:
            argv.append("")
            for part in parts:
                if isinstance(part, str):
                    argv[-1] += part
                else:
                    # As in a shell, text around several values sticks to the first and the last.
                    first, *rest = [part.edit(values[index]) for index in part.indices]
                    argv[-1] += first
                    argv += rest
        return argv

    def _script(self, values: Sequence[str]) -> str:
        assignments: list[str] = []
        pieces = [
            part
            if isinstance(part, str)
            else " ".join(
                # The number and the slot are digits, which need no quotes.
                quote(part.edit(values[i]), part.place, assignments) if i >= 0 else values[i]
                for i in part.indices
            )
            for part in self._words[0]
        ]
        return join_script(assignments + pieces)

    def _compile(self, words: Sequence[str]) -> list[list[str | _Field]]:
        return [self._parts(word) for word in ([" ".join(words)] if self._shell else words)]

    def _parts(self, word: str) -> list[str | _Field]:
        parts: list[str | _Field] = []
        done = 0
        script = ""
        for match in _PLACEHOLDER.finditer(word):
            if indices := self._indices(match):
                text = word[done : match.start()]
                place = place_after(script + text) if self._shell else Place.PLAIN
                script += text + "x"
                parts += [text, _Field(indices, _EDITS[match[3]], place)]
                self.used.update(indices)
                done = match.end()
        return [part for part in [*parts, word[done:]] if part]

    def _indices(self, match: re.Match[str]) -> Sequence[int]:
        """Empty for braces that are only text."""
        special, name = match[1], match[2]
        if special:
            return [-2 if special == "#" else -1]
        if name is None:
            if not self._plain:
                raise InputError("the command takes no column; name one, as in {id}")
            return self._plain
        if name[0] in "-123456789":
            position = int(name)
            if abs(position) > self._width:
                raise InputError(
                    f"the command has {match[0]}, but a job has only {self._width} "
                    f"value{'s' * (self._width != 1)}; add a ::: group, or correct the number"
                )
            return [position - 1 if position > 0 else self._width + position]
        if not self._columns or match.string[: match.start()].endswith("$"):
            return ()
        found = [i for i, each in enumerate(self._columns) if column_key(each) == column_key(name)]
        if not found:
            known = ", ".join(filter(None, self._columns))
            raise InputError(f"the command has {match[0]}, but the columns are: {known}")
        return found[:1]


def placeholder_names(words: Sequence[str]) -> set[str]:
    """The keys of the columns that a command names."""
    names = (match[2] for word in words for match in _PLACEHOLDER.finditer(word))
    return {column_key(name) for name in names if name and name[0] not in "-123456789"}
