"""What `jobsup bench` takes besides the options of a batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ....base.settings import setting
from ....errors import InputError
from ....solvers.tables import TableFormat
from ..config import BatchConfig

BATCH_OPTIONS = (
    *(
        "limits",
        "cores",
        "needs",
        "retry_on",
        "out",
        "resume",
        "retry_failed",
        "rerun_changed",
        "dry_run",
        "answer",
    ),
    *("extract", "json", "shell_program", "cluster", "sandbox", "sandbox_read", "sandbox_write"),
)


@dataclass(frozen=True, kw_only=True)
class BenchConfig:
    inputs: Sequence[str] = setting((), "", "", metavar="FILE_OR_FOLDER...")
    tools: Sequence[str] = setting(
        (), "--tool", "A solver, with {} for the file. Repeatable.", metavar="NAME=COMMAND"
    )
    expected: Path | None = setting(
        None, "--expected", "A table of instances and their right answers.", metavar="FILE.csv"
    )
    encoding: str | None = setting(
        None, "--encoding", "That table's encoding, such as cp1252.", metavar="NAME"
    )
    repeat: int = setting(
        1, "--repeat", "Run everything N times, and take medians.", metavar="N", least=1
    )
    pin: bool | None = setting(
        None, "--pin/--no-pin", "Keep each job on cores of its own.  [default: where it can]"
    )
    format: TableFormat = setting(TableFormat.TABLE, "--format", "The form of the final table.")
    baseline: Path | None = setting(
        None, "--baseline", "Fail if what this run solved no longer is.", metavar="DIR"
    )

    def __post_init__(self) -> None:
        if not self.tools:
            raise InputError("there is no solver to run; name one, as in --tool 'z3=z3 {}'")
        if not self.inputs:
            raise InputError("there is nothing to solve; name files, or folders to search")


@dataclass(frozen=True)
class Settings:
    bench: BenchConfig
    batch: BatchConfig
