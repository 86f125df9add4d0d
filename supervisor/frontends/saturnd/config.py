"""The daemon's settings, its log, and the clock that it goes by."""

import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path

import trio

from ...base.settings import WAIT, setting
from ...job import Limits

log = logging.getLogger("jobsup.saturnd")

_PIPES_HELP = "Where to make the two FIFOs.  [default: /tmp/USER/saturnd/pipes]"
_STATE_HELP = "Where to keep tasks and runs.  [default: jobsup/saturnd in your state directory]"
_CRONTAB_HELP = "Run this crontab too, and follow its edits."
_HOOK_HELP = "A shell command to run after a failure, with a report on its stdin."
_KEEP_HELP = "Keep only the last N runs of each task.  [default: all]"
_FORWARD_HELP = "Copy each run's lines to stdout and stderr, and log its start and its verdict."
_DRAIN_HELP = "At SIGTERM, start no further task, and wait this long for those that run."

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


@dataclass
class Draining:
    """How the program's signal handling reaches the daemon, which sets `wait` once it runs."""

    has_begun: bool = False
    wait: Callable[[], Awaitable[None]] = trio.lowlevel.checkpoint

    async def finish(self) -> None:
        self.has_begun = True
        await self.wait()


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
    forward_output: bool = setting(False, "--forward-output", _FORWARD_HELP)
    drain: float = setting(0.0, "--drain", _DRAIN_HELP, quantity=WAIT)
    draining: Draining = field(default_factory=Draining)
    limits: Limits = DEFAULT_LIMITS
    clock: Clock = field(default_factory=Clock)
