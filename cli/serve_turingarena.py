"""`jobsup serve turingarena`, and the options that `jobsup judge` shares with it."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..frontends.turingarena.config import DEFAULT_CPU, DEFAULT_MEMORY, Rules, TuringArenaConfig
from ..service import Service
from .options import AddressSpace, OutputLimit, duration_option, limits_from, size_option

NEEDS_POSIX = "TuringArena needs FIFOs and the sandbox, which Windows lacks; use WSL"

Cpu = Annotated[float | None, duration_option("--cpu", "A submission's CPU time.  [default: 10s]")]
Wall = Annotated[
    float | None,
    duration_option(
        "--wall", "The time that a submission's answers may take.  [default: 3s each, 60s in all]"
    ),
]
Memory = Annotated[
    int | None, size_option("--memory", "A submission's resident memory.  [default: 256M]")
]
NoSandbox = Annotated[
    bool, typer.Option("--no-sandbox", help="Do not confine submissions. For trusted code only.")
]


def rules_from(
    cpu: float | None,
    wall: float | None,
    memory: int | None,
    address_space: int | None,
    output_limit: int | None,
    no_sandbox: bool,
) -> Rules:
    cpu, memory = cpu or DEFAULT_CPU, memory or DEFAULT_MEMORY
    limits = limits_from(cpu, wall, memory, address_space, output_limit)
    return Rules(limits=limits, sandbox=not no_sandbox)


def command(
    sandbox_dir: Annotated[
        Path, typer.Option(metavar="DIR", help="Evaluators' TURINGARENA_SANDBOX_DIR.")
    ],
    cpu: Cpu = None,
    wall: Wall = None,
    memory: Memory = None,
    address_space: AddressSpace = None,
    output_limit: OutputLimit = None,
    no_sandbox: NoSandbox = False,
) -> Service:
    """Compile and run submissions for TuringArena evaluators."""
    if sys.platform != "win32":
        from ..frontends.turingarena.server import serve

        rules = rules_from(cpu, wall, memory, address_space, output_limit, no_sandbox)
        return Service(
            "turingarena", serve, TuringArenaConfig(sandbox_dir=sandbox_dir, rules=rules)
        )
    else:  # noqa: RET505  (mypy needs the branch)
        raise InputError(NEEDS_POSIX)
