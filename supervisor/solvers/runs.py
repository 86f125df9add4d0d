"""A run directory as a comparison sees it: each result has a tool, an instance and an outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..base.text import printable
from ..job import NO_RESULT
from ..store.outputs import read_chunks
from ..store.provenance import Conditions, read_provenance
from ..store.reader import StoreReader, read_store
from ..store.record import Record
from .answers.format import Format
from .answers.reading import Question, Reading, format_in, format_of
from .judging import check_failed

NO_INSTANCE = "(no instance)"
"""The instance of a command that is only timed."""
WARMUP = "warmup"
"""A job's id is TOOL/INSTANCE, with `#2` or `#warmup1` after the tool for a further turn."""


def _turn(record: Record) -> str:
    return record.id.partition("/")[0].partition("#")[2]


def repeat_of(record: Record) -> int:
    return int(turn) if (turn := _turn(record)).isdecimal() and len(turn) < 19 else 1


def limits_of(record: Record, provenance: Sequence[Conditions]) -> Mapping[str, Any]:
    """Those of the start in which the job ran."""
    began = [each for each in provenance if each.started_at <= (record.started_at or 0) + 0.001]
    return (began or provenance[:1])[-1].limits if provenance else {}


@dataclass(frozen=True)
class Run:
    name: str
    records: list[Record]
    """Only those that are lost, cancelled or skipped have no outcome."""
    provenance: list[Conditions]
    unread: int
    """How many results come from jobs in which there was no known way to find an answer."""

    @property
    def complete(self) -> bool:
        finished = not self.provenance or self.provenance[-1].finished
        return finished and all(
            record.outcome and not check_failed(record) for record in self.records
        )


def run_in(store: StoreReader) -> Run:
    """A plain run is one tool, named after its directory. Its answers are read from its output."""
    name, records, unread = printable(str(store.directory)), [], 0
    provenance = read_provenance(store.directory)
    for record in store.records():
        if record.tool and _turn(record).startswith(WARMUP):
            continue
        if record.outcome is None and record.verdict not in NO_RESULT:
            format = format_in(record.argv) or format_of(record.id)
            unread += format is None
            reading = Reading(Question(format or Format))
            for stream, path in store.output_paths(record).items() if format else ():
                for chunk in read_chunks(path):
                    reading.feed(stream, chunk)
            record = reading.finish(record)
        if record.tool is None or record.instance is None:
            record = record._replace(tool=name, instance=record.id)
        records.append(record)
    return Run(name, records, provenance, unread)


def read_run(directory: Path) -> Run:
    with read_store(directory) as store:
        return run_in(store)
