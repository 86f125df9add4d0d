"""A benchmark definition's limits, in jobsup's terms."""

from typing import Any

from ...base.units import format_size
from ...errors import InputError
from ...job import Limits
from ...process.host import usable_memory
from ...process.topology import Processors, choose_processors, own_topology, read_topology

_MORE_WALL_SECONDS = 30  # as BenchExec adds to the CPU limit, when there is no wall limit


def limits_for(benchmark: Any) -> Limits:
    """The time between `timelimit` and `hardtimelimit` is a grace, which begins with SIGTERM."""
    given = benchmark.rlimits
    wall = given.walltime or (given.cputime and given.cputime_hard + _MORE_WALL_SECONDS)
    grace = given.cputime_hard - given.cputime if given.cputime else 0
    return Limits(
        cpu=given.cputime, wall=wall, memory=given.memory, grace=grace, linger=0, output=None
    )


def processors_for(benchmark: Any) -> list[Processors]:
    """For each run that may go on at once; empty without `cpuCores`. Refuses what does not fit."""
    config, runs = benchmark.config, benchmark.num_of_threads
    cores, memory = benchmark.rlimits.cpu_cores, benchmark.rlimits.memory
    if memory and runs * memory > (room := usable_memory()):
        raise InputError(
            f"memlimit is {format_size(memory)} for each of {runs} runs at once, but this machine "
            f"has {format_size(room)}; lower it with -M, or the runs with -N"
        )
    if not cores:
        if config.coreset:
            raise InputError("--allowedCores needs a number of cores for each run; set it with -c")
        return [()] * runs
    if not (packages := own_topology()):
        raise InputError("cpuCores works on Linux only; lift it with --limitCores=-1")
    if config.coreset:
        usable = (number for package in packages for core in package for number in core)
        if foreign := set(config.coreset).difference(usable):
            raise InputError(f"--allowedCores names {min(foreign)}, which jobsup may not use")
        packages = read_topology(config.coreset)
    if not config.use_hyperthreading:
        packages = [[core[:1] for core in package] for package in packages]
    sets = choose_processors(packages, cores, runs)
    if len(sets) < runs:
        raise InputError(
            f"cpuCores is {cores}, which leaves room for {len(sets)} runs at once, not {runs}; "
            "lower it with -c, or the runs with -N"
        )
    return sets
