"""When jobs get cgroups, what those ensure, and that none is left."""

import ctypes
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest
import trio

from jobsup import Job, Limits, Verdict, open_supervisor
from jobsup.process.host import usable_memory
from jobsup.process.posix.keeper import procfs
from jobsup.store.reader import read_store
from tests.kernel.forks import Fork, jobsup
from tests.kernel.inside.cgroups import TOP, USER, below, entering, is_as_found, results, running
from tests.support import JOBSUP, ROOT, background, eventually, require, wait_until
from tests.trouble.support import PYTHON

MB = 1 << 20
TRUE = Job(["true"])
CLONE_NEWNS, CLONE_NEWCGROUP = 0x20000, 0x2000000


@pytest.fixture
def delegated(new_cgroup):
    folder = new_cgroup(owner=USER)
    yield folder
    wait_until(lambda: is_as_found(folder))


def test_this_kernel_lists_children():
    assert procfs.HAS_CHILDREN_FILES


def test_the_command_gives_each_job_a_cgroup_even_in_the_sandbox(delegated):
    arguments = ["--json", "--sandbox", "--memory=50M", "sh", "-c", "{}", ":::"]
    arguments += ["true", "exit 3", "tail /dev/zero", "true"]
    status, out, _ = Fork(entering(delegated), lambda: jobsup("run", "-j1", *arguments)).wait()
    records = [json.loads(line) for line in out.splitlines()]
    assert [each["verdict"] for each in records] == ["ok", "failed", "memory-limit", "ok"]
    assert {each["accounting"] for each in records} == {"cgroup"}
    assert status == 1
    assert is_as_found(delegated)


def test_verdicts_are_those_of_sampling(delegated):
    hoard = "sh -c 'tail /dev/zero' | cat; exit 0"
    jobs = {
        Verdict.OK: Job(["sh", "-c", "sleep 99 & :"], limits=Limits(linger=0, memory=1 << 80)),
        Verdict.START_FAILED: Job(["no-such-program"]),
        Verdict.SIGNALLED: Job(["sh", "-c", "kill -9 $$"]),
        Verdict.CPU_LIMIT: Job(["sh", "-c", "while :; do :; done"], limits=Limits(cpu=0.1)),
        Verdict.WALL_LIMIT: Job(["sleep", "99"], limits=Limits(wall=0.2)),
        Verdict.MEMORY_LIMIT: Job(["sh", "-c", hoard], limits=Limits(memory=20 * MB)),
    }
    for accounting in ("sample", "cgroup"):
        found = results(delegated, *jobs.values(), accounting=accounting)
        assert [each.verdict for each in found] == list(jobs)
        assert (found[0].accounting, found[0].leftovers) == (accounting, 1)


def test_a_limit_too_small_to_start_in_is_the_memory_limit(delegated):
    [result] = results(delegated, Job(["true"], limits=Limits(memory=8192)))
    assert result.verdict is Verdict.MEMORY_LIMIT


def test_auto_leaves_alone_what_was_not_delegated(new_cgroup):
    shared = new_cgroup(owner=USER)
    with background(["sleep", "999"]) as neighbour:
        (shared / "cgroup.procs").write_text(str(neighbour.pid))
        for cgroup, user in [
            (new_cgroup(), 0),
            (new_cgroup(), USER),
            (new_cgroup(new_cgroup(owner=USER), owner=USER), USER),
            (shared, USER),
        ]:
            assert results(cgroup, TRUE, user=user)[0].accounting == "sample"
            assert is_as_found(cgroup)
        asked = Fork(entering(shared), lambda: jobsup("run", "--accounting=cgroup", "true"))
        status, _, complaint = asked.wait()
    assert status == 3
    assert "not alone" in complaint and "Delegate=yes" in complaint


def test_root_uses_a_cgroup_that_is_marked_or_vouched_for(new_cgroup):
    cgroup = new_cgroup()
    assert results(cgroup, TRUE, user=0, accounting="cgroup")[0].accounting == "cgroup"
    os.setxattr(cgroup, "user.delegate", b"1")
    assert results(cgroup, TRUE, user=0)[0].accounting == "cgroup"
    assert is_as_found(cgroup)


