"""What the judge prints about finished evaluations."""

import csv
import io
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

assert sys.platform != "win32"

from ....base.text import printable, spreadsheet_text
from ....base.units import format_duration, format_size
from ....job import Verdict
from ..faults import Outcome
from .blocks import goals_in
from .evaluation import OVERDUE, Evaluation

# A wide table wraps in the terminal, which is better than cutting a name short.
_UNLIMITED_WIDTH = 100_000
_LONGEST_NOTE = 600


def evaluator_trouble(evaluation: Evaluation) -> str | None:
    result = evaluation.result
    if result.ok or evaluation.obstacle or OVERDUE in evaluation.warnings:
        return None
    match result.verdict:
        case Verdict.SKIPPED:
            return f"skipped: {evaluation.summary.detail}"
        case Verdict.FAILED:
            return f"the evaluator exited with status {result.exit_code}"
        case Verdict.SIGNALLED:
            return f"the evaluator was killed by signal {result.signal}"
        case Verdict.WALL_LIMIT:
            return "the evaluator ran out of time; raise --evaluator-wall"
    return f"the evaluator's verdict is {result.verdict} {result.detail}".rstrip()


def json_line(evaluation: Evaluation, text: bytes, seed: int) -> bytes:
    record = {
        "solution": evaluation.solution.name,
        "files": evaluation.solution.files,
        **asdict(evaluation.summary),
        "submissions": {field: asdict(each) for field, each in evaluation.summaries.items()},
        "goals": evaluation.goals,
        "data": evaluation.data,
        "text": text.decode(errors="replace"),
        "warnings": evaluation.warnings,
        "verdict": evaluation.result.verdict,
        "exit_code": evaluation.result.exit_code,
        "seed": seed,
    }
    return json.dumps(record).encode() + b"\n"


def _goal_names(evaluations: Sequence[Evaluation], declared: Sequence[str]) -> list[str]:
    return list(dict.fromkeys([*declared, *(goal for each in evaluations for goal in each.goals)]))


def _goal_text(met: Any) -> str:
    if isinstance(met, bool):
        return "yes" if met else "no"
    return printable(json.dumps(met, ensure_ascii=False))


def _note(evaluation: Evaluation) -> str:
    several = len(evaluation.summaries) > 1
    # Cut by itself, so that a student's long message cannot push out a warning.
    faults = [
        (f"{field}: " if several else "") + printable(summary.detail)[: _LONGEST_NOTE // 2]
        for field, summary in evaluation.summaries.items()
        if summary.detail
    ]
    return printable("; ".join([*faults, *evaluation.warnings]))[:_LONGEST_NOTE]


def _goal_cell(evaluation: Evaluation, goal: str) -> Text:
    if goal not in evaluation.goals:
        return Text("-", "dim")
    text = _goal_text(evaluation.goals[goal])
    return Text(text, {"yes": "green", "no": "red"}.get(text, ""))


def _run_cells(evaluation: Evaluation) -> list[Text]:
    summary = evaluation.summary
    if summary.outcome is None:
        return [Text("-", "dim")] * 3
    return [
        Text(summary.outcome, "" if summary.outcome is Outcome.OK else "red"),
        Text(format_duration(summary.cpu_seconds)),
        Text(format_size(summary.peak_memory_bytes)),
    ]


def _besides_goals(value: Any) -> Any:
    match value:
        case {"goals": dict(), **rest} | {"type": "file", "content_base64": _, **rest}:
            return rest
    return {} if goals_in(value) else value


def _other_data(evaluation: Evaluation) -> str:
    values = map(_besides_goals, evaluation.data)
    return " ".join(json.dumps(value, ensure_ascii=False) for value in values if value != {})


def goals_table(evaluations: Sequence[Evaluation], declared: Sequence[str], seed: int) -> bytes:
    """A row for each solution. Data other than goals follows the table."""
    goals = _goal_names(evaluations, declared)
    table = Table(box=None, pad_edge=False)
    for heading in ("solution", *goals, "evaluator", "outcome", "cpu", "memory", "note"):
        table.add_column(Text(printable(heading)))
    for each in evaluations:
        table.add_row(
            Text(printable(each.solution.name)),
            *(_goal_cell(each, goal) for goal in goals),
            Text(each.result.verdict, "" if each.result.ok else "red"),
            *_run_cells(each),
            Text(_note(each)),
        )
    console = Console(width=_UNLIMITED_WIDTH)
    with console.capture() as capture:
        console.print(table)
        for each in evaluations:
            if data := _other_data(each):
                console.print(Text(printable(f"{each.solution.name}: {data}")), soft_wrap=True)
        console.print(Text(f"seed {seed}", "dim"))
    # One long note would pad every row to its width.
    text = "".join(line.rstrip(" ") + "\n" for line in capture.get().split("\n")[:-1])
    return text.encode(console.encoding, errors="backslashreplace")


def grade_book(evaluations: Sequence[Evaluation], declared: Sequence[str], seed: int) -> bytes:
    """CSV, with a row for each solution. What is not known is left empty."""
    goals = _goal_names(evaluations, declared)
    last = ["evaluator", "outcome", "cpu_seconds", "peak_memory_bytes", "note", "seed"]
    headings = [f"goal {goal}" if goal in ("solution", *last) else goal for goal in goals]
    rows: list[list[object]] = [["solution", *map(printable, headings), *last]]
    for each in evaluations:
        summary = each.summary
        run = [summary.outcome, summary.cpu_seconds, summary.peak_memory_bytes]
        rows.append(
            [
                printable(each.solution.name),
                *(_grade(each.goals.get(goal)) for goal in goals),
                each.result.verdict,
                *(run if summary.outcome else [None] * 3),
                _note(each),
                seed,
            ]
        )
    book = io.StringIO()
    csv.writer(book).writerows(
        [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return book.getvalue().encode()


def _grade(met: Any) -> object:
    """A number stays one, so that a negative score is not taken for a formula."""
    return met if met is None or type(met) in (int, float) else _goal_text(met)
