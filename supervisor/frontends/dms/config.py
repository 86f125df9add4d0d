"""The settings of the scheduler and of a compile server."""

from dataclasses import dataclass

from ...job import Limits
from ...transport.tcp import Endpoint
from .address import Address

DEFAULT_LIMITS = Limits(wall=300, memory=2 << 30)


@dataclass(frozen=True, slots=True, kw_only=True)
class SchedulerConfig:
    endpoint: Endpoint
    connections: int = 512
    idle_seconds: float = 10


@dataclass(frozen=True, slots=True, kw_only=True)
class ServerConfig:
    endpoint: Endpoint
    scheduler: Address | None = None
    limits: Limits = DEFAULT_LIMITS
    sandbox: bool = True
    added_flags: tuple[str, ...] = ()
    """Patterns of flags to allow besides the usual ones."""
    connections: int = 256
    idle_seconds: float = 30
    heartbeat_seconds: float = 2
