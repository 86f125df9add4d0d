"""What the driver notes of each run of a source, whatever the evaluator makes of it."""

from dataclasses import dataclass
from pathlib import Path

from .faults import Fault


@dataclass
class RunRecord:
    source: Path
    fault: Fault | None = None
    """The first."""
    cpu_seconds: float = 0.0
    peak_memory_bytes: int = 0
    seconds: float = 0.0
    """Its CPU time plus its time asleep."""


class RunLog:
    """Hears of runs. This one, which the server uses, keeps nothing."""

    async def begin(self, source: Path) -> RunRecord:
        return RunRecord(source)

    def fail(self, record: RunRecord, fault: Fault) -> None:
        """Called before the evaluator is told."""
        record.fault = record.fault or fault
