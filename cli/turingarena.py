"""`jobsup serve turingarena` and `jobsup judge`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..app.service import Service, run_service
from ..base.logs import log_to_stderr
from ..base.settings import DURATION
from ..errors import InputError
from ..frontends.turingarena.config import (
    DEFAULT_EVALUATOR_WALL,
    DEFAULT_LIMITS,
    Format,
    JudgeConfig,
    Rules,
    TuringArenaConfig,
)
from ..job import Limits
from ..process.interface import Accounting
from .options import Fields, LogLevel, Parallel, quantity_option
from .serving import AccountingOption

_NEEDS_POSIX = "TuringArena needs FIFOs and the sandbox, which Windows lacks; use WSL"

_HELP = {
    "cpu": "A submission's CPU time.",
    "wall": "A submission's CPU time plus its time asleep.  [default: follows --cpu]",
    "memory": "A submission's resident memory.",
}
SubmissionLimits = Annotated[Limits, Fields([*_HELP, "address_space", "output"], _HELP)]
NoSandbox = Annotated[
    bool, typer.Option("--no-sandbox", help="Do not confine submissions. For trusted code only.")
]


def serve_evaluators(
    sandbox_dir: Annotated[
        Path, typer.Option(metavar="DIR", help="Evaluators' TURINGARENA_SANDBOX_DIR.")
    ],
    limits: SubmissionLimits = DEFAULT_LIMITS,
    no_sandbox: NoSandbox = False,
) -> Service:
    """Compile and run submissions for TuringArena evaluators."""
    if sys.platform != "win32":
        from ..frontends.turingarena.server import serve

        rules = Rules(limits=limits, sandbox=not no_sandbox)
        config = TuringArenaConfig(sandbox_dir=sandbox_dir, rules=rules)
        return Service("turingarena", serve, config)
    raise InputError(_NEEDS_POSIX)


def judge(
    problem: Annotated[
        Path, typer.Argument(metavar="PROBLEM_DIR", help="Holds the evaluator and interface.txt.")
    ],
    solutions: Annotated[
        list[str],
        typer.Argument(
            metavar="SOLUTION...", help="FILE, FOLDER, or FIELD=FILE such as player1=a.cpp."
        ),
    ],
    format: Annotated[
        Format | None,
        typer.Option(help="json is a line for each solution; csv, a grade book.  [default: table]"),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="The same as --format json.")] = False,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="The evaluator's seed.  [default: random]")
    ] = None,
    limits: SubmissionLimits = DEFAULT_LIMITS,
    no_sandbox: NoSandbox = False,
    evaluator_wall: Annotated[
        float | None,
        quantity_option(
            DURATION,
            "--evaluator-wall",
            help="The evaluator's own time, per solution.  [default: 10m]",
        ),
    ] = None,
    total_wall: Annotated[
        float | None,
        quantity_option(
            DURATION,
            "--total-wall",
            help="A solution's runs together.  [default: --evaluator-wall plus 60 times --cpu]",
        ),
    ] = None,
    parallel: Parallel = None,
    accounting: AccountingOption = Accounting.AUTO,
    log_level: Annotated[
        LogLevel, typer.Option(help="info shows compilers' messages; debug, submissions' stderr.")
    ] = LogLevel.WARNING,
) -> None:
    """Judge solutions of a TuringArena problem, and print their goals."""
    if as_json and format not in (None, Format.JSON):
        raise InputError(f"--json and --format {format} disagree; give one of them")
    if sys.platform != "win32":
        from ..frontends.turingarena.judge.run import judge_solutions

        evaluator_wall = evaluator_wall or DEFAULT_EVALUATOR_WALL
        config = JudgeConfig(
            problem=problem,
            solutions=solutions,
            rules=Rules(limits=limits, sandbox=not no_sandbox),
            seed=seed,
            evaluator_wall=evaluator_wall,
            total_wall=total_wall or evaluator_wall + 60 * (limits.cpu or 0),
            format=Format.JSON if as_json else format or Format.TABLE,
        )
        log_to_stderr(log_level, as_json=False)
        service = Service("judge", judge_solutions, config)
        raise typer.Exit(run_service(service, parallel=parallel, accounting=accounting))
    raise InputError(_NEEDS_POSIX)
