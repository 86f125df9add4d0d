"""What `--cluster slurm` and its like decide before they ask for anything. See also tests/slurm."""

import copy
import math

import dask.config
import pytest

from jobsup import Job, Limits
from jobsup.cluster.options import BATCH_SYSTEMS, ClusterOptions
from jobsup.errors import InputError


@pytest.fixture
def allocations(tmp_path, monkeypatch):
    # dask-jobqueue writes a configuration file when it is imported.
    monkeypatch.setattr(dask.config, "PATH", str(tmp_path))
    from jobsup.cluster.allocations import Allocations

    def make(*settings, system="slurm"):
        given = ("cores=4", "memory=8GB", *settings)
        return Allocations(ClusterOptions(cluster=system, cluster_option=given), pytest.fail)

    with dask.config.set(jobqueue=copy.deepcopy(dask.config.get("jobqueue"))):
        yield make


@pytest.mark.parametrize(
    ("system", "walltime", "seconds"),
    [
        ("slurm", "90", 5400),
        ("slurm", "10:30", 630),
        ("slurm", "08:00:01", 28801),
        ("slurm", "1-2", 93600),
        ("slurm", "1-2:30", 95400),
        ("slurm", "1-0:0:5", 86405),
        ("slurm", "0", math.inf),
        ("slurm", "UNLIMITED", math.inf),
        ("pbs", "90", 90),
        ("sge", "1:00:00", 3600),
        ("lsf", "90", 5400),
        ("lsf", "10:30", 37800),
    ],
)
def test_a_walltime_means_what_it_means_to_its_system(allocations, system, walltime, seconds):
    assert allocations(f"walltime={walltime}", system=system).seconds == seconds


@pytest.mark.parametrize(
    ("fits", "too_large", "named"),
    [
        ({"limits": Limits(wall=500)}, {"limits": Limits(wall=600)}, "walltime=10"),
        ({"limits": Limits(memory=7 << 30)}, {"limits": Limits(memory=8 << 30)}, "memory=8GB"),
        ({"cores": 4}, {"cores": 5}, "cores=4"),
    ],
)
def test_a_job_that_fits_no_allocation_is_refused_by_name(allocations, fits, too_large, named):
    obstacle = allocations("walltime=10").obstacle
    assert obstacle(Job(["true"], **fits)) is None
    assert named in obstacle(Job(["true"], **too_large))


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("partition=short", "one of .*queue"),
        ("processes=4", "processes"),
        ("queue", "needs a value"),
        ("cores=many", "many"),
        ("cores=0", "needs a size"),
        ("memory=lots", "lots"),
    ],
)
def test_a_bad_setting_is_refused_by_name(allocations, setting, named):
    with pytest.raises(InputError, match=named):
        allocations(setting)


@pytest.mark.parametrize("system", BATCH_SYSTEMS)
def test_settings_go_over_dasks_configuration_and_into_the_script(allocations, system):
    configured = {"queue": "usual", "job-script-prologue": ["first"], "name": "kept"}
    dask.config.set(configured, config=dask.config.get(f"jobqueue.{system}"))
    made = allocations("queue=007", "job_script_prologue=a=b", system=system)
    script = made._sample.job_script()
    assert " 007\n" in script and " kept\n" in script and "usual" not in script
    assert "\nfirst\na=b\nexec " in script and "--nthreads 4 " in script


def test_the_options_of_allocations_are_not_ignored_elsewhere():
    for given in ({"cluster_size": 2}, {"cluster_option": ["cores=1"]}):
        with pytest.raises(InputError, match="need --cluster slurm"):
            ClusterOptions(cluster="local", **given).check_cluster()
