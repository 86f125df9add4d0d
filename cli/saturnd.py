"""`jobsup serve saturnd`."""

import sys
from dataclasses import replace
from typing import Annotated

from ..app.service import Service
from ..errors import InputError
from ..frontends.saturnd.config import DEFAULT_LIMITS, SaturndConfig
from ..job import Limits
from .options import Fields

_NAMES = "crontab on_failure keep_runs pipes_dir state catch_up forward_output drain"
_OWN = Fields(only=tuple(_NAMES.split()))
AllLimits = Annotated[Limits, Fields()]

SETTINGS = {
    "epilog": """\b
Without -j, a task that is due starts at once, however many are running.

\b
Examples:
  jobsup serve saturnd --crontab ~/.config/crontab
  jobsup serve saturnd --wall 1h --on-failure 'mail -s "cron failed" "$USER"'"""
}


def command(config: Annotated[SaturndConfig, _OWN], limits: AllLimits = DEFAULT_LIMITS) -> Service:
    """Run a crontab, and the tasks of cassini clients."""
    if sys.platform != "win32":
        from ..frontends.saturnd.server import serve

        config = replace(config, limits=limits)
        return Service("saturnd", serve, config, drain=config.drain, finish=config.draining.finish)
    raise InputError("saturnd needs FIFOs, which Windows does not have")
