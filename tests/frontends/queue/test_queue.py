"""`jobsup serve queue`, with its commands and its library."""

import json
import os
import shutil

import anyio
import pytest

import jobsup.queue as queues
from jobsup import Job, Limits, Verdict
from tests.frontends.queue.servers import server, submit, verdicts
from tests.support import PATIENCE, ROOT, jobsup, wait_until


def test_a_job_keeps_its_callers_directory_and_environment(state, tmp_path):
    with server(state):
        script = 'pwd; printf "$MINE" >&2; exit 3'
        env = os.environb | {b"MINE": b"\xff"}
        submitted = jobsup("submit", "--cpu", "5", "--", "sh", "-c", script, cwd=tmp_path, env=env)
        assert submitted.stdout == b"1\n"
        waited = jobsup("wait", "1")
        assert (waited.returncode, waited.stdout) == (1, b"1 failed\n")
        logs = jobsup("logs", state, "1")
        assert (logs.stdout, logs.stderr) == (os.fsencode(tmp_path) + b"\n", b"\xff")
        assert (
            jobsup("results", state, "--format", "json").stdout
            == jobsup("wait", "--json", "1").stdout
        )


def test_a_plain_wait_reports_each_job_once(state):
    with server(state) as process:
        verdicts(process, submit(process, "false"))
        submit(process, "sleep", "0.3")
        first = jobsup("wait")
        submit(process, "true")
        second = jobsup("wait")
    assert (first.returncode, first.stdout) == (1, b"1 failed\n2 ok\n")
    assert (second.returncode, second.stdout) == (0, b"3 ok\n")


def test_dependencies_priorities_and_cancelling(state, tmp_path):
    def note(name, **settings):
        return submit(process, "sh", "-c", f"printf {name} >> {tmp_path}/order", **settings)

    with server(state) as process:
        blocker = submit(process, "sleep", "99")
        low, high = note("l"), note("h", priority=5)
        then = note("t", after=[low, high], priority=9)
        skipped = note("s", after=[blocker])
        also_skipped = note("s", after=[skipped, low])
        withdrawn = note("w", after=[low])
        for id in (withdrawn, blocker):
            assert jobsup("cancel", id).returncode == 0
        assert verdicts(process, blocker, then, skipped, also_skipped, withdrawn) == [
            *("cancelled", "ok", "skipped", "skipped", "cancelled")
        ]
        assert verdicts(process, note("s", after=[blocker])) == ["skipped"]
    assert (tmp_path / "order").read_text() == "hlt"


@pytest.mark.parametrize(("ending", "verdict"), [("kill", "lost"), ("terminate", "cancelled")])
def test_acknowledged_jobs_survive_the_server(state, marker, ending, verdict):
    with server(state) as process:
        done = submit(process, "true")
        verdicts(process, done)
        running = submit(process, "sleep", marker)
        wait_until(marker.sleepers)
        dependant = submit(process, "true", after=[running])
        queued = [submit(process, "true", after=[done]) for _ in range(5)]
        getattr(process, ending)()
        process.wait(PATIENCE)
    wait_until(lambda: not marker.processes())
    with server(state) as process:
        assert verdicts(process, done, running, dependant) == ["ok", verdict, "skipped"]
        assert verdicts(process, *queued) == ["ok"] * 5
        assert int(submit(process, "true")) == int(queued[-1]) + 1


@pytest.mark.parametrize("backend", ["trio", "asyncio"])
def test_the_library_works_under(state, backend):
    async def use():
        queue = await queues.connect()
        slow = await queue.submit(Job(["sleep", "99"], limits=Limits(wall=0.2)))
        echo = await queue.submit(Job(["echo", "hello"]))
        with pytest.raises(ValueError, match="no job 99"):
            await queue.submit(Job(["true"]), after=["99"])
        return await queue.wait(slow), await queue.wait(echo)

    with server(state):
        slow, echo = anyio.run(use, backend=backend)
    assert (slow.verdict, echo.stdout) == (Verdict.WALL_LIMIT, b"hello\n")


def test_mistakes_are_named(state):
    alone = jobsup("submit", "true")
    assert (alone.returncode, b"jobsup serve queue" in alone.stderr) == (2, True)
    with server(state):
        assert b"no job 7" in jobsup("wait", "7").stderr
        assert b"not a job's id" in jobsup("wait", "seven").stderr
        second = jobsup("serve", "queue", "--state", state)
        assert (second.returncode, b"another jobsup" in second.stderr) == (2, True)


def test_a_batch_run_is_not_taken_for_a_queue(state):
    jobsup("run", "--out", state, "--", "true")
    assert b"holds a batch run" in jobsup("serve", "queue", "--state", state).stderr


def test_state_of_format_1_opens_whole(state):
    shutil.copytree(ROOT / "tests/fixtures/queue-v1", state)
    state.chmod(0o700)
    with server(state) as process:
        assert verdicts(process, "1", "2", "3", "4") == ["ok", "lost", "skipped", "ok"]
        outputs = [anyio.run(process.queue.wait, id).stdout for id in "14"]
        assert outputs == [b"finished\n", "/ café\n".encode()]
        assert submit(process, "true") == "5"
        assert json.loads(jobsup("wait", "--json", "2").stdout)["argv"] == ["sleep", "99"]
