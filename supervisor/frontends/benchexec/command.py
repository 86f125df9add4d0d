"""BenchExec's command line, and the executor object that it calls for each benchmark definition."""

import argparse
import logging
from collections.abc import Callable, Sequence
from typing import Any

from benchexec import benchexec, systeminfo, tooladapter

from ...errors import InputError
from ...process.interface import Accounting
from .execution import Execution
from .limits import processors_for

_CONTAINER_OPTIONS = (
    *("--container", "--network-access", "--no-tmpfs", "--keep-system-config", "--keep-tmp"),
    *("--hidden-dir", "--read-only-dir", "--overlay-dir", "--full-access-dir"),
    *("--filesCountLimit", "--filesSizeLimit"),
)
_SIGNALLED = 128

Supervise = Callable[[Execution], int]
"""Opens a supervisor, runs the execution on it, and returns the exit status."""


class _Refusal(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        raise InputError(
            f"{option} needs BenchExec's containers, and jobsup runs tools without one; "
            "leave it out, or use benchexec itself"
        )


class Executor:
    """BenchExec calls these four methods."""

    def __init__(self, command: Any, supervise: Supervise) -> None:
        self._command = command
        self._supervise = supervise

    def init(self, config: Any, benchmark: Any) -> None:
        """It comes before any file is written, so this is where to refuse."""
        if benchmark.result_files_patterns not in ([], ["."]) and not config.no_container:
            raise InputError(
                f"<resultfiles> in {benchmark.benchmark_file} needs BenchExec's containers; "
                "add --no-container to leave the files where the tool writes them"
            )
        self._processors = processors_for(benchmark)
        wanted, limits = benchmark.requirements, benchmark.rlimits
        if wanted.cpu_model or (wanted.cpu_cores, wanted.memory) != (
            limits.cpu_cores,
            limits.memory,
        ):
            logging.warning("<require> chooses among machines, and has no effect on this one.")
        benchmark.executable = benchmark.tool.executable(tooladapter.create_tool_locator(config))
        benchmark.tool_version = benchmark.tool.version(benchmark.executable)

    def get_system_info(self) -> Any:
        return systeminfo.SystemInfo()

    def execute_benchmark(self, benchmark: Any, output_handler: Any) -> int:
        status = 0
        if not self._command.stopped_by_interrupt:
            status = self._supervise(Execution(benchmark, output_handler, self._processors))
        if status > _SIGNALLED:
            self._command.stop()
        output_handler.output_after_benchmark(self._command.stopped_by_interrupt)
        return status

    def stop(self) -> None:
        """While there are runs, the supervisor gets the signals, and ends them itself."""


class Command(benchexec.BenchExec):  # type: ignore[misc]
    def __init__(self, supervise: Supervise) -> None:
        super().__init__()
        self._supervise = supervise

    def create_argument_parser(self) -> argparse.ArgumentParser:
        theirs = super().create_argument_parser()
        parser = argparse.ArgumentParser(
            prog="jobsup benchexec",
            description="Run BenchExec's benchmark definitions, with no cgroups or containers.",
            parents=[theirs],
            add_help=False,
            fromfile_prefix_chars=theirs.fromfile_prefix_chars,
            conflict_handler="resolve",
        )
        for option in _CONTAINER_OPTIONS:
            parser.add_argument(option, action=_Refusal, nargs="?", help=argparse.SUPPRESS)
        parser.add_argument(
            "--no-container", action="store_true", help="Accept <resultfiles>, and collect none."
        )
        parser.add_argument(
            "--accounting",
            choices=[*map(str, Accounting)],
            default=Accounting.AUTO,
            help="How runs are measured; auto uses a delegated cgroup, if any.",
        )
        parser.set_defaults(container=False)
        return parser

    def load_executor(self) -> Executor:
        return Executor(self, self._supervise)

    def start(self, argv: Sequence[str]) -> int:
        """An interrupted benchmark must not look like a whole one."""
        status: int = super().start(argv)
        return status or (130 if self.stopped_by_interrupt else 0)


def main(arguments: Sequence[str], supervise: Supervise) -> None:
    """It ends in SystemExit."""
    benchexec.main(Command(supervise), ["jobsup benchexec", *arguments])
