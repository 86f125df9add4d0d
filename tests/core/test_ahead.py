"""Short jobs are sent ahead to their keeper, and nobody can tell but by the speed."""

import psutil
import pytest
import trio

from jobsup import Job, Limits, Verdict
from jobsup.core import ahead
from jobsup.core.supervisor import core_of
from tests.support import eventually, started

TRUE = Job(["true"])


@pytest.fixture(autouse=True)
def every_job_counts_as_short(monkeypatch):
    """Also on a busy machine. And a job keeps those behind it for long enough to be seen."""
    monkeypatch.setattr(ahead, "_SHORT_SECONDS", 99)
    monkeypatch.setattr(ahead, "_PATIENCE_SECONDS", 99)


def note(log, text):
    return Job(["sh", "-c", f"echo {text} >> {log}; echo {text}"])


@pytest.fixture
def blocked(supervisor, marker, tmp_path):
    """At -j 1: a job that sleeps, with 30 that write to a log queued or sent ahead behind it."""

    async def block():
        supervisor.parallel, supervisor.paused = 1, True
        for _ in range(20):
            await supervisor.submit(TRUE)
        sleeper = await supervisor.submit(Job(["sleep", str(marker)]))
        behind = [await supervisor.submit(note(tmp_path / "log", n)) for n in range(30)]
        supervisor.paused = False
        sent = core_of(supervisor)._scheduler.queue.sent
        await eventually(lambda: started(sleeper) and behind[0]._accepted in sent)
        await eventually(marker.sleepers)
        assert supervisor.statistics().queued == 30
        return sleeper, behind

    return block


def logged(tmp_path):
    return (tmp_path / "log").read_text().split()


async def test_each_job_gets_its_own_result_in_order(supervisor, tmp_path):
    supervisor.parallel = 1
    odd = {50: Job(["absent"]), 70: Job(["yes"], limits=Limits(output=2)), 90: Job(["false"])}
    jobs = [odd.get(n) or note(tmp_path / "log", n) for n in range(120)]
    results = [await handle for handle in [await supervisor.submit(job) for job in jobs]]
    assert [results[n].verdict for n in odd] == ["start-failed", "output-limit", "failed"]
    plain = [n for n in range(120) if n not in odd]
    assert [int(results[n].stdout) for n in plain] == plain == [*map(int, logged(tmp_path))]


async def test_a_cancelled_job_never_runs(blocked, tmp_path):
    sleeper, behind = await blocked()
    behind[1].cancel()
    assert behind[1].result.verdict is Verdict.CANCELLED
    sleeper.cancel()
    await behind[-1]
    assert logged(tmp_path) == [str(n) for n in range(30) if n != 1]


async def test_a_pause_holds_them_back(supervisor, blocked, tmp_path):
    sleeper, _ = await blocked()
    supervisor.paused = True
    sleeper.cancel()
    await sleeper
    assert (supervisor.statistics().running, supervisor.statistics().queued) == (0, 30)
    assert not (tmp_path / "log").exists()


@pytest.mark.parametrize("by", ["another client", "priority"])
async def test_they_can_be_overtaken_by(supervisor, blocked, tmp_path, by):
    sleeper, behind = await blocked()
    job = note(tmp_path / "log", "urgent")
    if by == "priority":
        await supervisor.submit(Job(job.argv, priority=1))
    else:
        await core_of(supervisor).client("other").submit(job)
    sleeper.cancel()
    await behind[-1]
    assert logged(tmp_path).index("urgent") <= 1


async def test_a_dead_keeper_still_costs_one_job(blocked, marker, tmp_path):
    sleeper, behind = await blocked()
    psutil.Process(marker.sleepers()[0].ppid()).kill()
    assert (await sleeper).verdict is Verdict.LOST
    await behind[-1]
    assert logged(tmp_path) == [*map(str, range(30))]


async def test_a_long_job_gives_back_those_behind_it(supervisor, monkeypatch):
    monkeypatch.setattr(ahead, "_PATIENCE_SECONDS", 0.02)
    supervisor.paused = True
    jobs = [TRUE] * 60 + [Job(["sleep", "99"])] + [TRUE] * 60
    handles = [await supervisor.submit(job) for job in jobs]
    supervisor.paused = False
    with trio.fail_after(60):
        assert all([(await handle).ok for handle in handles[61:]])
    assert handles[60].result is None


async def test_cancelling_at_any_moment_gives_a_true_verdict(supervisor, tmp_path):
    handles = [await supervisor.submit(note(tmp_path / "log", n)) for n in range(400)]
    for n in range(20, 380, 20):
        await handles[n]
        for handle in handles[n + 2 : n + 8]:
            handle.cancel()
    results = [await handle for handle in handles]
    ran = [*map(int, logged(tmp_path))]
    assert len(ran) == len(set(ran))
    for n, result in enumerate(results):
        assert result.ok or (result.verdict is Verdict.CANCELLED and 2 <= n % 20 < 8)
        if result.ok or not result.wall_seconds:
            assert (n in ran) == result.ok
