"""The options that choose a cluster, for `run`, `bench` and `serve why3`."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..base.settings import setting
from ..errors import InputError

BATCH_SYSTEMS = ("slurm", "pbs", "sge", "lsf")


@dataclass(frozen=True, kw_only=True)
class ClusterOptions:
    cluster: str | None = setting(
        None, "--cluster", "Run on slurm, pbs, sge, lsf, local, or a Dask address.", metavar="WHERE"
    )
    cluster_option: Sequence[str] = setting(
        (), "--cluster-option", "For each allocation, as cores=8. Repeatable.", metavar="KEY=VALUE"
    )
    cluster_size: int = setting(4, "--cluster-size", "The most allocations.", metavar="N", least=1)

    def check_cluster(self) -> None:
        is_used = self.cluster_option or self.cluster_size != ClusterOptions.cluster_size
        if is_used and self.cluster not in BATCH_SYSTEMS:
            raise InputError("--cluster-option and --cluster-size need --cluster slurm or its like")
