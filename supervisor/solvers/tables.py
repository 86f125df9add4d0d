"""A comparison as a table, JSON, CSV, Markdown or LaTeX."""

from __future__ import annotations

import enum
import json
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import BinaryIO

from ..base.text import printable
from ..store.formats import csv_line
from .comparison import Comparison

_MOST_LISTED = 50
_LONGEST_ANSWER = 60
_LATEX = {
    **{char: f"\\{char}" for char in "#$%&_{}"},
    **{char: f"{{{char}}}" for char in "[*"},  # After a line break, they would be its options.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


class TableFormat(enum.StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    MARKDOWN = "markdown"
    LATEX = "latex"


def _short(answer: str) -> str:
    return answer if len(answer) <= _LONGEST_ANSWER else f"{answer[:_LONGEST_ANSWER]}..."


def _findings(comparison: Comparison) -> Iterator[tuple[str, list[str]]]:
    wrong = [
        f"{each.instance}: {each.tool} says {_short(each.answer)}, expected {_short(each.expected)}"
        for each in comparison.wrong
    ]
    disagreements = [
        f"{instance}: " + "; ".join(f"{_short(a)} from {', '.join(t)}" for a, t in answers.items())
        for instance, answers in comparison.disagreements
    ]
    regressions = [
        f"{instance}: {tool} solved it in {seconds:.3f}s, and now: {outcome}"
        for instance, tool, seconds, outcome in comparison.regressions
    ]
    for title, lines in (
        ("Wrong answers", wrong),
        ("Disagreements, counted as unknown", disagreements),
        ("No longer solved", regressions),
    ):
        if (more := len(lines) - _MOST_LISTED) > 0:
            lines[_MOST_LISTED:] = [f"and {more:,} more, which --format json lists"]
        if lines:
            yield title, [*map(printable, lines)]


def _columns(comparison: Comparison) -> Sequence[str]:
    names = comparison.scores[0]._fields
    return names if any(score.spread is not None for score in comparison.scores) else names[:-1]


def _cells(comparison: Comparison, escape: Callable[[str], str] = str) -> Iterator[list[str]]:
    yield (columns := [*_columns(comparison)])
    for tool, *counts, par2, spread in comparison.scores:
        figures = [
            "-" if par2 is None else f"{par2:.2f}",
            "-" if spread is None else f"{spread:.1%}",
        ]
        yield [*map(escape, (printable(tool), *map(str, counts), *figures))][: len(columns)]


def _plain_findings(comparison: Comparison) -> Iterator[str]:
    for title, lines in _findings(comparison):
        yield from ("", f"{title}:", *(f"  {line}" for line in lines))


def _table(comparison: Comparison) -> Iterator[str]:
    from rich.cells import cell_len

    rows = [*_cells(comparison)]
    first, *widths = (max(map(cell_len, column)) for column in zip(*rows, strict=True))
    for tool, *cells in rows:
        yield "  ".join([tool + " " * (first - cell_len(tool)), *map(str.rjust, cells, widths)])
    yield comparison.caption()
    yield from _plain_findings(comparison)


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|~&$#]", r"\\\g<0>", text)


def _markdown(comparison: Comparison) -> Iterator[str]:
    header, *rows = _cells(comparison, _markdown_text)
    for cells in (header, ["---", *["--:"] * (len(header) - 1)], *rows):
        yield f"| {' | '.join(cells)} |"
    yield from ("", comparison.caption())
    for title, lines in _findings(comparison):
        yield from ("", f"**{title}**", "", *(f"- {_markdown_text(line)}" for line in lines))


def _latex(comparison: Comparison) -> Iterator[str]:
    cells = [*_cells(comparison, lambda text: "".join(_LATEX.get(c, c) for c in text))]
    header, *rows, best = (" & ".join(row) + r" \\" for row in cells)
    yield rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    yield from (r"\hline", header, r"\hline", *rows, r"\hline", best, r"\hline", r"\end{tabular}")
    yield from (
        f"% {line}".rstrip() for line in (comparison.caption(), *_plain_findings(comparison))
    )


def as_data(comparison: Comparison) -> dict[str, object]:
    medians = [
        {
            "instance": instance,
            "tool": tool,
            "outcome": each.outcome,
            "median": each.seconds if each.seconds < math.inf else None,
            "min": each.least,
            "max": each.most,
        }
        for instance, row in comparison.standings.items()
        for tool, each in sorted(row.items())
        if each.repeats > 1
    ]
    return {
        "tools": [each._asdict() for each in comparison.scores],
        "instances": len(comparison.common),
        "measure": comparison.measure,
        "limit": comparison.limit,
        "wrong": [each._asdict() for each in comparison.wrong],
        "disagreements": [each._asdict() for each in comparison.disagreements],
        "regressions": [each._asdict() for each in comparison.regressions],
        "repeated": medians,
        "warnings": comparison.warnings,
    }


def _lines(lines: Iterable[str]) -> str:
    return "".join(f"{line}\n" for line in lines)


def render(comparison: Comparison, format: TableFormat) -> str:
    if format is TableFormat.JSON:
        return json.dumps(as_data(comparison)) + "\n"
    if format is TableFormat.CSV:
        columns = _columns(comparison)
        rows = (
            columns,
            *((printable(score.tool), *score[1 : len(columns)]) for score in comparison.scores),
        )
        return "".join(map(csv_line, rows))
    write = {TableFormat.MARKDOWN: _markdown, TableFormat.LATEX: _latex}.get(format, _table)
    return _lines(write(comparison))


def print_comparison(comparison: Comparison, format: TableFormat, out: BinaryIO) -> None:
    """What has no place in the format goes to stderr."""
    remarks = [f"jobsup: warning: {printable(each)}" for each in comparison.warnings]
    remarks += _plain_findings(comparison) if format is TableFormat.CSV else ()
    out.write(render(comparison, format).encode())
    out.flush()
    if sys.stderr is not None:
        sys.stderr.write(_lines(remarks))
