"""Warnings about tasks that are valid, but will probably not do what their author meant."""

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence

from ...base.shell import DEFAULT_SHELL, bash_warning
from ...base.text import printable

_OPERATORS = {b">", b">>", b"<", b"2>", b"2>&1", b"|", b"||", b"&&", b"&"}
_FORMAT_BEFORE_PERCENT = re.compile(r"""\bdate\b.{0,200}\+['"]?[\w./-]{0,40}$""")
_IN_BACKGROUND = re.compile(r"(?<![&\\])&[ \t]*$")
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


def doubts_about_entry(shell: str, script: str, input: str) -> Iterator[str]:
    if input and (
        _FORMAT_BEFORE_PERCENT.search(script[-300:]) or script.count("(") > script.count(")")
    ):
        yield "the command ends at its first %, and the rest is its stdin; write \\% for a % sign"
    if shell == DEFAULT_SHELL and (warning := bash_warning(script, advice="set SHELL=/bin/bash")):
        yield warning
    if _IN_BACKGROUND.search(script):
        yield "with the last & the run is ok whatever happens, and is soon killed; leave it out"
    if script.split(maxsplit=1)[:1] == ["root"]:
        yield 'the command starts with "root"; only a system crontab names a user'
    if _LOOKALIKES.search(script):
        yield "the command has a typographic quote, dash or space, which a shell takes as a letter"
