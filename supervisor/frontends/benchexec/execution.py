"""Running one benchmark definition. BenchExec builds the commands, and reads and keeps results."""

import logging
import os
import shlex
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import trio
from benchexec import systeminfo, util

from ... import __version__
from ...core.api import Client, Core
from ...errors import JobsupError
from ...job import NOT_RUN, STDERR, STDOUT, Job, Result, Verdict
from ...process.interface import Setup
from ...process.topology import Processors
from ...runtime.scratch import open_scratch
from ...runtime.threads import in_thread
from .limits import limits_for

_REASONS = {
    Verdict.CPU_LIMIT: "cputime",
    Verdict.WALL_LIMIT: "walltime",
    Verdict.MEMORY_LIMIT: "memory",
    Verdict.CANCELLED: "killed",
    Verdict.START_FAILED: "failed",
    Verdict.LOST: "failed",
}
# BenchExec takes the first six lines of a log for its header, and the rest for the tool's output.
_AFTER_THE_COMMAND = "\n\n\n" + "-" * 80 + "\n\n\n"
_SHORTENED = "\n\n[jobsup: lines are left out here, since the log was over --maxLogfileSize]\n\n"


def _environment(wishes: Mapping[str, Any], scratch: Path) -> dict[str, str]:
    """What the tool-info module wishes, and an empty home and TMPDIR, as BenchExec gives."""
    kept = wishes.get("keepEnv")
    env = {name: value for name, value in os.environ.items() if kept is None or name in kept}
    env |= wishes.get("newEnv", {})
    env |= {n: os.environ.get(n, "") + more for n, more in wishes.get("additionalEnv", {}).items()}
    for folder, names in (("home", ["HOME"]), ("tmp", ["TMPDIR", "TMP", "TEMPDIR", "TEMP"])):
        (scratch / folder).mkdir()
        env |= dict.fromkeys(names, str(scratch / folder))
    return env


def _values(result: Result) -> dict[str, Any]:
    """As BenchExec's own executor would return them. One that did not run has no measures."""
    values: dict[str, Any] = {}
    if result.verdict in _REASONS:
        values["terminationreason"] = _REASONS[result.verdict]
    if result.verdict not in NOT_RUN:
        values |= {"cputime": result.cpu_seconds, "walltime": result.wall_seconds}
        values |= {"memory": result.peak_memory_bytes, "accounting": f"jobsup {result.accounting}"}
        if result.exit_code is not None or result.signal is not None:
            values["exitcode"] = util.ProcessExitCode.create(result.exit_code, result.signal)
    return values


class Execution:
    def __init__(self, benchmark: Any, handler: Any, processors: Sequence[Processors]) -> None:
        self.benchmark = benchmark
        self._handler = handler
        self._processors = processors
        self._limits = limits_for(benchmark)
        self._cpu_seconds = 0.0
        self._not_run = 0
        header = handler.xml_header
        header.set("generator", f"{header.get('generator')}, run by jobsup {__version__}")

    async def run(self, core: Core) -> int:
        throttling, swapping = systeminfo.CPUThrottleCheck(), systeminfo.SwapCheck()
        async with core.client("benchexec") as client:
            for run_set in self.benchmark.run_sets:
                if not run_set.should_be_executed():
                    self._handler.output_for_skipping_run_set(run_set)
                elif not run_set.runs:
                    self._handler.output_for_skipping_run_set(run_set, "because it has no files")
                else:
                    await self._run_set(client, run_set)
        if throttling.has_throttled() or swapping.has_swapped():
            logging.warning("The machine overheated or swapped, so the times are not reliable.")
        return JobsupError.exit_status if self._not_run else 0

    async def _run_set(self, client: Client, run_set: Any) -> None:
        began, self._cpu_seconds, not_run = time.monotonic(), 0.0, self._not_run
        error = "interrupted"
        self._handler.output_before_run_set(run_set)
        try:
            runs = iter(run_set.runs)
            async with trio.open_nursery() as nursery:
                for processors in self._processors:
                    nursery.start_soon(self._take_runs, client, runs, processors)
            error = "incomplete" * (self._not_run > not_run)
        finally:
            if error:
                run_set.xml.set("error", error)
            seconds = time.monotonic() - began
            self._handler.output_after_run_set(run_set, cputime=self._cpu_seconds, walltime=seconds)

    async def _take_runs(self, client: Client, runs: Iterator[Any], processors: Processors) -> None:
        for run in runs:
            self._handler.output_before_run(run)
            try:
                await self._run(client, run, processors)
            except trio.Cancelled:
                with suppress(OSError):
                    os.remove(run.log_file)  # It has no result.
                raise
            except OSError:
                raise
            except Exception:
                # A tool-info module is anyone's code, and one task must not cost the others.
                logging.exception("The tool-info module failed on %s.", run.identifier)
                self._not_run += 1

    async def _run(self, client: Client, run: Any, processors: Processors) -> None:
        argv, started = run.cmdline(), util.read_local_time()
        os.makedirs(os.path.dirname(run.log_file), exist_ok=True)
        async with open_scratch("jobsup-") as scratch:
            env = _environment(self.benchmark.environment(), scratch)
            job = Job(argv, limits=self._limits, cwd=self.benchmark.working_directory(), env=env)
            with open(run.log_file, "wb", buffering=0) as log:
                log.write(os.fsencode(shlex.join(argv).replace("\n", " ") + _AFTER_THE_COMMAND))
                fds = dict.fromkeys((STDOUT, STDERR), log.fileno())
                result = await client.run(job, setup=Setup(fds=fds, cpus=processors))
        if result.verdict in NOT_RUN:
            logging.error("%s: %s %s", run.identifier, result.verdict, result.detail)
            self._not_run += 1
        self._cpu_seconds += result.cpu_seconds
        values = _values(result) | {"starttime": started}
        if processors:
            values["cpuCores"] = [*processors]
        await in_thread(self._keep, run, values)

    def _keep(self, run: Any, values: dict[str, Any]) -> None:
        most = self.benchmark.config.maxLogfileSize
        if most is not None and os.path.getsize(run.log_file) > most + 500:
            logging.warning("%s is over --maxLogfileSize, and loses its middle.", run.log_file)
            util.shrink_text_file(run.log_file, most, _SHORTENED)
        run.set_result(values, visible_columns={"accounting"})
        self._handler.output_after_run(run)
