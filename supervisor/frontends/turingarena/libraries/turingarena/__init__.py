"""What a TuringArena evaluator written in Python imports.

It runs in the evaluator's interpreter, and uses nothing of jobsup. There is no `__all__`, because
evaluators count on `from turingarena import *` for the standard modules imported here.
"""

import json
import logging  # noqa: F401
import os
import random
import sys

assert sys.platform != "win32"

from ._errors import AlgorithmError as AlgorithmError
from ._errors import AlgorithmRuntimeError as AlgorithmRuntimeError
from ._errors import InterfaceError as InterfaceError
from ._errors import InterfaceExit as InterfaceExit
from ._errors import MemoryLimitExceeded as MemoryLimitExceeded
from ._errors import TimeLimitExceeded as TimeLimitExceeded
from ._process import run_algorithm as run_algorithm


class _Submission:
    def __getattr__(self, field: str) -> str:
        """The path of a submitted file. Evaluators catch KeyError for an optional one."""
        if field.startswith("__"):
            raise AttributeError(field)
        return os.environ[f"SUBMISSION_FILE_{field.upper()}"]


class _Evaluation:
    def data(self, *values: object) -> None:
        begin, end = os.environ["EVALUATION_DATA_BEGIN"], os.environ["EVALUATION_DATA_END"]
        sys.stdout.write("\n".join(["", begin, *map(json.dumps, values), end, ""]))
        sys.stdout.flush()


def _problem_data() -> object:
    if not os.path.exists("turingarena.toml"):
        return None
    try:
        import tomllib
    except ImportError:  # before Python 3.11
        tomllib = __import__("toml")
    with open("turingarena.toml", encoding="utf-8-sig") as file:
        return tomllib.loads(file.read())


submission = _Submission()
evaluation = _Evaluation()
temporary_directory = os.environ.get("TEMPORARY_DIRECTORY")
data = _problem_data()

random.seed(os.environ.get("TURINGARENA_SEED"))
