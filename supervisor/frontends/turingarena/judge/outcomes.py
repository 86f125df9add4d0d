"""From the runs of one evaluation to the outcome of each submitted file."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ....errors import InputError, JobsupError
from ..faults import Cause, Fault, Outcome
from ..record import RunLog, RunRecord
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
    def __init__(self, solution: Solution, problem: Path, give_up: Callable[[], None]) -> None:
        """`give_up` is called when something that is not the solution's doing spoils the grade."""
        self.obstacle: JobsupError | None = None
        self._files = {field: os.path.realpath(path) for field, path in solution.files.items()}
        self._problem = os.path.realpath(problem)
        self._give_up = give_up
        self._records: list[RunRecord] = []

    def begin(self, source: Path) -> RunRecord:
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
        self._give_up()

    def summaries(self) -> dict[str, Summary]:
        return {
            field: _summarize([each for each in self._records if field in self._fields(each)])
            for field in self._files
        }

    def warnings(self) -> list[str]:
        """An evaluator that catches the error of a model solution may blame the submission."""
        failed = (each for each in self._records if each.fault and not self._fields(each))
        first = {each.source: each.fault for each in reversed(list(failed))}
        return [f"the problem's own {source.name}: {fault}" for source, fault in first.items()]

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
