"""`--tool NAME=COMMAND`."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from typing import NamedTuple

from ....base.shell import shell_argv
from ....errors import InputError
from ....solvers.scores import VIRTUAL_BEST
from ..config import BatchConfig
from ..input.template import Template, reads_values

_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\$`])*"|\{[#%]\}""")
_SHELL_SYNTAX = re.compile(r"[|&;<>()$`*?\n]|(?:^|\s)[#~]|^\s*\w+=")


class Tool(NamedTuple):
    name: str
    words: Sequence[str]
    """For a shell, its whole script as one."""
    template: Template | None
    """None for a plain command, whose `words` are run as they are."""
    program: str | None
    """Where its program is, if that is known."""

    def argv(self, values: Sequence[str]) -> Sequence[str]:
        return self.template.expand(values) if self.template else self.words


def split_name(option: str) -> tuple[str, str]:
    name, equals, command = option.partition("=")
    first, *more = name.split() or [""]
    if equals and not (more and shutil.which(first)):
        return name.strip(), command
    return os.path.basename(first), option


def _words(command: str) -> list[str]:
    # On Windows a backslash separates folders.
    return shlex.split(command.replace("\\", "\\\\") if sys.platform == "win32" else command)


def split_command(
    name: str, command: str, config: BatchConfig, *, runs_here: bool
) -> tuple[list[str], bool]:
    """Its words, and whether they are one script for a shell."""
    if not command.strip():
        raise InputError(f"{name} has no command; write it as in 'z3 {{}}'")
    if config.shell or _SHELL_SYNTAX.search(_QUOTED.sub("_", command)):
        return [command], True
    try:
        words = _words(command)
    except ValueError:
        raise InputError(f"the quotes in the command of {name} do not pair up") from None
    if runs_here and not ("{" in words[0] or shutil.which(words[0])):
        raise InputError(f"the program of {name}, {words[0]}, is not found or cannot be run")
    return words, False


def _tool(option: str, config: BatchConfig, plain: bool) -> Tool:
    name, command = split_name(option)
    if not name or not name.isprintable() or {*name} & {*"/#"} or name == VIRTUAL_BEST:
        raise InputError(f'--tool is "{option}"; write NAME=COMMAND, with no / or # in the name')
    words, shell = split_command(name, command, config, runs_here=config.cluster in (None, "local"))
    program = None if shell else shutil.which(words[0])
    if not plain:
        template = Template(words, 1, shell=shell, program=config.shell_program)
        return Tool(name, words, template, program)
    if reads_values(words):
        raise InputError(
            f"there is nothing for the {{}} of {name}; name files, or folders to search"
        )
    return Tool(name, shell_argv(command, config.shell_program) if shell else words, None, program)


def read_tools(options: Sequence[str], config: BatchConfig, *, plain: bool = False) -> list[Tool]:
    """`plain` commands are given no instance."""
    tools: dict[str, Tool] = {}
    for tool in (_tool(option, config, plain) for option in options):
        if tools.setdefault(tool.name, tool) is not tool:
            raise InputError(f"two tools are named {tool.name}; name each, with NAME=COMMAND")
    return [*tools.values()]
