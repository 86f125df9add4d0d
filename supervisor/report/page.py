"""Filling in the page. Its scripts draw everything from one block of JSON."""

import base64
import hashlib
import json
import posixpath
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path
from typing import Any

from ..base.files import atomic_write
from ..base.text import printable
from ..errors import InputError
from ..job import STDERR, STDOUT, Verdict
from ..solvers.answers.words import Outcome
from ..solvers.comparison import Comparison
from ..solvers.ratios import METHOD
from ..solvers.runs import run_in
from ..solvers.scores import VIRTUAL_BEST, Standing, best_of, scores_of
from ..solvers.tables import wrong_in_words
from ..store.formats import command_text
from ..store.provenance import facts_of, labelled, read_provenance
from ..store.reader import StoreReader, read_store
from ..store.record import Record

# The page shows the end of each job's output, and no more of it than a browser opens with ease.
_OUTPUT_BYTES_PER_STREAM = 2 << 10
_OUTPUT_BYTES_PER_RUN = 4 << 20
_OUTPUT_BYTES_PER_JOB = 200  # at least, so that tiny outputs do not cost 100,000 files
_SCRIPTS = ("common.js", "table.js", "drawing.js", "plots.js", "solvers.js", "main.js")


def _outputs(
    store: StoreReader, records: Sequence[Record], suspect: Collection[str]
) -> dict[str, list[str]]:
    """Instances with a finding have the first claim on the room, and then jobs that went badly."""

    def claim(record: Record) -> tuple[bool, bool, bool]:
        return record.instance not in suspect, record.outcome != "error", record.verdict == "ok"

    outputs = {}
    room = _OUTPUT_BYTES_PER_RUN
    for record in sorted(records, key=claim):
        if room > 0 and (ends := store.output_ends(record, _OUTPUT_BYTES_PER_STREAM)):
            outputs[record.id] = [ends.get(STDOUT, ""), ends.get(STDERR, "")]
            room -= max(_OUTPUT_BYTES_PER_JOB, len(record.id) + sum(map(len, ends.values())))
    return outputs


def _row(record: Record, outputs: dict[str, list[str]], tool: str | None) -> dict[str, Any]:
    row = {
        "id": record.id,
        "command": command_text(record),
        "verdict": record.verdict,
        "cause": record.cause(),
        "cpu": round(record.cpu_seconds, 4),
        "wall": round(record.wall_seconds, 4),
        "memory": record.peak_memory_bytes,
        "attempts": record.attempts,
        "start": record.started_at and round(record.started_at, 4),
        "slot": record.slot,
        "host": record.host,
        "output": outputs.get(record.id, None if record.stdout_file or record.stderr_file else []),
        "extracted": record.extracted,
    }
    if tool is not None:
        row |= {"tool": tool, "instance": record.instance, "outcome": record.outcome}
        row |= {"answer": record.answer, "expected": record.expected}
    return row


def _run(
    store: StoreReader,
    records: Sequence[Record],
    labels: Mapping[str | None, str],
    suspect: Collection[str],
) -> dict[str, Any]:
    outputs = _outputs(store, records, suspect)
    rows = (_row(record, outputs, labels.get(record.tool)) for record in records)
    # The names stand once, since a run may have 100,000 rows.
    names = [*_row(Record("", [], Verdict.OK), {}, "" if labels else None)]
    jobs = [[*row.values()] for row in rows]
    return {"name": printable(str(store.directory)), "fields": names, "jobs": jobs}


def _folders(comparison: Comparison) -> list[dict[str, Any]]:
    """The scores within each folder, without those of the folders below it."""
    folders: dict[str, list[dict[str, Standing]]] = {}
    for instance in comparison.common:
        folders.setdefault(posixpath.dirname(instance), []).append(comparison.standings[instance])
    rows = []
    for folder, standings in sorted(folders.items()):
        scores = scores_of(comparison.tools, standings, comparison.limit)
        by_tool = [[score.tool, score.solved, score.wrong, score.par2] for score in scores]
        rows.append({"folder": folder or ".", "instances": len(standings), "scores": by_tool})
    return rows


def _scores(comparison: Comparison) -> dict[str, Any]:
    rows = [comparison.standings[instance] for instance in comparison.common]

    def on_each(tool: str) -> dict[str, Any]:
        standings = [best_of(r.values()) if tool == VIRTUAL_BEST else r[tool] for r in rows]
        seconds = [round(s.seconds, 6) if s.outcome == Outcome.SOLVED else None for s in standings]
        return {"seconds": seconds, "outcomes": [standing.outcome for standing in standings]}

    return {
        "tools": [each._asdict() | on_each(each.tool) for each in comparison.scores],
        "instances": comparison.common,
        "measure": comparison.measure,
        "pairs": [each._asdict() | {"text": each.in_words()} for each in comparison.pairs],
        "folders": _folders(comparison),
        "wrong": [{"instance": w.instance, "text": wrong_in_words(w)} for w in comparison.wrong],
        "disagreements": [each._asdict() for each in comparison.disagreements],
    }


def _read(directories: Sequence[Path]) -> tuple[list[dict[str, Any]], Comparison | None]:
    with ExitStack() as resources:
        stores = [resources.enter_context(read_store(directory)) for directory in directories]
        if not any(record.outcome or record.tool for s in stores for record in s.records()):
            return [_run(store, [*store.records()], {}, ()) for store in stores], None
        comparison = Comparison([*map(run_in, stores)])
        suspect = {each.instance for each in comparison.wrong}
        suspect |= {each.instance for each in comparison.disagreements}
        parts = zip(stores, comparison.runs, comparison.labels, strict=True)
        return [_run(s, run.records, labels, suspect) for s, run, labels in parts], comparison


def _source(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def render_report(directories: Sequence[Path]) -> str:
    import jinja2

    directories = [*dict.fromkeys(directories)]
    runs, comparison = _read(directories)
    content = {
        "verdicts": list(Verdict),
        "runs": runs,
        "comparison": comparison and _scores(comparison),
    }
    data = json.dumps(content, separators=(",", ":"))
    script = "\n".join(map(_source, _SCRIPTS))
    template: jinja2.Template = jinja2.Template(_source("page.html.j2"), autoescape=True)
    return template.render(
        names=[run["name"] for run in runs],
        comparison=comparison,
        method=METHOD,
        facts=facts_of(labelled((str(each), read_provenance(each)) for each in directories)),
        # Without a "<", nothing in the data can end its element.
        data=data.replace("<", "\\u003c"),
        style=_source("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def write_report(directories: Sequence[Path], path: Path) -> None:
    page = render_report(directories).encode()
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(page)  # such as /dev/stdout, which a rename would replace
        else:
            with atomic_write(path.resolve()) as file:
                file.write(page)
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
