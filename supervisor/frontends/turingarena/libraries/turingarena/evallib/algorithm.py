"""Running a submission."""

import sys

assert sys.platform != "win32"

from .._process import run_algorithm as run_algorithm
