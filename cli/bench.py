"""`jobsup bench`."""

from typing import Annotated

import typer

from ..app.service import Service
from ..frontends.batch.bench.config import BATCH_OPTIONS, BenchConfig, Settings
from ..frontends.batch.bench.server import serve
from ..frontends.batch.config import BatchConfig
from .options import Fields

SETTINGS = {
    "epilog": """\b
Examples:
  jobsup bench --cpu 60 --out night --tool 'z3=z3 {}' --tool 'cvc5=cvc5 {}' benchmarks/
  jobsup bench --cpu 10 --repeat 3 --expected answers.csv --tool 'cadical=cadical {}' cnf/
  jobsup bench --repeat 10 --warmup 1 --tool 'old=./old input' --tool 'new=./new input'

\b
Exit status:
  0 nothing is amiss, 1 a wrong answer, a disagreement, or worse than the baseline,
  2 bad usage or input, 3 jobsup failed, or a job or a check is incomplete"""
}

_HELP = {"json": "Print one JSON line for each job, and the table on stderr."}
_DEFAULTS = BatchConfig(words=["bench"])


def command(
    context: typer.Context,
    bench: Annotated[BenchConfig, Fields()],
    batch: Annotated[BatchConfig, Fields(BATCH_OPTIONS, _HELP)] = _DEFAULTS,
) -> Service:
    """Run solvers on a set of problems, and score their answers.

    Folders are searched for SMT-LIB, DIMACS and TPTP files, also compressed ones. With no files,
    the tools are plain commands to time. --cpu implies a generous --wall; --wall none lifts it.
    """
    wall_is_lifted = batch.limits.wall is None and context.params["wall"] is not None
    return Service("batch", serve, Settings(bench, batch, wall_is_lifted))
