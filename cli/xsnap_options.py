"""What the three xsnap commands share."""

from typing import Annotated

import typer

from .options import duration_option, size_option

NOT_ON_WINDOWS = "xsnap needs inherited descriptors, which Windows does not have"

Program = Annotated[
    str | None,
    typer.Option(
        "--worker",
        metavar="PATH",
        help="The xsnap-worker to use.  [default: $JOBSUP_XSNAP_WORKER, or the one installed]",
    ),
]
Wall = Annotated[
    float | None, duration_option("--wall", "Elapsed time for each delivery, or else exit 17.")
]
Cpu = Annotated[
    float | None, duration_option("--cpu", "CPU time for each delivery, or else exit 17.")
]
Memory = Annotated[int | None, size_option("--memory", "Memory for a worker, or else exit 11.")]
