"""The settings of the TuringArena server and of the judge."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...job import Limits

DEFAULT_LIMITS = Limits(cpu=10.0, memory=256 << 20)
DEFAULT_EVALUATOR_WALL = 600.0


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What every submission is held to."""

    limits: Limits = DEFAULT_LIMITS
    """`wall` is by a `Stopwatch`, and counts sleep only while an answer is awaited."""
    sandbox: bool = True


@dataclass(frozen=True, kw_only=True)
class TuringArenaConfig:
    sandbox_dir: Path
    rules: Rules = Rules()


class Format(enum.StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


@dataclass(frozen=True, kw_only=True)
class JudgeConfig:
    problem: Path
    solutions: Sequence[str]
    """Each is FILE, FOLDER or FIELD=FILE."""
    rules: Rules = Rules()
    seed: int | None = None
    evaluator_wall: float = DEFAULT_EVALUATOR_WALL
    total_wall: float
    """Once the runs of one evaluation have taken this long together, no other begins."""
    format: Format = Format.TABLE
