"""`jobsup serve saturnd`."""

import sys
from typing import Annotated

from ...app.service import Service
from ...errors import InputError
from ...frontends.saturnd.config import SaturndConfig
from ..options import Fields


def command(config: Annotated[SaturndConfig, Fields()]) -> Service:
    """Run commands at set times, as a cron daemon for cassini clients."""
    if sys.platform != "win32":
        from ...frontends.saturnd.server import serve

        return Service("saturnd", serve, config)
    raise InputError("saturnd needs FIFOs, which Windows does not have")
