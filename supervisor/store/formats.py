"""A run's results as a table, JSON Lines, CSV or JUnit XML, and a job's output as it was."""

import csv
import enum
import io
import re
import shlex
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import BinaryIO

from ..base.text import printable, spreadsheet_text
from ..base.units import format_duration, format_size
from ..job import NOT_RUN, STDERR, STDOUT, Verdict
from .outputs import read_chunks
from .reader import StoreReader, read_store
from .record import Record, describe_counts, verdict_style

_WIDEST_ID = 48
_JUNIT_OUTPUT_BYTES = 16 << 10
_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_NEGATIVE = re.compile(r"-[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,4})?")


class Format(enum.StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    JUNIT = "junit"


def command_text(record: Record) -> str:
    return printable(shlex.join(record.argv))


def _table(records: Iterable[Record], colour: bool) -> Iterator[str]:
    from rich.cells import cell_len
    from rich.style import Style

    rows = list(records)
    width = min(_WIDEST_ID, max([len("ID"), *(cell_len(row.id) for row in rows)]))
    title = "OUTCOME " * any(row.outcome for row in rows)
    measures = f"{'CPU':>8} {'WALL':>8} {'MEMORY':>7}"
    yield f"{'ID':<{width}}  {'VERDICT':<12} {title}{measures}  COMMAND\n"
    for row in rows:
        verdict = f"{row.verdict:<12}"
        if colour:
            verdict = Style.parse(verdict_style(row.verdict)).render(verdict)
        extracted = (f"{name}={text}" for name, text in (row.extracted or {}).items() if text)
        cause = printable(", ".join(filter(None, (row.cause(), *extracted))))
        yield (
            f"{printable(row.id)}{' ' * (width - cell_len(row.id))}  {verdict} "
            f"{printable(row.outcome or ''):<{len(title)}}"
            f"{format_duration(row.cpu_seconds):>8} {format_duration(row.wall_seconds):>8} "
            f"{format_size(row.peak_memory_bytes):>7}  "
            f"{command_text(row)}{cause and f'  # {cause}'}\n"
        )
    counts = describe_counts(Counter(row.verdict for row in rows))
    yield f"{len(rows):,} job{'s' * (len(rows) != 1)}{counts and f': {counts}'}\n"


def csv_line(cells: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(spreadsheet_text(c) if isinstance(c, str) else c for c in cells)
    return line.getvalue()


def _csv(records: Iterable[Record], extracted: Collection[str]) -> Iterator[str]:
    names = [*Record("", (), Verdict.OK, extracted=dict.fromkeys(extracted)).columns()]
    yield csv_line("command" if name == "argv" else name for name in names)
    for record in records:
        cells = record.columns() | {"argv": command_text(record)}
        if isinstance(limits := cells["limits"], dict):
            cells["limits"] = " ".join(f"{name}={most}" for name, most in limits.items() if most)
        for name, text in (record.extracted or {}).items():
            if text and _NEGATIVE.fullmatch(text):
                cells[name] = Decimal(text)  # As text, it would be guarded like a formula.
        yield csv_line(map(cells.get, names))


def _xml_text(text: str) -> str:
    return _NOT_XML.sub(lambda match: printable(match[0]), text)


def _junit_tag(record: Record) -> str | None:
    verdict = record.verdict
    # A suite with only skips passes. A skipped job always comes with one that is not ok.
    if verdict is Verdict.SKIPPED:
        return "skipped"
    if verdict in NOT_RUN:
        return "error"
    passed = record.outcome == "solved" if record.outcome else verdict is Verdict.OK
    return None if passed else "failure"


def _junit(store: StoreReader, records: Iterable[Record]) -> Iterator[str]:
    from xml.etree.ElementTree import Element, SubElement, tostring
    from xml.sax.saxutils import quoteattr

    rows = list(records)
    name = printable(store.directory.resolve().name)
    tags = Counter(_junit_tag(row) for row in rows)
    totals = (
        f'name={quoteattr(name)} tests="{len(rows)}" failures="{tags["failure"]}" '
        f'errors="{tags["error"]}" skipped="{tags["skipped"]}" '
        f'time="{sum(row.wall_seconds for row in rows):.3f}"'
    )
    yield f'<?xml version="1.0" encoding="UTF-8"?>\n<testsuites>\n<testsuite {totals}>\n'
    for row in rows:
        case = Element(
            "testcase", name=_xml_text(row.id), classname=name, time=f"{row.wall_seconds:.3f}"
        )
        if tag := _junit_tag(row):
            message = _xml_text(
                ": ".join(filter(None, (row.outcome, row.verdict.value, row.cause())))
            )
            SubElement(case, tag, type=row.verdict.value, message=message).text = command_text(row)
        for stream, text in store.output_ends(row, _JUNIT_OUTPUT_BYTES).items():
            element = SubElement(case, {STDOUT: "system-out", STDERR: "system-err"}[stream])
            element.text = _xml_text(text)
        yield tostring(case, encoding="unicode") + "\n"
    yield "</testsuite>\n</testsuites>\n"


def write_results(
    directory: Path, format: Format, verdicts: Collection[Verdict], out: BinaryIO
) -> None:
    with read_store(directory) as store:
        records = store.records(verdicts)
        match format:
            case Format.JSON:
                out.writelines(record.json_line() for record in records)
            case Format.TABLE:
                from rich.console import Console

                console = Console()
                colour = bool(console.color_system) and not console.no_color
                out.writelines(map(str.encode, _table(records, colour and out.isatty())))
            case Format.CSV:
                out.writelines(map(str.encode, _csv(records, store.extracted_names())))
            case Format.JUNIT:
                out.writelines(map(str.encode, _junit(store, records)))
    out.flush()


def replay_output(directory: Path, id: str, streams: Mapping[int, BinaryIO]) -> None:
    """Copy a job's stdout and stderr, each to its own stream."""
    with read_store(directory) as store:
        paths = store.output_paths(store.find(id))
    for stream, path in paths.items():
        streams[stream].writelines(read_chunks(path))
        streams[stream].flush()
