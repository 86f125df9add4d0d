"""What a TuringArena evaluator written in Python imports.

It runs in the evaluator's interpreter, and uses nothing of jobsup. There is no `__all__`, because
evaluators count on `from turingarena import *` for the standard modules imported here.
"""

import json  # noqa: F401
import logging  # noqa: F401
import os
import random
import sys

assert sys.platform != "win32"

from . import evallib as evallib
from ._errors import AlgorithmError as AlgorithmError
from ._errors import AlgorithmLogicError as AlgorithmLogicError
from ._errors import AlgorithmRuntimeError as AlgorithmRuntimeError
from ._errors import InterfaceError as InterfaceError
from ._errors import InterfaceExit as InterfaceExit
from ._errors import MemoryLimitExceeded as MemoryLimitExceeded
from ._errors import ProcessStop as ProcessStop
from ._errors import TimeLimitExceeded as TimeLimitExceeded
from .evallib import evaluation as evaluation
from .evallib.algorithm import run_algorithm as run_algorithm
from .evallib.evaluation import send_file as send_file
from .evallib.goals import Goals as _Goals
from .evallib.metadata import read_toml as _read_toml
from .evallib.parameters import Parameters as _Parameters
from .evallib.tempdir import get_temp_dir as get_temp_dir

turingarena = sys.modules[__name__]
submission = evaluation.Submission()
goals = _Goals()
parameters = _Parameters()
temporary_directory = os.environ.get("TEMPORARY_DIRECTORY")
data = _read_toml("turingarena.toml") if os.path.exists("turingarena.toml") else None

random.seed(os.environ.get("TURINGARENA_SEED"))