@pytest.mark.parametrize(("access", "accounting"), [("rw", "cgroup"), ("ro", "sample")])
def test_a_container_has_its_cgroup_if_it_may_write_there(new_cgroup, access, accounting):
    def contain():
        assert ctypes.CDLL(None).unshare(CLONE_NEWNS | CLONE_NEWCGROUP) == 0
        script = f"umount {TOP} && mount -t cgroup2 none {TOP}"
        assert os.system(f"{script} && mount -o remount,bind,{access} {TOP}") == 0

    cgroup = new_cgroup()
    [result], _, _ = Fork(entering(cgroup, 0), contain, running([TRUE])).wait()
    assert result.accounting == accounting
    assert is_as_found(cgroup)


def beside_systemd(new_cgroup, action):
    """Call `action` as a plain user whose own systemd runs. Returns its cgroup, and the outcome."""
    require("systemd-run", "dbus-daemon")
    Path("/run/systemd/system").mkdir(parents=True, exist_ok=True)
    manager = new_cgroup(new_cgroup(), f"user@{USER}.service", USER)

    def act():
        os.environ["DBUS_SESSION_BUS_ADDRESS"] = f"unix:path={os.getcwd()}/bus"
        with background(["/lib/systemd/systemd", "--user", "--unit=dbus.socket"]) as systemd:
            wait_until(Path("bus").exists)
            outcome = action()
            systemd.kill()
        return outcome

    def leave_it_to_systemd():
        # It can enable controllers only once it has no company there.
        (manager / "init.scope").mkdir()
        (manager / "init.scope/cgroup.procs").write_text("0")

    outcome, _, _ = Fork(entering(manager), leave_it_to_systemd, act).wait()
    (manager / "cgroup.kill").write_text("1")
    return manager, outcome


def test_a_users_own_systemd_is_asked_whether_it_delegates(new_cgroup):
    ask = "from jobsup.process.posix.delegation import *; print(take_cgroup(Accounting.AUTO))"

    def start_scopes():
        scope = ["systemd-run", "--user", "--scope", "-q", "-p"]
        return [
            subprocess.check_output([*scope, f"Delegate={word}", sys.executable, "-c", ask])
            for word in ("yes", "no")
        ]

    manager, (taken, refused) = beside_systemd(new_cgroup, start_scopes)
    assert taken.startswith(bytes(manager)) and taken.endswith(b".scope\n")
    assert refused == b"None\n"


@pytest.mark.parametrize("delegate", ["yes", "no"])
def test_a_unit_outlasts_an_oom_kill_and_systemctl_stop_stores_no_false_result(
    new_cgroup, delegate
):
    [policy] = re.findall(r"(?m)^OOMPolicy=.*", (ROOT / "docs/saturnd.md").read_text())
    jobs = ["echo 1000 >/proc/self/oom_score_adj; exec tail /dev/zero"]
    jobs += ['trap "exit 0" TERM; touch begun; sleep 999 & wait']

    def stop_a_unit():
        unit = ["systemd-run", "--user", "-q", "--unit=batch", "--same-dir", "-p", policy]
        unit += ["-p", f"Delegate={delegate}", "-p", "MemoryMax=200M", "-p", "TimeoutStopSec=300"]
        batch = [*JOBSUP, "run", "-j1", "--out=run", "sh", "-c", "{}", ":::", *jobs]
        subprocess.run([*unit, *batch], check=True)
        wait_until(Path("begun").exists, 300)
        subprocess.run(["systemctl", "--user", "stop", "batch"], check=True)
        with read_store(Path("run")) as store:
            return [(each.verdict, each.detail, each.accounting) for each in store.records()]

    _, (hoarder, stopped) = beside_systemd(new_cgroup, stop_a_unit)
    assert hoarder[0] == "lost" and "OOM killer" in hoarder[1]
    assert stopped[0] in ("cancelled", "lost")
    assert stopped[2] == ("cgroup" if delegate == "yes" else "sample")


@pytest.mark.parametrize(("company", "accounting"), [(".control", "cgroup"), ("other", "sample")])
def test_a_subgroup_of_a_delegated_unit_serves(new_cgroup, company, accounting):
    """As systemd lays it out for DelegateSubgroup=, which the guest's is too old for."""
    unit = new_cgroup(name=f"with-{accounting}.service", owner=USER)
    os.setxattr(unit, "user.delegate", b"1")
    for name in ("main", company):
        new_cgroup(unit, name, USER)
    (unit / "cgroup.subtree_control").write_text("-memory")
    assert results(unit / "main", TRUE)[0].accounting == accounting
    assert is_as_found(unit / "main")


