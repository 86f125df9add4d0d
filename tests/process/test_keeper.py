"""What a job starts with, and what happens when its keeper does not survive."""

import os
import resource
import signal
import socket
from types import SimpleNamespace

import psutil
import pytest

import jobsup
from jobsup import Job, Limits, Verdict
from jobsup.core.supervisor import core_of
from jobsup.process.interface import Setup
from jobsup.process.posix.keeper import spawn
from tests.support import eventually

BOTH_WAYS = pytest.mark.parametrize(
    "limits", [Limits(), Limits(address_space=30 << 20)], ids=["spawned", "forked"]
)


async def keeper_of_next_job(supervisor):
    return psutil.Process(int((await supervisor.run(Job(["sh", "-c", "echo $PPID"]))).stdout))


@BOTH_WAYS
async def test_a_job_has_default_signals_and_no_stray_descriptors(supervisor, limits):
    status = await supervisor.run(Job(["grep", "^Sig[BI]", "/proc/self/status"], limits=limits))
    blocked, ignored = (int(word, 16) for word in status.stdout.split()[1::2])
    # glibc's posix_spawn leaves its two internal signals ignored. No program can use them.
    assert (blocked, ignored & ~(3 << 31)) == (0, 0)
    listing = await supervisor.run(Job(["sh", "-c", "ls /proc/$$/fd; :"], limits=limits))
    assert listing.stdout.split() == [b"0", b"1", b"2"]


@BOTH_WAYS
async def test_cwd_environment_and_stdin_apply_to_one_job_only(supervisor, tmp_path, limits):
    (tmp_path / "input").write_bytes(b"\xff\n")
    (tmp_path / "tool").write_text('pwd; echo "$ONLY:$HOME:$1"; /bin/cat\n')
    (tmp_path / "tool").chmod(0o755)
    env = {"PATH": str(tmp_path), "ONLY": "é"}
    job = Job(["tool", "$(x)"], cwd=tmp_path, env=env, stdin="input", limits=limits)
    assert (await supervisor.run(job)).stdout == f"{tmp_path}\né::$(x)\n".encode() + b"\xff\n"
    after = await supervisor.run(Job(["sh", "-c", 'pwd -P; echo "$ONLY"; cat']))
    assert after.stdout == os.getcwdb() + b"\n\n"


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (Job(["no-such-program"]), "cannot run no-such-program: No such file"),
        (Job(["/dev/null"]), "Permission denied"),
        (Job([""]), "cannot run"),
        (Job(["echo", "a\0b"]), "null"),
        (Job(["echo", "x" * 3_000_000]), "too long"),
        (Job(["true"], cwd="/no/such/dir"), "cannot enter /no/such/dir"),
        (Job(["true"], stdin="/no/such/file"), "cannot read /no/such/file"),
        (Job(["true"], env={"A=B": "c"}), "environment"),
        (Job(["echo", 5]), "int"),
    ],
    ids=range(9),
)
async def test_a_job_that_cannot_start_says_why(supervisor, job, cause):
    result = await supervisor.run(job)
    assert result.verdict is Verdict.START_FAILED
    assert cause in result.detail
    assert (await supervisor.run(Job(["true"]))).ok


async def test_passed_descriptors_arrive_under_their_numbers(supervisor):
    pairs = {number: socket.socketpair() for number in (9, 3, 4, 5, 6, 7)}
    setup = Setup(fds={number: theirs.fileno() for number, (_, theirs) in pairs.items()})
    job = Job(["sh", "-c", "for n in 3 4 5 6 7 9; do echo $n >&$n; done"])
    async with core_of(supervisor).client("test").open_process(job, setup=setup) as process:
        assert supervisor.statistics().running == 0
        assert (await process).ok
    for number, (ours, theirs) in pairs.items():
        theirs.close()
        with ours:
            assert (ours.recv(9), ours.recv(9)) == (b"%d\n" % number, b"")


