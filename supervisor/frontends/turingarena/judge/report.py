"""What the judge prints about finished evaluations."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

assert sys.platform != "win32"

from ....base.text import printable
from ....job import Result, Verdict
from .evaluation import Outcome

# A wide table wraps in the terminal, which is better than cutting a name short.
_UNLIMITED_WIDTH = 100_000


def evaluator_trouble(result: Result) -> str | None:
    match result.verdict:
        case Verdict.OK:
            return None
        case Verdict.FAILED:
            return f"the evaluator exited with status {result.exit_code}"
        case Verdict.SIGNALLED:
            return f"the evaluator was killed by signal {result.signal}"
        case Verdict.WALL_LIMIT:
            return "the evaluator ran out of time; raise --evaluator-wall"
    return f"the evaluator's verdict is {result.verdict} {result.detail}".rstrip()


def json_line(outcome: Outcome, text: bytes, seed: int) -> bytes:
    record = {
        "solution": outcome.solution.name,
        "files": outcome.solution.files,
        "goals": outcome.goals,
        "data": outcome.data,
        "text": text.decode(errors="replace"),
        "warnings": outcome.warnings,
        "verdict": outcome.result.verdict,
        "exit_code": outcome.result.exit_code,
        "seed": seed,
    }
    return json.dumps(record).encode() + b"\n"


def _cell(outcome: Outcome, goal: str) -> Text:
    if goal not in outcome.goals:
        return Text("-", "dim")
    if isinstance(met := outcome.goals[goal], bool):
        return Text("yes", "green") if met else Text("no", "red")
    return Text(printable(json.dumps(met, ensure_ascii=False)))


def _other_data(outcome: Outcome) -> str:
    values = (
        {key: item for key, item in value.items() if key != "goals" or not isinstance(item, dict)}
        if isinstance(value, dict)
        else value
        for value in outcome.data
    )
    return " ".join(json.dumps(value, ensure_ascii=False) for value in values if value != {})


def goals_table(outcomes: Sequence[Outcome], seed: int) -> bytes:
    """A row for each solution. Data other than goals follows the table."""
    goals = list(dict.fromkeys(goal for outcome in outcomes for goal in outcome.goals))
    table = Table(box=None, pad_edge=False)
    for heading in ("solution", *goals, "evaluator"):
        table.add_column(Text(printable(heading)))
    for outcome in outcomes:
        name, verdict = Text(printable(outcome.solution.name)), outcome.result.verdict
        cells = (_cell(outcome, goal) for goal in goals)
        table.add_row(name, *cells, Text(verdict, "" if outcome.result.ok else "red"))
    console = Console(width=_UNLIMITED_WIDTH)
    with console.capture() as capture:
        console.print(table)
        for outcome in outcomes:
            if data := _other_data(outcome):
                console.print(Text(printable(f"{outcome.solution.name}: {data}")), soft_wrap=True)
        console.print(Text(f"seed {seed}", "dim"))
    return capture.get().encode(console.encoding, errors="backslashreplace")