def test_a_process_that_has_become_another_user_is_killed_too(delegated, marker):
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        os.chmod(become := shutil.copy(require("setpriv"), folder), 0o4755)
        script = f"{become} --reuid=0 sh -c 'id -u; exec sleep {marker}' & wait"
        [result] = results(delegated, Job(["sh", "-c", script], limits=Limits(wall=1)))
    assert (result.verdict, result.stdout) == (Verdict.WALL_LIMIT, b"0\n")
    assert not marker.processes()


def test_cgroups_that_a_job_makes_go_with_it(delegated):
    script = f"cd {TOP}$(cut -d: -f3 /proc/self/cgroup) && mkdir -p a/b && echo 0 >a/cgroup.procs"
    first, second = results(delegated, *[Job(["sh", "-c", f"{script}; ls -d ../job-*/*/"])] * 2)
    assert first.ok and second.ok and not second.stderr


def test_a_job_that_cannot_have_its_cgroup_is_lost(delegated):
    script = f"chmod 555 {delegated}"
    _, result = results(delegated, Job(["sh", "-c", script]), TRUE)
    assert result.verdict is Verdict.LOST and "cgroup" in result.detail
    for name in below(delegated):
        (delegated / name).rmdir()


def test_no_cgroup_outlasts_a_killed_supervisor(delegated, marker):
    fork = Fork(entering(delegated), running([Job(["sleep", str(marker)])]))
    wait_until(marker.sleepers)
    assert len(below(delegated)) == 2
    os.kill(fork.pid, signal.SIGKILL)
    fork.wait()
    wait_until(lambda: is_as_found(delegated))
    assert not marker.processes()


@pytest.mark.parametrize("warden_too", [False, True])
def test_no_process_or_cgroup_outlasts_a_killed_keeper(delegated, marker, warden_too):
    async def kill_the_keeper():
        async with open_supervisor(1, accounting="auto") as supervisor:
            script = f"(setsid sleep {marker} &); sleep 99"
            handle = await supervisor.submit(Job(["sh", "-c", script]))
            [orphan] = await eventually(marker.sleepers)
            await eventually(lambda: orphan.parent().name() != "sh")
            keeper = orphan.parent()
            if warden_too:
                (warden := keeper.parent()).kill()
                await eventually(lambda: warden.status() == psutil.STATUS_ZOMBIE)
            keeper.kill()
            return (await handle).verdict, below(delegated), len(marker.processes())

    found = Fork(entering(delegated), lambda: trio.run(kill_the_keeper)).wait()[0]
    assert found == (Verdict.LOST, ["jobsup"], 0)


@pytest.mark.parametrize("accounting", ["sample", "cgroup"])
def test_a_job_that_the_oom_killer_ends_is_lost_and_says_so(delegated, accounting):
    (delegated / "memory.max").write_text(str(120 * MB))
    hoard = "echo 1000 >/proc/self/oom_score_adj; tail /dev/zero; exit $?"
    jobs = [Job(["sh", "-c", hoard]), Job(["sh", "-c", "kill -9 $$"]), Job([*PYTHON, ""])]
    victim, suicide, after = results(delegated, *jobs, accounting=accounting)
    assert victim.verdict is Verdict.LOST and "OOM killer" in victim.detail
    assert (suicide.verdict, after.verdict) == (Verdict.SIGNALLED, Verdict.OK)


def test_memory_high_counts_as_the_machines_memory(new_cgroup):
    (above := new_cgroup()).joinpath("memory.high").write_text(str(300 * MB))
    assert Fork(entering(new_cgroup(above)), usable_memory).wait()[0] == 300 * MB


def test_the_doctor_names_the_accounting_and_what_the_sandbox_lacks(delegated):
    status, out, _ = Fork(entering(delegated), lambda: jobsup("doctor", "--json")).wait()
    findings = {each["name"]: each for each in map(json.loads, out.splitlines())}
    assert status == 0, findings
    assert findings["exact accounting"]["detail"] == "cgroup"
    assert findings["sandbox"]["ok"] and "ABI 2" in findings["sandbox"]["detail"]
    assert "signal" in findings["sandbox"]["detail"]
