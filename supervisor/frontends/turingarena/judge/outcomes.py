"""From the runs of one evaluation to the outcome of each submitted file."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import trio

from ....errors import InputError, JobsupError
from ..config import JudgeConfig
from ..faults import Cause, Fault, Outcome, RunLog, RunRecord
from .solutions import Solution


@dataclass(frozen=True)
class Summary:
    """Of all the runs of one file. The figures are the highest of any run, as limits are."""

    outcome: Outcome | None = None
    """That of the first run that went wrong. None if there was no run."""
    detail: str = ""
    cpu_seconds: float = 0.0
    peak_memory_bytes: int = 0
    runs: int = 0


def _summarize(records: Sequence[RunRecord]) -> Summary:
    if not records:
        return Summary()
    fault = next((record.fault for record in records if record.fault), None)
    return Summary(
        outcome=fault.outcome if fault else Outcome.OK,
        detail=str(fault or ""),
        cpu_seconds=max(record.cpu_seconds for record in records),
        peak_memory_bytes=max(record.peak_memory_bytes for record in records),
        runs=len(records),
    )


class EvaluationLog(RunLog):
    def __init__(self, solution: Solution, config: JudgeConfig, abort: Callable[[], None]) -> None:
        """`abort` is called when something that is not the solution's doing spoils the grade."""
        self.obstacle: JobsupError | None = None
        self.is_overdue = False
        self.stop_evaluator = abort  # Replaced once there is an evaluator to stop.
        self._files = {field: os.path.realpath(path) for field, path in solution.files.items()}
        self._problem, self._total_wall = os.path.realpath(config.problem), config.total_wall
        self._abort = abort
        self._records: list[RunRecord] = []

    async def begin(self, source: Path) -> RunRecord:
        if sum(each.seconds for each in self._records) >= self._total_wall:
            self.is_overdue = True
            self.stop_evaluator()
            # An error in reply could be caught, and lead to goals that were never tested.
            await trio.sleep_forever()
        self._records.append(RunRecord(Path(os.path.realpath(source))))
        return self._records[-1]

    def fail(self, record: RunRecord, fault: Fault) -> None:
        super().fail(record, fault)
        if self.obstacle is not None:
            return
        if fault.cause is Cause.START:
            self.obstacle = JobsupError(str(fault))
        elif fault.outcome is None:
            self.obstacle = InputError(str(fault))
        elif fault.outcome is Outcome.COMPILE_ERROR and not self._fields(record):
            self.obstacle = InputError(f"the problem's own {record.source.name}: {fault}")
        else:
            return
        self._abort()

    def summaries(self) -> dict[str, Summary]:
        return {field: _summarize(self._runs_of({field})) for field in self._files}

    def check_goals(self, goals: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
        """The goals that stand, and warnings. An evaluator may catch errors and default to yes."""
        # In a game, a player that fails may rightly give its rival a goal.
        runs = self._runs_of({"source"} if "source" in self._files else {*self._files})
        # What was taken for a copy of the source may be a model solution that is kept elsewhere.
        own = [each for each in runs if str(each.source) in self._files.values()]
        faults = [each.fault for each in own or runs]
        if not (faults and all(faults) and any(goals.values())):
            return goals, []
        if all(fault and fault.outcome is Outcome.COMPILE_ERROR for fault in faults):
            warning = "it did not compile, so the goals that the evaluator gave it do not count"
            return {goal: met and False for goal, met in goals.items()}, [warning]
        warning = "every run failed, yet it got every goal; does the evaluator ignore errors?"
        return goals, [warning] if all(goals.values()) else []

    def warnings(self) -> list[str]:
        """An evaluator that catches the error of a model solution may blame the submission."""
        failed = (each for each in self._records if each.fault and not self._fields(each))
        first = {each.source: each.fault for each in reversed(list(failed))}
        return [f"the problem's own {source.name}: {fault}" for source, fault in first.items()]

    def _runs_of(self, fields: set[str]) -> list[RunRecord]:
        return [each for each in self._records if fields.intersection(self._fields(each))]

    def _fields(self, record: RunRecord) -> list[str]:
        fields = [field for field, path in self._files.items() if path == str(record.source)]
        if fields or record.source.is_relative_to(self._problem):
            return fields
        # Such as a copy of the source that the evaluator has made.
        return ["source"] if "source" in self._files else []


def overall(summaries: dict[str, Summary]) -> Summary:
    """That of `source`. Without one, of the first file that went wrong, or else that ran."""
    if "source" in summaries:
        return summaries["source"]
    ran = [summary for summary in summaries.values() if summary.outcome]
    return min(ran, key=lambda summary: summary.outcome is Outcome.OK, default=Summary())
