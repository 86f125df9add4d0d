"""Which shell runs the commands, and which commands do the same without one."""

import os
import re
import shutil
from contextlib import suppress

from ...core.api import Core
from ...errors import InputError
from ...job import Job

_SHELLS = r"-?((?:a|ba|c|da|fi|k|lk|mk|pdk|po|rba|tc|ya|z)?sh|ksh93|rc)"
_PLAIN_WORD = re.compile(r"(?:[-\w.+/,:=@%]|'[^']*')++", re.ASCII)
_PLAIN_WORDS = re.compile(f"(?: +{_PLAIN_WORD.pattern})* *", re.ASCII)


def _calling_shell() -> str | None:
    """The nearest shell among our ancestors, so that its syntax and its functions work in jobs."""
    import psutil

    for process in psutil.Process().parents():
        with suppress(psutil.Error, IndexError):
            if found := re.fullmatch(_SHELLS, os.path.basename(process.cmdline()[0])):
                return shutil.which(found[1])
    return None


class Shell:
    def __init__(self) -> None:
        env = os.environ
        self.path = env.get("PARALLEL_SHELL") or _calling_shell() or env.get("SHELL") or "/bin/sh"
        if not shutil.which(self.path) or re.search(r"(csh|\brc)$", self.path):  # Other quoting.
            raise InputError(f"cannot use the shell {self.path}; name bash in $PARALLEL_SHELL")
        self._program = ""

    async def look_up_program(self, core: Core, lead: str) -> None:
        """`lead` is the text that every command begins with.

        For a small job such as cp, starting bash takes longer than the job. So, as in make, plain
        words go straight to their program. That is not for a builtin, a function or a script with
        no #!, nor if the shell would read a start-up file or correct $PWD.
        """
        name = re.match(r"[\w./][-\w./]*(?= )", lead, re.ASCII)
        is_plain = os.path.basename(self.path) in ("sh", "dash", "bash")
        if name and is_plain and "BASH_ENV" not in os.environ and (path := shutil.which(name[0])):
            question = Job([self.path, "-c", f'command -v {name[0]}; echo "$PWD"'])
            said = os.fsdecode((await core.client("batch").run(question)).stdout)
            with suppress(OSError), open(path, "rb") as file:
                can_start = file.read(4).startswith((b"#!/", b"\x7fELF"))
                if can_start and said == f"{path}\n{os.environ.get('PWD')}\n":
                    self._program = name[0]

    def argv(self, script: str) -> list[str]:
        if self._program and _PLAIN_WORDS.fullmatch(script, len(self._program)):
            return [word.replace("'", "") for word in _PLAIN_WORD.findall(script)]
        return [self.path, "-c", script]
