"""Comparing runs: which results count, what is amiss among them, and so the exit status."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..errors import InputError, JobsupError
from ..store.provenance import differences, labelled
from ..store.record import Record
from .answers.words import UNSAT, Outcome
from .judging import UNCHECKED, Judge, Repeats, is_proven, is_refuted
from .ratios import FEWEST_SAMPLES, Pair, Times, pair_of
from .runs import NO_INSTANCE, Run, limits_of
from .scores import Standing, scores_of, standing_of

WELL_WITHIN = 0.5
"""The share of the limit under which a solved instance is not expected to time out by chance."""
_IN_THE_BASELINE = " in the baseline"


class Wrong(NamedTuple):
    instance: str
    tool: str
    answer: str
    expected: str | None
    reason: str
    """What a check found. Empty if the answer only contradicts the expected one."""


class Disagreement(NamedTuple):
    instance: str
    answers: dict[str, list[str]]
    """The tools that gave each."""


class Regression(NamedTuple):
    instance: str
    tool: str
    baseline_seconds: float
    outcome: str


def _measure(runs: Sequence[Run]) -> str:
    for measure in ("cpu", "wall"):
        if any(each.limits.get(measure) for run in runs for each in run.provenance):
            return measure
    return "wall" if any(r.instance == NO_INSTANCE for run in runs for r in run.records) else "cpu"


def _limits(runs: Sequence[Run], measure: str) -> list[float]:
    """Each run's latest, and any earlier one that decided a result. No limit is infinity."""
    limits = set()
    for run in (run for run in runs if run.provenance):
        limits.add(latest := run.provenance[-1].limits.get(measure) or math.inf)
        for record in run.records if len(run.provenance) > 1 else ():
            if record.outcome == Outcome.TIMEOUT or getattr(record, f"{measure}_seconds") > latest:
                limits.add(limits_of(record, run.provenance).get(measure) or math.inf)
    return sorted(limits)


def _labels(runs: Sequence[Run]) -> list[dict[str | None, str]]:
    """For each run, what its tools are called here. A name that several have gets its directory."""
    names: list[list[str | None]] = []
    for run in runs:
        present = dict.fromkeys(record.tool for record in run.records)
        as_given = (name for each in run.provenance for name in each.tools if name in present)
        names.append([*dict.fromkeys([*as_given, *present])])
    counts = Counter(name for each in names for name in each)
    return [
        {name: f"{run.name}/{name}" if counts[name] > 1 else str(name) for name in each}
        for run, each in zip(runs, names, strict=True)
    ]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


