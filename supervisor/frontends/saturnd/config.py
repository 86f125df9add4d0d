"""The daemon's settings, and the clock that it goes by."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path

import trio

from ...base.settings import setting
from ...job import Limits

_PIPES_HELP = "Where to make the two FIFOs.  [default: /tmp/USER/saturnd/pipes]"
_STATE_HELP = "Where to keep tasks and runs.  [default: jobsup/saturnd in your state directory]"


@dataclass(frozen=True, kw_only=True)
class Clock:
    now: Callable[[], float] = time.time
    """Seconds since the epoch. It may jump either way."""
    sleep: Callable[[float], Awaitable[None]] = trio.sleep
    zone: tzinfo | None = None
    """None is the system's."""

    def minute(self) -> int:
        return int(self.now() // 60)


@dataclass(frozen=True, kw_only=True)
class SaturndConfig:
    pipes_dir: Path | None = setting(None, "-p --pipes-dir", _PIPES_HELP, metavar="DIR")
    state: Path | None = setting(None, "--state", _STATE_HELP, metavar="DIR")
    catch_up: bool = setting(
        False, "--catch-up", "After downtime, run once each task that missed out."
    )
    limits: Limits = field(default_factory=Limits)
    clock: Clock = field(default_factory=Clock)