async def test_a_job_that_signals_its_group_spares_the_keeper(supervisor):
    result = await supervisor.run(Job(["sh", "-c", "kill -9 0"]))
    assert (result.verdict, result.signal, result.exit_code) == (Verdict.SIGNALLED, 9, None)


async def test_a_dead_keeper_costs_one_job_and_leaves_nothing(supervisor, marker):
    bystander = await supervisor.submit(Job(["sleep", "99"]))
    doomed = await supervisor.submit(Job(["sh", "-c", f"(setsid sleep {marker} &); sleep 99"]))
    [orphan] = await eventually(marker.sleepers)
    await eventually(lambda: orphan.parent().name() != "sh")
    orphan.parent().kill()
    assert (await doomed).verdict is Verdict.LOST
    assert not marker.processes()
    assert bystander.result is None
    assert (await supervisor.run(Job(["true"]))).ok


async def test_a_keeper_that_dies_idle_costs_no_job(supervisor):
    keeper = await keeper_of_next_job(supervisor)
    warden = keeper.parent()
    held = warden.num_fds()
    keeper.kill()
    await eventually(lambda: warden.num_fds() < held)
    assert (await supervisor.run(Job(["true"]))).ok


async def test_losing_the_warden_and_the_keeper_still_kills_the_job(supervisor, marker):
    keeper = await keeper_of_next_job(supervisor)
    handle = await supervisor.submit(Job(["sleep", str(marker)]))
    await eventually(marker.sleepers)
    warden = keeper.parent()
    warden.kill()
    await eventually(lambda: warden.status() == psutil.STATUS_ZOMBIE)
    keeper.kill()
    assert (await handle).verdict is Verdict.LOST
    await eventually(lambda: not marker.processes())
    assert (await supervisor.run(Job(["true"]))).ok


async def test_a_job_cannot_escape_its_limit_by_stopping_the_keeper(supervisor):
    job = Job(["sh", "-c", "kill -STOP $PPID; sleep 99"], limits=Limits(wall=0.3))
    assert (await supervisor.run(job)).verdict is Verdict.WALL_LIMIT


async def test_keepers_outlast_a_sigterm_meant_for_the_whole_service(supervisor):
    keeper = await keeper_of_next_job(supervisor)
    for process in (keeper, keeper.parent()):
        process.send_signal(signal.SIGTERM)
    assert await keeper_of_next_job(supervisor) == keeper


async def test_the_environment_is_that_of_the_supervisors_opening(monkeypatch):
    monkeypatch.setenv("WHEN", "opening")
    async with jobsup.open_supervisor() as supervisor:
        monkeypatch.setenv("WHEN", "later")
        assert (await supervisor.run(Job(["printenv", "WHEN"]))).stdout == b"opening\n"


async def test_a_job_waits_while_the_warden_has_no_room_for_another_keeper(supervisor, caplog):
    warden = (await keeper_of_next_job(supervisor)).parent()
    warden.rlimit(psutil.RLIMIT_NOFILE, (warden.num_fds(), 1000))
    first, second = [await supervisor.submit(Job(argv)) for argv in (["sleep", "99"], ["true"])]
    await eventually(lambda: "fewer jobs" in caplog.text or second.result)
    first.cancel()
    assert (await second).ok


def test_only_macos_may_refuse_a_memory_rlimit(monkeypatch):
    def refuse(*_):
        raise ValueError("current limit exceeds maximum limit")

    monkeypatch.setattr(resource, "setrlimit", refuse)
    with pytest.raises(ValueError):
        spawn._set_limit(resource.RLIMIT_AS, 1 << 30)
    monkeypatch.setattr(spawn, "sys", SimpleNamespace(platform="darwin"))
    spawn._set_limit(resource.RLIMIT_AS, 1 << 30)
    with pytest.raises(ValueError):
        spawn._set_limit(resource.RLIMIT_CPU, 1)
