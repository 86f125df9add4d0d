"""The server's own compilers: finding the one that a client means."""

from __future__ import annotations

import os
import shutil

from ...core.api import Client
from ...job import Job, Limits
from .compile_line import CompileLine
from .flags import is_compiler
from .framing import Refusal
from .identity import QUESTION, Identity, from_answer

_LIMITS = Limits(wall=60, output=1 << 20, linger=0)


class Compilers:
    def __init__(self) -> None:
        self._known: dict[tuple[str, int, int, int], Identity | None] = {}

    async def find(self, client: Client, line: CompileLine) -> str:
        """The program's path. Raises Refusal."""
        wanted, named = line.identity, shutil.which(line.compiler)
        if wanted is None:
            if named is None:
                raise Refusal(f"{line.compiler} is not installed")
            return os.path.abspath(named)
        others = filter(is_compiler, wanted.names(cxx="++" in line.compiler))
        for found in filter(None, map(shutil.which, (line.compiler, *others))):
            if str(await self._identify(client, os.path.abspath(found))) == str(wanted):
                return os.path.abspath(found)
        ours = named and await self._identify(client, os.path.abspath(named))
        instead = f"; {line.compiler} here is {ours}" if ours else ""
        raise Refusal(f"{wanted} is not installed{instead}")

    async def _identify(self, client: Client, program: str) -> Identity | None:
        """Asked again once the file has changed, as it does in an upgrade."""
        try:
            file = os.stat(program)
        except OSError:
            return None
        key = (program, file.st_ino, file.st_size, file.st_ctime_ns)
        if key not in self._known:
            job = Job([program, QUESTION], limits=_LIMITS, env=os.environ | {"LC_ALL": "C"})
            async with client.open_process(job) as asked:
                result = await asked
            if not result.ok:
                return None
            self._known[key] = from_answer(result.stderr)
        return self._known[key]
