"""A batch's settings."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError
from ...job import Limits


@dataclass(frozen=True, kw_only=True)
class BatchConfig:
    words: Sequence[str] = ()
    """The command, then its `:::` and `::::` groups."""
    file: str | None = None
    encoding: str | None = None
    null: bool = False
    shell: bool = False
    limits: Limits = field(default_factory=Limits)
    retries: int = 0
    halt: int | None = None
    out: Path | None = None
    resume: bool = False
    retry_failed: bool = False
    dry_run: bool = False
    json: bool = False
    keep_order: bool = False
    tag: bool = False
    line_buffer: bool = False
    cluster: str | None = None
    sandbox: bool = False
    sandbox_read: Sequence[Path] = ()
    sandbox_write: Sequence[Path] = ()

    def __post_init__(self) -> None:
        if not self.words and self.file is None:
            raise InputError("nothing to run; give a command after --, or a job file with --file")
        if (self.resume or self.retry_failed) and self.out is None:
            raise InputError("there is no run to go on with; name its directory with --out")
        if self.encoding is not None and self.file is None:
            raise InputError("--encoding is for a job file; name one with --file")
        if self.keep_order and self.line_buffer:
            raise InputError("--line-buffer prints at once and --keep-order waits; choose one")
        if self.sandbox and self.cluster is not None:
            raise InputError("--sandbox works on this machine only; leave it out with --cluster")
        if (self.sandbox_read or self.sandbox_write) and not self.sandbox:
            raise InputError("--sandbox-read and --sandbox-write widen a sandbox; add --sandbox")
