"""`jobsup serve why3`."""

from dataclasses import replace
from functools import partial
from typing import Annotated

from ...app.service import Service
from ...control.server import Program
from ...frontends.why3.config import Why3Config
from ...frontends.why3.server import serve
from ..options import Fields


def command(config: Annotated[Why3Config, Fields()]) -> Service:
    """Run provers for Why3, in place of why3server."""
    share = partial(replace, fixed_jobs=True)
    program = Program(relays=bool(config.connect))
    return Service(
        "why3", serve, config, ignore_sigint=config.single_client, share=share, program=program
    )
