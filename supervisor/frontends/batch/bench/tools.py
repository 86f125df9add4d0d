"""`--tool NAME=COMMAND`."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Sequence
from typing import NamedTuple

from ....errors import InputError
from ....solvers.scores import VIRTUAL_BEST
from ..config import BatchConfig
from ..input.template import Template

_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\$`])*"|\{[#%]\}""")
_SHELL_SYNTAX = re.compile(r"[|&;<>()$`*?\n]|(?:^|\s)[#~]|^\s*\w+=")


class Tool(NamedTuple):
    name: str
    words: Sequence[str]
    """For a shell, its whole script as one."""
    template: Template
    program: str | None
    """Where its program is, if that is known."""


def split_name(option: str) -> tuple[str, str]:
    name, equals, command = option.partition("=")
    first, *more = name.split() or [""]
    if equals and not (more and shutil.which(first)):
        return name.strip(), command
    return os.path.basename(first), option


def _words(command: str) -> list[str]:
    # On Windows a backslash separates folders.
    return shlex.split(command.replace("\\", "\\\\") if sys.platform == "win32" else command)


def _tool(option: str, config: BatchConfig) -> Tool:
    name, command = split_name(option)
    if not name or not name.isprintable() or {*name} & {*"/#"} or name == VIRTUAL_BEST:
        raise InputError(f'--tool is "{option}"; write NAME=COMMAND, with no / or # in the name')
    shell = config.shell or bool(_SHELL_SYNTAX.search(_QUOTED.sub("_", command)))
    try:
        words = [command] if shell else _words(command)
    except ValueError:
        raise InputError(f"the quotes in the command of {name} do not pair up") from None
    if not command.strip():
        raise InputError(f"the tool {name} has no command; write it as in 'z3=z3 {{}}'")
    program = None if shell else shutil.which(words[0])
    if not (program or shell or "{" in words[0] or config.cluster not in (None, "local")):
        raise InputError(f"the program of {name}, {words[0]}, is not found or cannot be run")
    return Tool(name, words, Template(words, 1, shell=shell, program=config.shell_program), program)


def read_tools(options: Sequence[str], config: BatchConfig) -> list[Tool]:
    tools: dict[str, Tool] = {}
    for tool in (_tool(option, config) for option in options):
        if tools.setdefault(tool.name, tool) is not tool:
            raise InputError(f"two tools are named {tool.name}; name each, with NAME=COMMAND")
    return [*tools.values()]
