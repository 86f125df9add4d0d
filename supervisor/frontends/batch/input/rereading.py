"""Commands that read an argument again, as code, so that quoting it once is not enough."""

import enum
import os
import re

from ....base.text import printable
from ....errors import InputError

MARK = "\0"
"""Stands for a value in a shell command, which can hold no NUL of its own."""
SHELLS = ("sh", "dash", "bash", "ash", "ksh", "mksh", "zsh")

_COMPARISONS = {"-eq", "-ne", "-lt", "-le", "-gt", "-ge"}
_DECLARATIONS = {"declare", "typeset", "local", "readonly", "export"}
# bash runs what is in the subscript of a name, as in a[$(command)].
_TAKE_NAMES = {"read", "unset", "mapfile", "readarray", "getopts"}
_SUBSCRIPT = re.compile(rf"\w*\[.*{MARK}.*\]\+?=", re.DOTALL)
_WORD = re.compile(r"[\w@%+=:,./-]+")
# With a zero in front, a shell reads it as octal.
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,17})")


class Demand(enum.IntEnum):
    """What a value must be, to arrive whole at its place."""

    NOTHING = 0
    WORD = 1
    NUMBER = 2

    def check(self, value: str) -> None:
        if self is Demand.NUMBER and not _NUMBER.fullmatch(value):
            problem = "is used in arithmetic; give a whole number, with no zero in front"
        elif self is Demand.WORD and not _WORD.fullmatch(value):
            problem = (
                "would be read a second time, as code; "
                "pass it as an argument, as in: sh -c 'echo \"$1\"' _ {}"
            )
        else:
            return
        raise InputError(f'the value "{printable(value[:200])}" {problem}')


def _bare(word: str) -> str:
    return re.sub(r"""['"\\]""", "", word)


def _demand(words: list[str], index: int, scripts: set[int]) -> Demand:
    name, word, before = words[0], words[index], words[index - 1] if index else ""
    if _SUBSCRIPT.match(word) and (not index or name in _DECLARATIONS):
        return Demand.WORD
    if name == "let" or (name == "[[" and _COMPARISONS & {before, *words[index + 1 : index + 2]}):
        return Demand.NUMBER
    if index in scripts or name in ("eval", "trap", "alias"):
        # A value that is the whole script is there to be run.
        is_script = word == MARK and (index in scripts or len(words) == 2 or name == "trap")
        return Demand.NOTHING if is_script else Demand.WORD
    if name in _DECLARATIONS:
        names = name != "export" and MARK in word.partition("=")[0]
        return Demand.WORD if names or words[1].startswith("-") else Demand.NOTHING
    if name in _TAKE_NAMES or (before == "-v" and name in ("[", "[[", "test", "printf")):
        return Demand.WORD
    return Demand.NOTHING


def demands_of(written: list[str]) -> list[Demand]:
    """For each word of a simple command."""
    words = [_bare(word) for word in written]
    skipped = 0
    while words[skipped:-1] and words[skipped] in ("command", "builtin"):
        skipped += 1
    words = words[skipped:]
    scripts = set()
    in_shell = wants_script = False
    for index, word in enumerate(words):
        if wants_script and not word.startswith("-"):
            scripts.add(index)
            in_shell = wants_script = False
        wants_script |= in_shell and bool(re.fullmatch("-[a-z]*c[a-z]*", word))
        in_shell |= os.path.basename(word) in (*SHELLS, "su", "$SHELL", "$BASH")
    return [Demand.NOTHING] * skipped + [
        _demand(words, index, scripts) if MARK in word else Demand.NOTHING
        for index, word in enumerate(words)
    ]
