"""Warnings about tasks that are valid, but will probably not do what their author meant."""

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence

from ...base.shell import DEFAULT_SHELL, bash_warning
from ...base.text import printable

_OPERATORS = {b">", b">>", b"<", b"2>", b"2>&1", b"|", b"||", b"&&", b"&"}
_FORMAT_BEFORE_PERCENT = re.compile(r"""\bdate\b.{0,200}\+['"]?[\w./-]{0,40}$""")
_IN_BACKGROUND = re.compile(r"(?<![&\\])&[ \t]*$")
_TWO_WORDS = re.compile(r"([a-z_][a-z0-9_.-]{0,31})[ \t]+([!-~]{1,200})")
_SHELL_WORDS = "builtin case cd command eval exec hash if source time trap type until while"
_LOOKALIKES = re.compile("[\xa0\u200b\u2018\u2019\u201c\u201d]| [\u2013\u2014]\\w")


def doubt_about_argv(argv: Sequence[bytes]) -> str | None:
    """For a cassini task, which runs without a shell."""
    import shutil

    name = printable(os.fsdecode(argv[0][:200]))
    advice = "a task runs without a shell, so write: sh -c 'COMMAND'"
    if not shutil.which(argv[0]):
        is_script = re.search(r"[ <>|&;$~=]", name)
        return f'there is no program "{name}"; {advice if is_script else "give its full path"}'
    if operator := next((word for word in argv if word in _OPERATORS), None):
        return f'"{operator.decode()}" will be a plain argument; {advice}'
    return None


def doubts_about_variable(
    name: str, value: str, variables: Mapping[str, str], limits: Collection[str]
) -> Iterator[str]:
    if name == "MAILTO" and value:
        yield "no mail is sent; to hear of failures, give the daemon --on-failure COMMAND"
    elif name == "LOGNAME":
        yield "LOGNAME cannot be set, as in cron"
    elif name == "TZ" and "CRON_TZ" not in variables:
        yield "TZ reaches only the commands; CRON_TZ sets the time zone of the entries"
    elif name.upper().startswith("JOBSUP_") and name not in limits:
        yield f"{name} is not a limit; those are {', '.join(limits)}"
    elif re.search(r"(?:^|:)(?:\$\{?[A-Z_]+\b|~/)", value):
        yield f"the value of {name} is taken as it stands, with no $ or ~ expanded; write it out"
    elif " #" in value:
        yield f"the # and what follows are part of {name}; put a comment on a line of its own"


def _user_column(script: str, path: str | None) -> str | None:
    """The first word, if it is no command, and names a user or comes before a command."""
    from shutil import which

    found = _TWO_WORDS.match(script)
    if not found or found[1] in _SHELL_WORDS.split() or which(found[1], path=path):
        return None
    # The file may be meant for a machine with other users than this one.
    is_user = found[1] in ("root", "www-data") or os.path.expanduser(f"~{found[1]}")[0] == "/"
    return found[1] if is_user or found[2] == "cd" or which(found[2], path=path) else None


def doubts_about_entry(
    shell: str, script: str, input: str, variables: Mapping[str, str]
) -> Iterator[str]:
    if input and (
        _FORMAT_BEFORE_PERCENT.search(script[-300:]) or script.count("(") > script.count(")")
    ):
        yield "the command ends at its first %, and the rest is its stdin; write \\% for a % sign"
    if shell == DEFAULT_SHELL and (warning := bash_warning(script, advice="set SHELL=/bin/bash")):
        yield warning
    if _IN_BACKGROUND.search(script):
        yield "with the last & the run is ok whatever happens, and is soon killed; leave it out"
    if user := _user_column(script, variables.get("PATH")):
        yield f'"{user}" is no program here; only a system crontab names a user before the command'
    if _LOOKALIKES.search(script):
        yield "the command has a typographic quote, dash or space, which a shell takes as a letter"
