"""The Why3 server's settings."""

from dataclasses import dataclass

from ...job import DEFAULT_OUTPUT_LIMIT


@dataclass(frozen=True, kw_only=True)
class Why3Config:
    socket: str
    single_client: bool = False
    logging: bool = False
    wall_factor: float | None = None
    output_limit: int = DEFAULT_OUTPUT_LIMIT
    may_resize: bool = True
    """Whether a client's `parallel` request is obeyed."""
