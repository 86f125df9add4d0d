"""Finding a problem's evaluator, and building it if it is in C++."""

import os
import shutil
import sys
from pathlib import Path

assert sys.platform != "win32"

from ....core.api import Client
from ....errors import InputError
from ....job import Job
from ....process.interface import Setup
from ..builds import COMPILER_LIMITS, compile_fault
from ..server import LIBRARIES

_NAMES = ("evaluator.py", "evaluator.cpp", "evaluator.sh")


def _program(name: str, evaluator: Path) -> str:
    if (path := shutil.which(name)) is None:
        raise InputError(f"{name} is not installed, and {evaluator} needs it")
    return os.path.abspath(path)


async def prepare_evaluator(client: Client, problem: Path, scratch: Path) -> list[str]:
    """The command that runs the evaluator, from the problem's directory."""
    if not problem.is_dir():
        raise InputError(f"{problem} is not a directory; give the problem's directory first")
    evaluator = next((problem / name for name in _NAMES if (problem / name).is_file()), None)
    if evaluator is None:
        raise InputError(f"{problem} has no {', '.join(_NAMES[:-1])} or {_NAMES[-1]}")
    if evaluator.suffix == ".py":
        # The user's own interpreter is the one with the packages that the problem imports.
        python = os.path.abspath(shutil.which("python3") or sys.executable)
        return [python, "-B", "-u", evaluator.name]
    if evaluator.suffix == ".sh":
        return [_program("bash", evaluator), evaluator.name]
    program = str(scratch / "evaluator")
    argv = [_program("g++", evaluator), "-std=c++14", "-o", program, evaluator.name]
    job = Job([*argv, "-idirafter", LIBRARIES], cwd=problem, limits=COMPILER_LIMITS)
    result = await client.run(job, setup=Setup(merge_stderr=True))
    if not result.ok:
        fault = compile_fault(result, COMPILER_LIMITS)
        raise InputError(f"cannot compile {evaluator}: {fault.detail}")
    return [program]
