"""Commands with placeholders, which have GNU parallel's meanings. No I/O."""

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ....base.shell import shell_argv
from ....errors import InputError
from .places import Quoting
from .rereading import MARK
from .shell import CmdScript, Count, ShScript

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


EDITS: dict[str | None, Callable[[str], str]] = {
    None: lambda value: value,
    ".": _without_extension,
    "/": _basename,
    "//": _dirname,
    "/.": lambda value: _without_extension(_basename(value)),
}


class _Field(NamedTuple):
    indices: Sequence[int]
    """Into the values, which are followed by the job's number and its slot."""
    edit: Callable[[str], str]


class _Placeholder(NamedTuple):
    match: re.Match[str]
    special: str | None
    name: str | None
    edit: str | None


def column_key(name: str) -> str:
    """What is left of a name when case, spaces and separators are ignored."""
    return re.sub(r"[\s_-]+", "", name).casefold()


def _placeholders(word: str, replace: str | None) -> Iterator[_Placeholder]:
    if replace is not None:
        for match in re.finditer(re.escape(replace), word):
            yield _Placeholder(match, None, None, None)
        return
    for match in _PLACEHOLDER.finditer(word):
        # ${1}, ${name} and ${#} belong to a shell.
        if not ((match[2] or match[0] == NUMBER) and word.endswith("$", 0, match.start())):
            yield _Placeholder(match, *match.groups())


def reads_values(words: Sequence[str], replace: str | None = None) -> bool:
    """Whether a command has `{}` or one of its edited forms."""
    found = (each for word in words for each in _placeholders(word, replace))
    return any(not (each.special or each.name) for each in found)


class Template:
    """A command for rows of `width` values, which `columns` may name.

    `{}` stands for the values at `plain`, by default all of them. It is added to a command that
    has no placeholder. With `replace`, that text is the only placeholder, and means `{}`.
    """

    def __init__(
        self,
        words: Sequence[str],
        width: int,
        *,
        shell: bool = False,
        program: str | None = None,
        replace: str | None = None,
        columns: Sequence[str] = (),
        plain: Sequence[int] | None = None,
    ) -> None:
        self._width = width
        self._program = program
        self._replace = replace
        self._columns = columns
        self._plain = range(width) if plain is None else plain
        self.used: set[int] = set()
        """The indices of the values that the command takes."""
        self._words = [self._parts(word) for word in ([" ".join(words)] if shell else words)]
        if added := not self.used:
            self._words.append(self._parts(replace or "{}"))
        self.varies = bool(self.used - set(range(width)))
        """Whether it has `{#}` or `{%}`."""
        self.used &= set(range(width))
        self._fields = [part for parts in self._words for part in parts if isinstance(part, _Field)]
        self._script = self._as_script(added) if shell else None
        self.is_choosy = self._script is not None and self._script.is_choosy
        """Whether `expand` refuses some values, which should then be tried before any job runs."""

    def expand(self, values: Sequence[str], number: str = NUMBER, slot: str = SLOT) -> list[str]:
        if self.varies:
            values = (*values, Count(number), Count(slot))
        if self._script is not None:
            texts = [field.edit(values[i]) for field in self._fields for i in field.indices]
            return shell_argv(self._script.fill(texts), self._program)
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

    def _as_script(self, added: bool) -> ShScript | CmdScript:
        def marked(part: str | _Field) -> str:
            return part if isinstance(part, str) else " ".join(MARK * len(part.indices))

        text = " ".join("".join(map(marked, parts)) for parts in self._words)
        script = CmdScript(text) if sys.platform == "win32" else ShScript(text, self._program)
        later = (bool(at) for field in self._fields for at in range(len(field.indices)))
        for place, is_later in zip(script.places, later, strict=False):
            is_lost = place.in_document or place.quoting is Quoting.COMMENT
            if added and (is_lost or (place.leads and not text.lstrip().startswith(MARK))):
                raise InputError("a value cannot go at the end of this command; write {} for it")
            if is_later and place.leads:
                raise InputError("{} is several values, of which one would be run; use {1} and {2}")
        return script

    def _parts(self, word: str) -> list[str | _Field]:
        parts: list[str | _Field] = []
        done = 0
        for found in _placeholders(word, self._replace):
            if indices := self._indices(found):
                parts += [word[done : found.match.start()], _Field(indices, EDITS[found.edit])]
                self.used.update(indices)
                done = found.match.end()
        return [part for part in [*parts, word[done:]] if part]

    def _indices(self, placeholder: _Placeholder) -> Sequence[int]:
        """Empty for braces that are only text."""
        match, special, name, _ = placeholder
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
                    f"value{'s' * (self._width != 1)}; add a ::: group, correct the number, "
                    "or choose another placeholder with --replace"
                )
            return [position - 1 if position > 0 else self._width + position]
        if not self._columns:
            return ()
        found = [i for i, each in enumerate(self._columns) if column_key(each) == column_key(name)]
        if not found:
            known = ", ".join(filter(None, self._columns))
            raise InputError(f"the command has {match[0]}, but the columns are: {known}")
        return found[:1]


def placeholder_names(words: Sequence[str], replace: str | None) -> set[str]:
    """The keys of the columns that a command names."""
    names = (found.name for word in words for found in _placeholders(word, replace))
    return {column_key(name) for name in names if name and name[0] not in "-123456789"}
