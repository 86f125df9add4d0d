"""What the judge takes from a problem's TOML file."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ....base.text import marked_encoding, plain_lines
from ....errors import InputError

NAMES = ("Turingfile", "turingarena.toml")
MAX_BYTES = 1 << 20


@dataclass(frozen=True)
class ProblemFile:
    goals: tuple[str, ...] = ()
    evaluator: str | None = None


def _entry(document: dict[str, Any], table: str, key: str) -> Any:
    return found.get(key) if isinstance(found := document.get(table), dict) else None


def parse_problem_file(name: str, data: bytes) -> ProblemFile:
    if len(data) > MAX_BYTES:
        raise InputError(f"{name} is over {MAX_BYTES >> 20}M; is it the right file?")
    try:
        document = tomllib.loads(plain_lines(data.decode(marked_encoding(data) or "utf-8")))
    except UnicodeDecodeError:
        raise InputError(f"{name} is not UTF-8; save it as that") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not TOML: {error}") from None
    goals, path = _entry(document, "scoring", "goals") or [], _entry(document, "evaluator", "path")
    if not isinstance(goals, list) or not all(isinstance(goal, str) for goal in goals):
        raise InputError(f'{name}: scoring.goals is {goals!r}; give a list such as ["correct"]')
    if not isinstance(path, str | None):
        raise InputError(f'{name}: evaluator.path is {path!r}; give a name such as "evaluator.py"')
    return ProblemFile(tuple(goals), path)


def read_problem_file(problem: Path) -> ProblemFile:
    if not problem.is_dir():
        raise InputError(f"{problem} is not a directory; give the problem's directory first")
    for path in (problem / name for name in NAMES):
        if path.is_file():
            try:
                with open(path, "rb") as file:
                    return parse_problem_file(str(path), file.read(MAX_BYTES + 1))
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror}") from None
    return ProblemFile()
