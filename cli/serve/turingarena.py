"""`jobsup serve turingarena`, and the options that `jobsup judge` shares with it."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ...app.service import Service
from ...errors import InputError
from ...frontends.turingarena.config import DEFAULT_LIMITS, Rules, TuringArenaConfig
from ...job import Limits
from ..options import Fields

NEEDS_POSIX = "TuringArena needs FIFOs and the sandbox, which Windows lacks; use WSL"

_HELP = {
    "cpu": "A submission's CPU time.",
    "wall": "A submission's CPU time plus its time asleep.  [default: follows --cpu]",
    "memory": "A submission's resident memory.",
}
SubmissionLimits = Annotated[Limits, Fields([*_HELP, "address_space", "output"], _HELP)]
NoSandbox = Annotated[
    bool, typer.Option("--no-sandbox", help="Do not confine submissions. For trusted code only.")
]


def command(
    sandbox_dir: Annotated[
        Path, typer.Option(metavar="DIR", help="Evaluators' TURINGARENA_SANDBOX_DIR.")
    ],
    limits: SubmissionLimits = DEFAULT_LIMITS,
    no_sandbox: NoSandbox = False,
) -> Service:
    """Compile and run submissions for TuringArena evaluators."""
    if sys.platform != "win32":
        from ...frontends.turingarena.server import serve

        rules = Rules(limits=limits, sandbox=not no_sandbox)
        return Service(
            "turingarena", serve, TuringArenaConfig(sandbox_dir=sandbox_dir, rules=rules)
        )
    else:  # noqa: RET505  (mypy needs the branch)
        raise InputError(NEEDS_POSIX)
