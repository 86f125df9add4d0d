"""The daemon's settings, and the clock that it goes by."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path

import trio

from ...job import Limits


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
    pipes_dir: Path | None = None
    state: Path | None = None
    limits: Limits = field(default_factory=Limits)
    catch_up: bool = False
    clock: Clock = field(default_factory=Clock)