class Comparison:
    def __init__(
        self, runs: Sequence[Run], baseline: Comparison | None = None, slowdown: float | None = None
    ) -> None:
        self.runs = runs
        self.measure = _measure(runs)
        self.limits = _limits(runs, self.measure)
        self.limit = max((limit for limit in self.limits if limit < math.inf), default=None)
        """The one that par2 charges to all: a tool must not gain from having had a smaller one."""
        self.max_slowdown = slowdown
        self._misstated: list[str] = []
        self._unclear: dict[str, list[str]] = {}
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
        earlier = {name: baseline._right_answers(name) for name in self.results} if baseline else {}
        tolerance = max((run.provenance[-1].tolerance for run in runs if run.provenance), default=0)
        judge = Judge([*self.results.values(), *earlier.values()], tolerance)
        for instance in sorted(self.results):
            self._judge(judge, instance, earlier.get(instance, {}))
        self.common = [name for name, row in self.standings.items() if len(row) == len(self.tools)]
        """The instances that are scored: those for which every tool has a result."""
        self.scores = scores_of(self.tools, [self.standings[n] for n in self.common], self.limit)
        self.regressions = [*self._regressions(baseline)] if baseline else []
        self.pairs = [*self._pairs(baseline)]
        gated = [p for p in self.pairs if p.b not in self.tools and slowdown is not None]
        self.slowdowns = [p for p in gated if (p.low or 0) > 1 + (slowdown or 0)]
        self._unjudged = [p for p in gated if p.low is None]
        self.warnings = [*self._warnings(baseline)]

    @property
    def exit_status(self) -> int:
        if self.wrong or self.disagreements or self.regressions or self.slowdowns:
            return 1
        whole = self.common and not self._unjudged and all(run.complete for run in self.runs)
        return 0 if whole else JobsupError.exit_status

    @property
    def is_plain(self) -> bool:
        """Whether the tools are commands that were only timed."""
        return self.common == [NO_INSTANCE]

    def _right_answers(self, instance: str) -> Repeats:
        return {
            tool + _IN_THE_BASELINE: self.results[instance][tool]
            for tool, standing in self.standings.get(instance, {}).items()
            if standing.outcome == Outcome.SOLVED
        }

    def _judge(self, judge: Judge, instance: str, earlier: Repeats) -> None:
        recorded = itertools.chain(*self.results[instance].values())
        if any(is_proven(record) and record.expected == UNSAT for record in recorded):
            self._misstated.append(instance)
        witnesses = judge.against_known({**self.results[instance], **earlier})
        repeats = self.results[instance] = {t: witnesses[t] for t in self.results[instance]}
        self.wrong += {
            Wrong(instance, tool, str(r.answer), r.expected, r.detail * is_refuted(r)): None
            for tool, records in sorted(repeats.items())
            for r in records
            if r.outcome == Outcome.WRONG
        }
        disputed, unclear = judge.disputes(witnesses)
        if disputed:
            self.disagreements.append(Disagreement(instance, disputed))
        elif unclear:
            self._unclear[instance] = unclear
        self.standings[instance] = {
            tool: standing_of(records, self.measure, disputed) for tool, records in repeats.items()
        }

    def _solved(self, tool: str, measure: str) -> dict[str, Times]:
        """Its times on the instances that it solved."""
        return {
            instance: standing_of(self.results[instance][tool], measure, ()).times
            for instance, row in self.standings.items()
            if tool in row and row[tool].outcome == Outcome.SOLVED
        }

    def _pairs(self, baseline: Comparison | None) -> Iterator[Pair]:
        solved = {tool: self._solved(tool, self.measure) for tool in self.tools}
        names = [*itertools.combinations(self.tools, 2)]
        if baseline:
            for before, tool in self._counterparts(baseline):
                solved[before + _IN_THE_BASELINE] = baseline._solved(before, self.measure)
                names.append((tool, before + _IN_THE_BASELINE))
        for a, b in names:
            yield pair_of(a, b, [(solved[a][n], solved[b][n]) for n in solved[a] if n in solved[b]])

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
            if unchecked := [record for record in records if UNCHECKED in record.detail]:
                count, first = _count(len(unchecked), "answer"), unchecked[0]
                yield f"{count} of {tool} went unchecked, such as {first.id}: {first.detail}"
        for instance, answers in itertools.islice(self._unclear.items(), 1):
            yield (
                f"the answers on {_count(len(self._unclear), 'instance')} cannot be compared, such "
                f"as {' and '.join(each[:60] for each in answers)} on {instance}; "
                "say what they mean, with --means"
            )
        for instance in self._misstated:
            yield f"{instance} was expected to be unsat, but a model satisfies it"
        for pair in self._unjudged:
            yield (
                f"--max-slowdown has too few samples to check {pair.a}, and so cannot pass: it has "
                f"{pair.samples}, and takes {FEWEST_SAMPLES} instances or repeats that are solved "
                "both here and in the baseline; raise --repeat, or mend what fails"
            )
        if left_out := len(self.standings) - len(self.common):
            yield f"the scores leave out {_count(left_out, 'instance')} that not every tool has run"
        if not self.standings:
            yield "there are no results to compare"
        if any(score.par2 is None for score in self.scores) and not self.is_plain:
            yield "there is no par2 without a limit; set --cpu or --wall"
        if baseline:
            paired = {before for before, _ in self._counterparts(baseline)}
            for tool in sorted({*baseline.tools} - paired):
                yield f"the baseline's tool {tool} is not among these, and is not checked"

    def caption(self) -> str:
        limit = f", with a limit of {self.limit:g}s" if self.limit else ""
        if len(self.limits) > 1 and self.limit:
            had = " and ".join(f"{each:g}s" if each < math.inf else "none" for each in self.limits)
            limit = f", with limits of {had}; each unsolved one costs {2 * self.limit:g}s"
        measure = "CPU" if self.measure == "cpu" else "wall"
        what = "times are" if self.is_plain else f"{_count(len(self.common), 'instance')}; par2 is"
        return f"{what} in {measure} seconds{limit}"
