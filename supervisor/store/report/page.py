"""Filling in the page. Its scripts draw everything from one block of JSON."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from ...base.files import atomic_write
from ...base.text import printable
from ...errors import InputError
from ...job import STDERR, STDOUT, Verdict
from ..formats import command_text
from ..reader import StoreReader, read_store
from ..record import Record

# The page shows the end of each job's output, and no more of it than a browser opens with ease.
_OUTPUT_BYTES_PER_STREAM = 2 << 10
_OUTPUT_BYTES_PER_RUN = 4 << 20
_SCRIPTS = ("common.js", "table.js", "plots.js", "main.js")


def _outputs(store: StoreReader) -> dict[str, list[str]]:
    """Jobs that were not ok have the first claim on the room."""
    outputs = {}
    room = _OUTPUT_BYTES_PER_RUN
    for verdicts in (set(Verdict) - {Verdict.OK}, {Verdict.OK}):
        for record in store.records(verdicts):
            if room > 0 and (ends := store.output_ends(record, _OUTPUT_BYTES_PER_STREAM)):
                outputs[record.id] = [ends.get(STDOUT, ""), ends.get(STDERR, "")]
                room -= len(record.id) + sum(map(len, ends.values()))
    return outputs


def _row(record: Record, outputs: dict[str, list[str]]) -> dict[str, Any]:
    return {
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
    }


def _run(directory: Path) -> dict[str, Any]:
    # The names stand once, since a run may have 100,000 rows.
    names = [*_row(Record("", [], Verdict.OK), {})]
    with read_store(directory) as store:
        outputs = _outputs(store)
        rows = [[*_row(record, outputs).values()] for record in store.records()]
    return {"name": printable(str(directory)), "fields": names, "jobs": rows}


def _source(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def render_report(directories: Sequence[Path]) -> str:
    import jinja2

    runs = [_run(directory) for directory in directories]
    data = json.dumps({"verdicts": list(Verdict), "runs": runs}, separators=(",", ":"))
    script = "\n".join(map(_source, _SCRIPTS))
    template: jinja2.Template = jinja2.Template(_source("page.html.j2"), autoescape=True)
    return template.render(
        names=[run["name"] for run in runs],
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
