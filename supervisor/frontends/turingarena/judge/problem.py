"""What the judge takes from a problem: its TOML file, and its evaluator, built if it is in C++."""

import os
import shutil
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

assert sys.platform != "win32"

from ....base.text import marked_encoding, plain_lines
from ....core.api import Client
from ....errors import InputError, JobsupError
from ....job import Job
from ....process.interface import Setup
from ..builds import COMPILER_LIMITS, compile_fault
from ..faults import Cause
from ..server import LIBRARIES

NAMES = ("Turingfile", "turingarena.toml")
MAX_BYTES = 1 << 20
_EVALUATORS = ("evaluator.py", "evaluator.cpp", "evaluator.sh")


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


def _program(name: str, evaluator: Path) -> str:
    if (path := shutil.which(name)) is None:
        raise InputError(f"{name} is not installed, and {evaluator} needs it")
    return os.path.abspath(path)


def _find_evaluator(problem: Path, named: str | None) -> str:
    if named is None:
        for name in _EVALUATORS:
            if (problem / name).is_file():
                return name
        raise InputError(f"{problem} has no {', '.join(_EVALUATORS[:-1])} or {_EVALUATORS[-1]}")
    if not named.endswith((".py", ".cpp", ".sh")) or not os.path.isfile(problem / named):
        raise InputError(f'evaluator.path is "{named}"; name a .py, .cpp or .sh file in {problem}')
    return os.path.join(".", named)


async def prepare_evaluator(
    client: Client, problem: Path, named: str | None, scratch: Path
) -> list[str]:
    """The command that runs the evaluator, from the problem's directory."""
    name = _find_evaluator(problem, named)
    evaluator = problem / name
    if evaluator.suffix == ".py":
        # The user's own interpreter is the one with the packages that the problem imports.
        python = os.path.abspath(shutil.which("python3") or sys.executable)
        return [python, "-B", "-u", name]
    if evaluator.suffix == ".sh":
        return [_program("bash", evaluator), name]
    program = str(scratch / "evaluator")
    argv = [_program("g++", evaluator), "-std=c++14", "-o", program, name]
    job = Job([*argv, "-idirafter", LIBRARIES], cwd=problem, limits=COMPILER_LIMITS)
    result = await client.run(job, setup=Setup(merge_stderr=True))
    if not result.ok:
        fault = compile_fault(result, COMPILER_LIMITS)
        error = JobsupError if fault.cause is Cause.START else InputError
        raise error(f"cannot compile {evaluator}: {fault.detail}")
    return [program]
