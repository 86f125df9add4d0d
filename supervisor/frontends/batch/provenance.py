"""Keeping a batch's provenance, and warning when it is resumed under other conditions."""

import hashlib
import os
import platform
import re
import shlex
import shutil
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from itertools import takewhile
from typing import Any

from ... import __version__
from ...base.files import open_named_file
from ...store.provenance import Conditions, Tool, differences, read_provenance, write_provenance
from ...store.writer import StoreWriter
from . import log
from .config import BatchConfig
from .jobs import BatchInput

# ARM kernels give no name, but numbers for the maker and the part.
_CPU_MODEL = re.compile(r"(?m)^(model name|cpu|uarch|CPU implementer|CPU part)\s*: (.+)")


def _cpu_model() -> str:
    with suppress(OSError), open("/proc/cpuinfo", errors="replace") as file:
        if found := dict(_CPU_MODEL.findall(file.read(8192))):
            return str(found.get("model name") or " ".join(found.values()))
    return platform.processor() or platform.machine()


def _tool(words: Sequence[str], *, with_files: bool) -> Tool:
    """Any word may be the program that matters, as in `nice z3` or `python3 solver.py`."""
    digests = {}
    for word in dict.fromkeys(part for each in words for part in (each, *each.split()[:99])):
        with suppress(OSError, ValueError):
            path = shutil.which(word) or (word if with_files else "")
            if os.path.isfile(path):
                with open_named_file(path) as file:
                    digests[word] = hashlib.file_digest(file, "sha256").hexdigest()
    shown = (word if re.fullmatch(r"""[^\s'"\\]+""", word) else shlex.quote(word) for word in words)
    return Tool(command=" ".join(shown), sha256=digests)


class Provenance:
    """Making one blocks. A resume that finds nothing to run adds nothing to the record."""

    def __init__(
        self, config: BatchConfig, source: BatchInput[Any], store: StoreWriter, slots: int
    ) -> None:
        tools = source.tools
        self._store = store
        self._kept = [] if store.was_empty else read_provenance(store.directory)
        self._warned: set[str] = set()
        self._saved = False
        here = config.cluster in (None, "local")
        command = [*takewhile(lambda word: not word.startswith(":::"), config.words[:100])]
        named = tools or ({command[0]: command} if command else {})
        self._now = Conditions(
            started_at=round(time.time(), 3),
            jobsup=__version__,
            host=socket.gethostname(),
            cluster=config.cluster,
            cpu_model=_cpu_model() if here else None,
            kernel=f"{platform.system()} {platform.release()}" if here else None,
            limits=asdict(config.limits),
            slots=slots,
            cores=config.cores,
            pinned=config.pin,
            answer=config.answer,
            extract=[*config.extract],
            judging={**source.judging},
            tools={name: _tool(words, with_files=bool(tools)) for name, words in named.items()},
        )

    def warn_of_changes(self) -> None:
        earlier = [("earlier", each) for each in self._kept if each is not self._now]
        for difference in differences([*earlier, ("now", self._now)]):
            if difference not in self._warned:
                self._warned.add(difference)
                log.warning("this run differs from its earlier part in %s", difference)

    def job_will_run(self) -> None:
        if not self._saved:
            self._saved = True
            self._kept.append(self._now)
            try:
                write_provenance(self._store.directory, self._kept)
            except OSError as error:
                raise self._store.cannot_write(error) from None

    def job_was_measured(self, accounting: str) -> None:
        if accounting and accounting not in self._now.accounting:
            self._now.accounting.append(accounting)
            self.warn_of_changes()
            self._update()

    def finish(self) -> None:
        if self._kept and not self._kept[-1].finished:
            self._kept[-1].finished = True
            self._update()

    def _update(self) -> None:
        try:
            write_provenance(self._store.directory, self._kept)
        except OSError as error:
            log.warning("cannot update the provenance in %s: %s", self._store.directory, error)
