"""`jobsup compare`."""

from pathlib import Path
from typing import Annotated

import typer

from ..solvers.comparison import Comparison
from ..solvers.runs import read_run
from ..solvers.shares import MAX_SLOWDOWN_HELP, SHARE, require_baseline
from ..solvers.tables import TableFormat, print_comparison
from .options import quantity_option
from .stdout import standard_output

SETTINGS = {
    "epilog": """\b
Examples:
  jobsup compare night/
  jobsup compare monday/ tuesday/ --format markdown
  jobsup compare candidate/ --baseline release/ --max-slowdown 10%

\b
Exit status:
  0 nothing is amiss, 1 a wrong answer, a disagreement, or worse than the baseline,
  2 bad usage or input, 3 a run or a check is incomplete"""
}


def command(
    directories: Annotated[list[Path], typer.Argument(metavar="DIR...", help="Run directories.")],
    format: Annotated[TableFormat, typer.Option(help="The form of the table.")] = TableFormat.TABLE,
    baseline: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Fail if what this run solved no longer is.")
    ] = None,
    max_slowdown: Annotated[
        float | None, quantity_option(SHARE, "--max-slowdown", help=MAX_SLOWDOWN_HELP)
    ] = None,
) -> None:
    """Score the solvers in run directories."""
    require_baseline(max_slowdown, baseline)
    earlier = Comparison([read_run(baseline)]) if baseline else None
    comparison = Comparison([*map(read_run, dict.fromkeys(directories))], earlier, max_slowdown)
    with standard_output() as out:
        print_comparison(comparison, format, out)
    raise typer.Exit(comparison.exit_status)
