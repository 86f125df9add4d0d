"""`--cores` and `--pin`: how many slots a batch's jobs take, and on which processors."""

from ...core.api import Core
from ...core.resources import Need
from ...errors import InputError
from ...process.topology import choose_processors, comfortable_jobs, own_topology, share_a_core
from . import log


def pin_jobs(core: Core, cores: int) -> None:
    packages = own_topology()
    if not packages:
        raise InputError("--pin works on Linux only; leave it out")
    core.resources.packages = packages
    core.resources.check(Need(cores))
    if not core.parallel_is_chosen:
        core.set_default_parallel(min(core.parallel, cores * comfortable_jobs(packages, cores)))
    wanted = max(1, core.parallel // cores)
    sets = choose_processors(packages, cores, wanted)
    if len(sets) < wanted:
        log.warning("there are processors to pin only %d jobs at once, not %d", len(sets), wanted)
    if share_a_core(packages, sets):
        log.warning("pinned jobs share cores as hyperthreads, which slows them; lower -j")
