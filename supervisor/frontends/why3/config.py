"""The Why3 server's settings."""

from collections.abc import Sequence
from dataclasses import MISSING, dataclass

from ...base.settings import SIZE, setting
from ...cluster.options import ClusterOptions
from ...errors import InputError
from ...job import DEFAULT_OUTPUT_LIMIT


@dataclass(frozen=True, kw_only=True)
class Why3Config(ClusterOptions):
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
    fixed_jobs: bool = setting(False, "--fixed-jobs", "Let no client change -j.")
    cache: str | None = setting(
        None, "--cache", "Keep provers' answers here, and reuse them.", metavar="DIR"
    )
    cache_from: Sequence[str] = setting(
        (),
        "--cache-from",
        "Also reuse the answers in this cache, which is only read. Whoever wrote it is trusted,"
        " and could forge a proof. May be repeated.",
        metavar="DIR",
    )
    cache_failures: bool = setting(
        False,
        "--cache-failures",
        "Also keep and reuse unknowns, step limits and timeouts, for the same or a smaller limit.",
    )
    cache_size: int = setting(
        256 << 20, "--cache-size", "Beyond this, the least used answers go.", quantity=SIZE
    )
    cache_check: float = setting(
        0.0, "--cache-check", "Prove this share of the hits again.", metavar="FRACTION"
    )
    cache_prover: Sequence[str] = setting(
        (),
        "--cache-prover",
        "Also cache this program, which reads nothing but its task. May be repeated.",
        metavar="PROGRAM",
    )
    connect: str | None = setting(
        None, "--connect", "Hand jobs to the server that listens there.", metavar="SOCKET"
    )
    cluster_prover: Sequence[str] = setting(
        (),
        "--cluster-prover",
        "As --cache-prover, and it may also run on the cluster. May be repeated.",
        metavar="PROGRAM",
    )

    @property
    def has_cache(self) -> bool:
        return self.cache is not None or bool(self.cache_from)

    def __post_init__(self) -> None:
        self.check_cluster()
        if not 0 <= self.cache_check <= 1:
            raise InputError(f"--cache-check is {self.cache_check:g}; write a share from 0 to 1")
        if not self.has_cache and (self.cache_check or self.cache_failures):
            option = "--cache-check" if self.cache_check else "--cache-failures"
            raise InputError(f"{option} needs a cache; add --cache DIR")
        if "" in self.cache_from:
            raise InputError("--cache-from is empty; give it a value, or leave it out")
        if not self.has_cache and self.cluster is None and self.cache_prover:
            raise InputError("--cache-prover has no use here; add --cache DIR or --cluster ADDRESS")
        if self.cluster is None and self.cluster_prover:
            raise InputError("--cluster-prover needs a cluster; add --cluster ADDRESS")
        for option in ("cache", "connect", "cluster"):
            if getattr(self, option) == "":
                raise InputError(f"--{option} is empty; give it a value, or leave it out")
