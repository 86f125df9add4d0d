"""The settings of the scheduler and of a compile server."""

from dataclasses import dataclass

from ...job import Limits
from ...transport.tcp import Endpoint
from .address import Address

DEFAULT_WALL = 300
DEFAULT_MEMORY = 2 << 30
_DEFAULT_LIMITS = Limits(wall=DEFAULT_WALL, memory=DEFAULT_MEMORY)


@dataclass(frozen=True, slots=True, kw_only=True)
class SchedulerConfig:
    endpoint: Endpoint
    connections: int = 512
    idle_seconds: float = 10


@dataclass(frozen=True, slots=True, kw_only=True)
class ServerConfig:
    endpoint: Endpoint
    scheduler: Address | None = None
    limits: Limits = _DEFAULT_LIMITS
    sandbox: bool = True
    connections: int = 256
    idle_seconds: float = 30
    heartbeat_seconds: float = 2
