"""Finding a problem's evaluator, and building it if it is in C++."""

import os
import shutil
import sys
from pathlib import Path

assert sys.platform != "win32"

from ....core.api import Client
from ....errors import InputError, JobsupError
from ....job import Job
from ....process.interface import Setup
from ..builds import COMPILER_LIMITS, compile_fault
from ..faults import Cause
from ..server import LIBRARIES

_NAMES = ("evaluator.py", "evaluator.cpp", "evaluator.sh")


def _program(name: str, evaluator: Path) -> str:
    if (path := shutil.which(name)) is None:
        raise InputError(f"{name} is not installed, and {evaluator} needs it")
    return os.path.abspath(path)


def _find(problem: Path, named: str | None) -> str:
    if named is None:
        for name in _NAMES:
            if (problem / name).is_file():
                return name
        raise InputError(f"{problem} has no {', '.join(_NAMES[:-1])} or {_NAMES[-1]}")
    if not named.endswith((".py", ".cpp", ".sh")) or not os.path.isfile(problem / named):
        raise InputError(f'evaluator.path is "{named}"; name a .py, .cpp or .sh file in {problem}')
    return os.path.join(".", named)


async def prepare_evaluator(
    client: Client, problem: Path, named: str | None, scratch: Path
) -> list[str]:
    """The command that runs the evaluator, from the problem's directory."""
    name = _find(problem, named)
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
