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
_CRONTAB_HELP = "Run this crontab too, and follow its edits."
_HOOK_HELP = "A shell command to run after a failure, with a report on its stdin."
_KEEP_HELP = "Keep only the last N runs of each task.  [default: all]"

# Only the start and the end of the output are kept, so a task may print any amount.
DEFAULT_LIMITS = Limits(output=None)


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
    crontab: Path | None = setting(None, "--crontab", _CRONTAB_HELP, metavar="FILE")
    on_failure: str | None = setting(None, "--on-failure", _HOOK_HELP, metavar="COMMAND")
    keep_runs: int | None = setting(None, "--keep-runs", _KEEP_HELP, metavar="N", least=1)
    pipes_dir: Path | None = setting(None, "-p --pipes-dir", _PIPES_HELP, metavar="DIR")
    state: Path | None = setting(None, "--state", _STATE_HELP, metavar="DIR")
    catch_up: bool = setting(
        False, "--catch-up", "After downtime, run once each task that missed out."
    )
    limits: Limits = DEFAULT_LIMITS
    clock: Clock = field(default_factory=Clock)
