"""The temporary files of a job that has `input` or a `sandbox`, from its start to its end."""

import os
import sys
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from ..base.descriptors import SHORTAGES
from ..base.scratch import make_scratch, remove_scratch
from ..job import Job
from ..process.interface import HostError, Setup, Shortage
from ..process.sandbox.pythons import python_files
from ..runtime.threads import in_thread


class JobFiles:
    def __init__(self) -> None:
        self._open = ExitStack()
        self._scratch: Path | None = None

    def provide(self, job: Job, setup: Setup) -> tuple[Job, Setup]:
        """What to start instead. Raises Shortage, after which it may be called again."""
        try:
            if job.input is not None and sys.platform == "win32":  # It takes stdin only by name.
                (path := self._scratch_in(None) / "stdin").write_bytes(job.input)
                job = replace(job, stdin=path, input=None)
            if job.input is not None:
                self._open.close()
                file = self._open.enter_context(tempfile.TemporaryFile(prefix="jobsup-"))  # noqa: SIM115
                file.write(job.input)
                file.seek(0)
                setup = replace(setup, fds={**setup.fds, 0: file.fileno()})
            if (asked := job.sandbox) is not None:
                scratch = str(self._scratch_in(setup.scratch_parent))
                read, write = (*asked.read, *python_files(job)), (scratch, *asked.write)
                setup = replace(setup, sandbox=replace(asked, read=read, write=write))
                env = os.environ if job.env is None else job.env
                job = replace(job, env={**env, "TMPDIR": scratch})
        except OSError as error:
            failure = Shortage if error.errno in SHORTAGES else HostError
            raise failure(f"cannot make the job's temporary files: {error.strerror}") from None
        return job, setup

    async def remove(self) -> None:
        with suppress(OSError):  # It repeats a write whose failure has been reported.
            self._open.close()
        if self._scratch is not None:
            try:
                self._scratch.rmdir()
            except OSError:
                await in_thread(remove_scratch, self._scratch)

    def _scratch_in(self, parent: Path | None) -> Path:
        self._scratch = self._scratch or make_scratch("jobsup-", parent)
        return self._scratch
