"""The Why3 server's settings."""

from dataclasses import MISSING, dataclass

from ...base.settings import SIZE, setting
from ...job import DEFAULT_OUTPUT_LIMIT


@dataclass(frozen=True, kw_only=True)
class Why3Config:
    socket: str = setting(MISSING, "-s --socket", "Where to listen.", metavar="PATH")
    single_client: bool = setting(False, "--single-client", "Exit when the last client leaves.")
    logging: bool = setting(
        False, "--logging", "Log each job to why3server.log, beside the socket."
    )
    wall_factor: float | None = setting(
        None,
        "--wall-factor",
        "Also stop a prover at X times its timeout, by the clock.",
        metavar="X",
        least=1,
    )
    output_limit: int = setting(
        DEFAULT_OUTPUT_LIMIT, "--output-limit", "A prover's stdout plus stderr.", quantity=SIZE
    )
    may_resize: bool = True
    """Whether a client's `parallel` request is obeyed."""
