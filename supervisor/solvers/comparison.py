"""Comparing runs: which results count, what is amiss among them, and so the exit status."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..errors import InputError, JobsupError
from ..store.provenance import differences, labelled
from ..store.record import Record
from .answers.words import Outcome
from .runs import Run
from .scores import Repeats, Standing, disputed_answers, scores_of, standing_of, wrong_against

WELL_WITHIN = 0.5
"""The share of the limit under which a solved instance is not expected to time out by chance."""


class Wrong(NamedTuple):
    instance: str
    tool: str
    answer: str
    expected: str


class Disagreement(NamedTuple):
    instance: str
    answers: dict[str, list[str]]
    """The tools that gave each."""


class Regression(NamedTuple):
    instance: str
    tool: str
    baseline_seconds: float
    outcome: str


def _measure_and_limit(runs: Sequence[Run]) -> tuple[str, float | None]:
    """One limit for all, the largest: a tool must not gain from having had a smaller one."""
    for measure in ("cpu", "wall"):
        limits = [each.limits.get(measure) for run in runs for each in run.provenance]
        if any(limits):
            return measure, max(filter(None, limits))
    return "cpu", None


def _labels(runs: Sequence[Run]) -> list[dict[str | None, str]]:
    """For each run, what its tools are called here. A name that several have gets its directory."""
    names = [dict.fromkeys(record.tool for record in run.records) for run in runs]
    counts = Counter(name for each in names for name in each)
    return [
        {name: f"{run.name}/{name}" if counts[name] > 1 else str(name) for name in each}
        for run, each in zip(runs, names, strict=True)
    ]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


class Comparison:
    def __init__(self, runs: Sequence[Run], baseline: Comparison | None = None) -> None:
        self.runs = runs
        self.measure, self.limit = _measure_and_limit(runs)
        self.labels = _labels(runs)
        self.tools = [label for each in self.labels for label in each.values()]
        self.wrong: list[Wrong] = []
        self.disagreements: list[Disagreement] = []
        self.standings: dict[str, dict[str, Standing]] = {}
        """By instance, then by tool."""
        self.results: dict[str, dict[str, list[Record]]] = {}
        for run, labels in zip(runs, self.labels, strict=True):
            for record in run.records:
                repeats = self.results.setdefault(str(record.instance), {})
                if record.outcome:
                    repeats.setdefault(labels[record.tool], []).append(record)
        for instance in sorted(self.results):
            earlier = baseline._right_answers(instance) if baseline else {}
            self._judge(instance, wrong_against(self.results[instance]), earlier)
        self.common = [name for name, row in self.standings.items() if len(row) == len(self.tools)]
        """The instances that are scored: those for which every tool has a result."""
        self.scores = scores_of(self.tools, [self.standings[n] for n in self.common], self.limit)
        self.regressions = [*self._regressions(baseline)] if baseline else []
        self.warnings = [*self._warnings(baseline)]

    @property
    def exit_status(self) -> int:
        if self.wrong or self.disagreements or self.regressions:
            return 1
        whole = self.common and all(run.complete for run in self.runs)
        return 0 if whole else JobsupError.exit_status

    def _right_answers(self, instance: str) -> Repeats:
        return {
            f"{tool} in the baseline": self.results[instance][tool]
            for tool, standing in self.standings.get(instance, {}).items()
            if standing.outcome == Outcome.SOLVED
        }

    def _judge(self, instance: str, repeats: Repeats, earlier: Repeats) -> None:
        self.wrong += {
            Wrong(instance, tool, str(record.answer), str(record.expected)): None
            for tool, records in sorted(repeats.items())
            for record in records
            if record.outcome == Outcome.WRONG
        }
        witnesses = wrong_against({**repeats, **earlier}) if earlier else repeats
        if disputed := disputed_answers(r for records in witnesses.values() for r in records):
            answers = {
                answer: sorted(t for t, rs in witnesses.items() if answer in (r.answer for r in rs))
                for answer in sorted(disputed)
            }
            self.disagreements.append(Disagreement(instance, answers))
        self.standings[instance] = {
            tool: standing_of(records, self.measure, disputed) for tool, records in repeats.items()
        }

    def counterparts_among(self, others: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
        """For a baseline: pairs of our tool and another's label, given those names and labels.

        They go by name. With one tool on each side, the names may differ.
        """
        if len(self.tools) == len(others) == 1:
            return [(self.tools[0], others[0][1])]
        pairs = [(name, label) for name, label in others if name in self.tools]
        if not pairs:
            raise InputError(
                f"the baseline has the tools {', '.join(self.tools) or '(none)'}, and this run "
                f"{', '.join(dict(others)) or '(none)'}; give the same names to --tool"
            )
        return pairs

    def _counterparts(self, baseline: Comparison) -> list[tuple[str, str]]:
        ours = [(str(name), label) for labels in self.labels for name, label in labels.items()]
        return baseline.counterparts_among(ours)

    def _regressions(self, baseline: Comparison) -> Iterator[Regression]:
        limit = self.limit or baseline.limit
        pairs = self._counterparts(baseline)
        for instance, repeats in baseline.results.items():
            for before, tool in pairs:
                then = baseline.standings[instance].get(before)
                now = self.standings.get(instance, {}).get(tool)
                if not then or then.outcome != Outcome.SOLVED or (now and now.outcome == "solved"):
                    continue
                seconds = standing_of(repeats[before], self.measure, set()).seconds
                if limit is None or seconds <= WELL_WITHIN * limit:
                    yield Regression(instance, tool, seconds, now.outcome if now else "not run")

    def _warnings(self, baseline: Comparison | None) -> Iterator[str]:
        runs = [*(baseline.runs if baseline else ()), *self.runs]
        for difference in differences(labelled((run.name, run.provenance) for run in runs)):
            yield f"the runs differ in {difference}"
        for run in runs:
            if not run.complete:
                yield f"{run.name} is not complete; if it has stopped, go on with --resume"
            if not run.provenance:
                yield f"{run.name} does not record its limits or its machine"
            if run.unread:
                yield (
                    f"{_count(run.unread, 'job')} of {run.name} had no answer to look for, and ok "
                    "does not mean solved; run them with jobsup bench, or with --answer"
                )
        for tool in self.tools:
            records = [record for row in self.results.values() for record in row.get(tool, ())]
            silent = all(r.outcome in ("error", "unknown") and not r.answer for r in records)
            if records and silent and not any(run.unread for run in self.runs):
                yield f"{tool} gave no answer at all; see the output of job {records[0].id}"
        if left_out := len(self.standings) - len(self.common):
            yield f"the scores leave out {_count(left_out, 'instance')} that not every tool has run"
        if not self.standings:
            yield "there are no results to compare"
        if any(score.par2 is None for score in self.scores):
            yield "there is no par2 without a limit; set --cpu or --wall"
        if baseline:
            paired = {before for before, _ in self._counterparts(baseline)}
            for tool in sorted({*baseline.tools} - paired):
                yield f"the baseline's tool {tool} is not among these, and is not checked"

    def caption(self) -> str:
        limit = f", with a limit of {self.limit:g}s" if self.limit else ""
        measure = "CPU" if self.measure == "cpu" else "wall"
        return f"{_count(len(self.common), 'instance')}; par2 is in {measure} seconds{limit}"
