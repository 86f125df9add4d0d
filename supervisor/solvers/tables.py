"""A comparison as a table, JSON, CSV, Markdown or LaTeX."""

import enum
import json
import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, BinaryIO

from ..base.text import printable
from ..base.units import format_size
from ..store.formats import csv_line
from .comparison import Comparison, Wrong
from .ratios import METHOD
from .runs import NO_INSTANCE

_MOST_LISTED = 50
_LONGEST_ANSWER = 60
_SHOWN: dict[str, Callable[[Any], str]] = {
    "par2": "{:.2f}".format,
    "spread": "{:.1%}".format,
    "peak_memory_bytes": format_size,
}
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


def wrong_in_words(wrong: Wrong) -> str:
    why = f"but {wrong.reason}" if wrong.reason else f"expected {_short(str(wrong.expected))}"
    return f"{wrong.tool} says {_short(wrong.answer)}, {why}"


def _findings(comparison: Comparison) -> Iterator[tuple[str, list[str]]]:
    wrong = [f"{each.instance}: {wrong_in_words(each)}" for each in comparison.wrong]
    slower = f"Clearly more than {100 * (comparison.max_slowdown or 0):g}% slower"
    disagreements = [
        f"{instance}: " + "; ".join(f"{_short(a)} from {', '.join(t)}" for a, t in answers.items())
        for instance, answers in comparison.disagreements
    ]
    regressions = [
        f"{instance}: {tool} solved it in {seconds:.3f}s, and now: {outcome}"
        for instance, tool, seconds, outcome in comparison.regressions
    ]
    for title, lines in (
        (f"Ratios of times ({METHOD})", [p.in_words() for p in comparison.pairs if p.ratio]),
        ("Wrong answers", wrong),
        ("Disagreements, counted as unknown", disagreements),
        ("No longer solved", regressions),
        (slower, [pair.in_words() for pair in comparison.slowdowns]),
    ):
        if (more := len(lines) - _MOST_LISTED) > 0:
            lines[_MOST_LISTED:] = [f"and {more:,} more, which --format json lists"]
        if lines:
            yield title, [*map(printable, lines)]


def _columns(comparison: Comparison) -> Sequence[str]:
    names = comparison.scores[0]._fields
    repeated = any(score.spread is not None for score in comparison.scores)
    return [name for name in names if repeated or name != "spread"]


def _score_rows(comparison: Comparison) -> Iterator[list[str]]:
    columns = _columns(comparison)
    yield [*columns[:-1], "memory"]
    for score in comparison.scores:
        values = ((_SHOWN.get(name, str), getattr(score, name)) for name in columns)
        yield ["-" if value is None else show(value) for show, value in values]


def _time_rows(comparison: Comparison) -> Iterator[list[str]]:
    """For plain commands, where counts of instances would say nothing."""
    yield ["tool", "outcome", "solved", "median", "min", "max", "memory"]
    for tool in comparison.tools:
        each = comparison.standings[NO_INSTANCE][tool]
        solved = f"{sum(map(math.isfinite, each.times.values()))} of {each.repeats}"
        times = (f"{t:.4f}" if t < math.inf else "-" for t in (each.seconds, each.least, each.most))
        yield [tool, each.outcome, solved, *times, format_size(each.peak_memory_bytes)]


def _cells(comparison: Comparison, escape: Callable[[str], str] = str) -> Iterator[list[str]]:
    for row in (_time_rows if comparison.is_plain else _score_rows)(comparison):
        yield [escape(printable(cell)) for cell in row]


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
    header, *rows = (" & ".join(row) + r" \\" for row in cells)
    if not comparison.is_plain:
        rows.insert(-1, r"\hline")  # above the virtual best
    yield rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    yield from (r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}")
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
        "limits": [limit if limit < math.inf else None for limit in comparison.limits],
        "method": METHOD,
        "pairs": [each._asdict() for each in comparison.pairs],
        "slowdowns": [each._asdict() for each in comparison.slowdowns],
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
        scores = (score._replace(tool=printable(score.tool)) for score in comparison.scores)
        rows = ([getattr(score, name) for name in columns] for score in scores)
        return "".join(map(csv_line, [columns, *rows]))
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
