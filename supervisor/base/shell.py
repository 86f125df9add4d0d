"""Which shell runs a command that is given as text, and what that shell will misread."""

import os
import re
import sys

from ..errors import InputError

DEFAULT_SHELL = "/bin/sh"

_NOT_SYNTAX = re.compile(r"""\\.|(?<!\$)'[^']*'|"(?:\\.|[^"\\])*"|(?<![^\s;&|(])#.*""")
_COMMAND_START = r"(?:^|[\n;&|({!]|\b(?:if|then|elif|else|while|until|do)\s)[ \t]*+"
# dash reads most of these as something else, without an error that would fail the job.
_BASH_ONLY = re.compile(
    r"(&>|\|&|<<<|[<>]\(|\$'|(?<!\$)\{[^\s{},]*+,[^\s{}]*+\}|\{\w+\.\.\w+\}|\$RANDOM\b)"
    rf"|{_COMMAND_START}(\[\[|\(\(|source(?= )|echo -e\b|pushd\b|declare\b)"
    r"|(?:\[|\btest) [^\]\n;&|]{0,200} (==) "
)


def shell_argv(script: str, program: str | None = None) -> list[str]:
    """`program` is the user's choice of a shell."""
    if sys.platform == "win32":
        return [os.environ.get("COMSPEC", "cmd.exe"), "/d", "/s", "/c", script]
    return [program or DEFAULT_SHELL, "-c", script]


def check_shell(program: str) -> None:
    """Raise InputError unless --shell-program can be this."""
    import shutil

    if sys.platform == "win32":
        raise InputError("--shell-program is not for Windows; make the shell the job's command")
    if not shutil.which(program):
        raise InputError(f'--shell-program is "{program}", which is not found; name one program')


def bash_warning(
    script: str, program: str | None = None, *, advice: str = "add --shell-program bash"
) -> str | None:
    """What to tell someone whose command is written for bash, when it will get the plain shell."""
    if sys.platform == "win32" or program is not None:
        return None
    found = _BASH_ONLY.search(_NOT_SYNTAX.sub("_", script))
    if found is None or os.path.realpath(DEFAULT_SHELL).endswith("bash"):
        return None
    return (
        f"{found[found.lastindex or 0][:40]} is bash's syntax, which {DEFAULT_SHELL} reads "
        f"another way; {advice}"
    )
