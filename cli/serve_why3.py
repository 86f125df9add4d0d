"""`jobsup serve why3`."""

from dataclasses import replace
from typing import Annotated

import typer

from ..frontends.why3.config import Why3Config
from ..frontends.why3.server import serve
from ..job import DEFAULT_OUTPUT_LIMIT
from ..service import Service
from .options import OutputLimit


def command(
    socket: Annotated[str, typer.Option("--socket", "-s", metavar="PATH", help="Where to listen.")],
    single_client: Annotated[
        bool, typer.Option("--single-client", help="Exit when the last client leaves.")
    ] = False,
    logging: Annotated[
        bool, typer.Option("--logging", help="Log each job to why3server.log, beside the socket.")
    ] = False,
    wall_factor: Annotated[
        float | None,
        typer.Option(
            min=1, metavar="X", help="Also stop a prover after X times its timeout in elapsed time."
        ),
    ] = None,
    output_limit: OutputLimit = None,
) -> Service:
    """Run provers for Why3, in place of why3server."""
    config = Why3Config(
        socket=socket,
        single_client=single_client,
        logging=logging,
        wall_factor=wall_factor,
        output_limit=output_limit or DEFAULT_OUTPUT_LIMIT,
    )
    return Service(
        "why3",
        serve,
        config,
        ignore_sigint=single_client,
        share=lambda alone: replace(alone, may_resize=False),
    )
