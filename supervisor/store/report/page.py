"""Filling in the page. Its scripts draw everything from one block of JSON."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...files import atomic_write
from ...job import Verdict
from ...process.backend import STDERR, STDOUT
from ...text import printable
from ..formats import command_text
from ..reader import StoreReader, read_store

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


def _run(directory: Path) -> dict[str, Any]:
    with read_store(directory) as store:
        outputs = _outputs(store)
        # In the order that `readJob` in common.js expects.
        jobs = [
            [
                record.id,
                command_text(record),
                record.verdict,
                record.cause(),
                round(record.cpu_seconds, 4),
                round(record.wall_seconds, 4),
                record.peak_memory_bytes,
                record.attempts,
                record.started_at and round(record.started_at, 4),
                record.slot,
                record.host,
                outputs.get(record.id, None if record.stdout_file or record.stderr_file else []),
            ]
            for record in store.records()
        ]
    return {"name": printable(str(directory)), "jobs": jobs}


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
