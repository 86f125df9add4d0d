"""`jobsup run`."""

from typing import Annotated

from ..app.service import Service
from ..frontends.batch.config import BatchConfig
from ..frontends.batch.server import serve
from .options import Fields

_EXAMPLES = """\b
Placeholders:
  {}  the value    {.}  without its extension    {/}  its file name
  {//}  its folder    {/.}  its file name without the extension
  {1} {2}  the value from one ::: group    {name}  a column of a CSV file
  {#}  the job's number    {%}  its slot

\b
Examples:
  jobsup run --cpu 5 -- z3 goal.smt2
  jobsup run -j 4 --memory 2G -- z3 {} ::: a.smt2 b.smt2
  jobsup run --tag -- {1} {2} ::: z3 cvc4 :::: goals.txt
  find . -name '*.smt2' -print0 | jobsup run -0 -- z3 {}
  jobsup run --shell -- 'gzip < {} > {}.gz' ::: *.log
  jobsup run --file jobs.csv --out results/ --resume

\b
Exit status:
  0 every job ok, 1 some job not ok, 2 bad usage or input, 3 jobsup failed"""

# Everything from the command on is the job's, options included.
SETTINGS = {"context_settings": {"allow_interspersed_args": False}, "epilog": _EXAMPLES}


def command(config: Annotated[BatchConfig, Fields()]) -> Service:
    """Run one job, or one for each value, under limits.

    Values follow ::: or come from the files after ::::. Several groups multiply, but one after
    :::+ goes in step with the one before. With a {} and no group, each line of stdin is a value.
    """
    return Service("batch", serve, config)
