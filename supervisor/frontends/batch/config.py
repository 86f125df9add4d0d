"""A batch's settings. Each field is also an option of `jobsup run`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...base.settings import WAIT, setting
from ...cluster.options import ClusterOptions
from ...errors import InputError
from ...workflow.options import JobOptions
from .patterns import compile_columns, compile_pattern

# Named here, so that a plain run does not load the solvers' formats.
_OUTCOMES = ("timeout", "memout", "error", "unknown", "wrong")


@dataclass(frozen=True, kw_only=True)
class BatchConfig(ClusterOptions, JobOptions):
    words: Sequence[str] = setting((), "", "", metavar="COMMAND [::: VALUE...] [:::: FILE...]")
    file: str | None = setting(
        None, "--file", "A job file: text, .csv, .tsv, .jsonl or .toml.", metavar="PATH"
    )
    encoding: str | None = setting(
        None, "--encoding", "The encoding of input files, such as cp1252.", metavar="NAME"
    )
    header: bool | None = setting(
        None, "--header/--no-header", "Whether a table's first row names its columns."
    )
    null: bool = setting(False, "-0 --null", "Values end with NUL, not newline.")
    keep_empty: bool = setting(False, "--keep-empty", "Make a job of a blank line of values too.")
    colsep: str | None = setting(
        None, "--colsep", "Split each value into {1}, {2} and so on.", metavar="REGEX"
    )
    replace: str | None = setting(
        None, "-I --replace", "Use TEXT in place of {}, and leave braces alone.", metavar="TEXT"
    )
    pin: bool = setting(False, "--pin", "Keep each job on cores of its own.")
    halt: int | None = setting(
        None, "--halt", "Cancel the rest after N failures.", metavar="N", least=1
    )
    delay: float = setting(0.0, "--delay", "Start jobs at least this far apart.", quantity=WAIT)
    out: Path | None = setting(None, "--out", "Keep results and output in DIR.", metavar="DIR")
    resume: bool = setting(False, "--resume", "Run only what has no result in DIR.")
    retry_failed: bool = setting(
        False, "--retry-failed", "Resume, and also run again what was not ok."
    )
    rerun_changed: bool = setting(
        False, "--rerun-changed", "Resume, and also run again the jobs whose files have changed."
    )
    dry_run: bool = setting(False, "--dry-run", "Print the commands; run nothing.")
    answer: str | None = setting(
        None, "--answer", "Record the last match in stdout as the answer.", metavar="REGEX"
    )
    extract: Sequence[str] = setting(
        (), "--extract", "Add a column from the output. Repeatable.", metavar="NAME=REGEX"
    )
    json: bool = setting(False, "--json", "Print one JSON line for each job.")
    keep_order: bool = setting(False, "-k --keep-order", "Print in the order of the input.")
    tag: bool = setting(False, "--tag", "Start each line with the job's values.")
    line_buffer: bool = setting(False, "--line-buffer", "Print each line as soon as it is written.")
    # The rest are no options of `jobsup run`. They are for a command that stands in for another.
    bare: bool = False
    """Print what the jobs printed and no more: no summary, and no line for a plain failure."""
    progress: bool = True
    retries_at_once: bool = False
    """A further attempt has no pause before it, and goes ahead of the jobs that wait."""

    @property
    def goes_on(self) -> bool:
        """Whether it resumes a run."""
        return self.resume or self.retry_failed or self.rerun_changed

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_cluster()
        may_retry = bool(self.retries or self.retry_failed or self.file)
        self.check_retrying(may_retry=may_retry, also=_OUTCOMES if self.retry_failed else ())
        if not self.words and self.file is None:
            raise InputError("nothing to run; give a command after --, or a job file with --file")
        if self.goes_on and self.out is None:
            raise InputError("there is no run to go on with; name its directory with --out")
        if self.encoding is not None and self.null and self.file is None:
            raise InputError("-0 passes values on byte for byte; leave out --encoding")
        if self.replace == "":
            raise InputError(
                "--replace is empty; give the text that stands for a value, such as @@"
            )
        if self.colsep is not None:
            if self.file is not None:
                raise InputError("--colsep splits values, not a job file; write :::: for --file")
            if compile_pattern("--colsep", self.colsep).match(""):
                raise InputError("--colsep matches empty text; for a sign such as |, write [|]")
        if self.answer is not None:
            compile_pattern("--answer", self.answer)
        compile_columns(self.extract)
        if self.keep_order and self.line_buffer:
            raise InputError("--line-buffer prints at once and --keep-order waits; choose one")
        if self.sandbox and self.cluster is not None:
            raise InputError("--sandbox works on this machine only; leave it out with --cluster")
        if self.pin and self.cluster is not None:
            raise InputError("--pin works on this machine only; leave it out with --cluster")
