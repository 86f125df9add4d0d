"""What `jobsup bench` takes besides the options of a batch."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ....base.settings import setting
from ....errors import InputError
from ....solvers.answers.words import Meanings, meaning_key
from ....solvers.shares import MAX_SLOWDOWN_HELP, SHARE, require_baseline
from ....solvers.tables import TableFormat
from ....store.provenance import JUDGING
from ..config import BatchConfig
from ..patterns import compile_pattern

BATCH_OPTIONS = (
    *("limits", "cores", "needs", "retry_on", "out", "resume", "retry_failed", "rerun_changed"),
    *("dry_run", "answer", "extract", "json", "shell_program", "sandbox", "sandbox_read"),
    *("sandbox_write", "cluster", "cluster_option", "cluster_size"),
)


@dataclass(frozen=True, kw_only=True)
class BenchConfig:
    inputs: Sequence[str] = setting((), "", "", metavar="[FILE_OR_FOLDER]...")
    tools: Sequence[str] = setting(
        (), "--tool", "A solver, with {} for the file. Repeatable.", metavar="NAME=COMMAND"
    )
    expected: Path | None = setting(
        None, "--expected", "A table of instances and their right answers.", metavar="FILE.csv"
    )
    encoding: str | None = setting(
        None, "--encoding", "That table's encoding, such as cp1252.", metavar="NAME"
    )
    expect: str | None = setting(
        None, "--expect", "Find the right answer in each instance's text.", metavar="REGEX"
    )
    tool_answers: Sequence[str] = setting(
        (), "--tool-answer", "As --answer, for one tool. Repeatable.", metavar="NAME=REGEX"
    )
    means: Sequence[str] = setting(
        (), "--means", "Take the answer TEXT for ANSWER. Repeatable.", metavar="TEXT=ANSWER"
    )
    tolerance: float | None = setting(
        None, "--tolerance", "Numbers agree within this share, such as 1e-6.", quantity=SHARE
    )
    check: str | None = setting(
        None,
        "--check",
        "Run this on each answer, with {} for the instance and {output} for the tool's stdout. "
        "Exit 0 accepts the answer, and 1 makes it wrong.",
        metavar="COMMAND",
    )
    warmup: int = setting(
        0, "--warmup", "First run everything N times, unscored.", metavar="N", least=0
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
    max_slowdown: float | None = setting(None, "--max-slowdown", MAX_SLOWDOWN_HELP, quantity=SHARE)

    def __post_init__(self) -> None:
        if not self.tools:
            raise InputError("there is no solver to run; name one, as in --tool 'z3=z3 {}'")
        if not self.inputs and (self.expected or self.expect or self.check):
            raise InputError("there are no answers to check; name files, or folders to search")
        require_baseline(self.max_slowdown, self.baseline)


@dataclass(frozen=True)
class Settings:
    bench: BenchConfig
    batch: BatchConfig
    wall_is_lifted: bool = False
    """Whether the user said `--wall none`."""


@dataclass(frozen=True)
class Rules:
    """The options that say how answers are found and compared, ready for use."""

    patterns: Mapping[str, re.Pattern[str]]
    """By tool, for those whose answers are not in the usual form."""
    meanings: Meanings
    expect: re.Pattern[str] | None
    given: Mapping[str, str]
    """The options in words, by name."""


def read_rules(bench: BenchConfig, answer: str | None, tools: Collection[str]) -> Rules:
    own: dict[str, re.Pattern[str]] = {}
    for option in bench.tool_answers:
        name, equals, text = option.partition("=")
        if not equals or name not in tools or name in own:
            advice = f"write NAME=REGEX, at most once for each of {', '.join(tools)}"
            raise InputError(f'--tool-answer is "{option}"; {advice}')
        own[name] = compile_pattern(f"--tool-answer {name}", text)
    meanings: dict[str, str] = {}
    for option in bench.means:
        text, _, meaning = map(str.strip, option.rpartition("="))
        if not (text and meaning) or meanings.setdefault(meaning_key(text), meaning) != meaning:
            advice = "write TEXT=ANSWER once for each text, as in 'Proof found=unsat'"
            raise InputError(f'--means is "{option}"; {advice}')
    shared = dict.fromkeys(tools, compile_pattern("--answer", answer)) if answer else {}
    expect = None if bench.expect is None else compile_pattern("--expect", bench.expect)
    repeatable = ("; ".join(sorted(each)) for each in (bench.tool_answers, bench.means))
    given = zip(JUDGING, (*repeatable, bench.expect, bench.tolerance, bench.check), strict=True)
    return Rules(shared | own, meanings, expect, {name: str(v) for name, v in given if v})
