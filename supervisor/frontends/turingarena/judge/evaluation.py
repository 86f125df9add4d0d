"""One run of the evaluator, with a driver of its own."""

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import anyio
import trio

assert sys.platform != "win32"

from ....core.accepted import Observer
from ....core.api import Client
from ....errors import JobsupError
from ....job import CANCELLED, STDOUT, Job, Limits, Result, Verdict
from ....runtime.scratch import open_scratch
from ..builds import Builder
from ..config import JudgeConfig
from ..driver import Driver
from ..faults import host_fault
from ..handshake import open_fifos
from ..server import LIBRARIES
from ..stopwatch import Stopwatch
from .blocks import BlockReader
from .outcomes import EvaluationLog, Summary, overall
from .solutions import Solution

Sink = Callable[[int, bytes], None]
"""Takes STDOUT with the evaluator's free text, or STDERR."""


NO_GOALS = "no goals were reported"
OVERDUE = "judging was cut short, since its runs together took more than --total-wall"


@dataclass(frozen=True)
class Evaluation:
    solution: Solution
    result: Result
    """The evaluator's own."""
    goals: dict[str, Any] = field(default_factory=dict)
    data: list[Any] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    summaries: dict[str, Summary] = field(default_factory=dict)
    """By the solution's fields."""
    obstacle: JobsupError | None = None
    """Why the solution has no score, through no fault of its own."""

    @property
    def summary(self) -> Summary:
        return overall(self.summaries)


@dataclass
class _Relay(Observer):
    blocks: BlockReader
    sink: Sink

    def output(self, stream: int, data: bytes) -> None:
        self.sink(stream, self.blocks.feed(data) if stream == STDOUT else data)


@dataclass(frozen=True)
class Judge:
    client: Client
    builder: Builder
    config: JudgeConfig
    command: Sequence[str]
    seed: int
    declared_goals: Sequence[str]

    async def evaluate(self, solution: Solution, sink: Sink) -> Evaluation:
        if fault := solution.skipped:
            summaries = {"source": Summary(fault.outcome, str(fault))}
            return Evaluation(solution, Result(Verdict.SKIPPED), summaries=summaries)
        blocks = BlockReader(os.urandom(16).hex().encode(), os.urandom(16).hex().encode())
        scope, result = trio.CancelScope(), CANCELLED
        runs = EvaluationLog(solution, self.config, scope.cancel)
        obstacle = None
        try:
            with scope:
                result = await self._run(solution, runs, blocks, sink)
        except* OSError as errors:
            obstacle = JobsupError(str(errors.exceptions[0]))
        sink(STDOUT, blocks.finish())
        obstacle = runs.obstacle or obstacle
        if obstacle is None and (fault := host_fault(result)):
            obstacle = JobsupError(f"cannot run the evaluator: {fault.detail}")
        if obstacle is not None:
            warning = f"not judged: {obstacle}"
            return Evaluation(solution, Result(Verdict.LOST), warnings=[warning], obstacle=obstacle)
        goals, warnings = runs.check_goals(blocks.goals)
        warnings += [OVERDUE] * runs.is_overdue + blocks.warnings + runs.warnings()
        if not goals:
            warnings.append(NO_GOALS)
        elif missing := [goal for goal in self.declared_goals if goal not in goals]:
            warnings.append(f"no result was reported for {', '.join(missing)}")
        return Evaluation(solution, result, goals, blocks.data, warnings, runs.summaries())

    async def _run(
        self, solution: Solution, runs: EvaluationLog, blocks: BlockReader, sink: Sink
    ) -> Result:
        """The evaluator, its submissions and their compilers take turns in one slot."""
        # Without `fast_acquire`, each use would cost a turn of the event loop.
        turn, wall = anyio.Lock(fast_acquire=True), self.config.evaluator_wall
        driver = Driver(self.client, self.builder, self.config.rules, turn, runs)
        async with self.client.slot(), open_scratch("jobsup-ta-") as folder:
            env = self._environment(solution, folder, blocks)
            # The keeper holds it to the CPU time, which needs nobody to be awake.
            job = Job(self.command, cwd=self.config.problem, env=env, limits=Limits(cpu=wall))
            (folder / "temporary").mkdir()
            with open_fifos(folder / "sandbox"):
                async with trio.open_nursery() as nursery:
                    nursery.start_soon(driver.serve, folder / "sandbox")
                    async with self.client.open_process(job, _Relay(blocks, sink)) as evaluator:
                        runs.stop_evaluator = evaluator.cancel
                        result = await Stopwatch(evaluator, wall, turn.locked).result(wall)
                    nursery.cancel_scope.cancel()
        if result.verdict is Verdict.CPU_LIMIT or runs.is_overdue:
            return replace(result, verdict=Verdict.WALL_LIMIT)
        return result

    def _environment(self, solution: Solution, folder: Path, blocks: BlockReader) -> dict[str, str]:
        prefix = "SUBMISSION_FILE_"
        env = {name: value for name, value in os.environ.items() if not name.startswith(prefix)}
        env |= {
            prefix + name.upper(): os.path.abspath(path) for name, path in solution.files.items()
        }
        return env | {
            "TURINGARENA_SANDBOX_DIR": str(folder / "sandbox"),
            "TEMPORARY_DIRECTORY": str(folder / "temporary"),
            "TURINGARENA_SEED": str(self.seed),
            "EVALUATION_DATA_BEGIN": blocks.begin.decode(),
            "EVALUATION_DATA_END": blocks.end.decode(),
            "PYTHONPATH": os.pathsep.join(filter(None, [env.get("PYTHONPATH"), str(LIBRARIES)])),
            "PWD": os.path.realpath(self.config.problem),
        }
