"""Starting the queue, watching it, and running its jobs again."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import psutil
import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st

from jobsup.cli.options import Fields, build_command
from jobsup.cli.quick import read_plainly
from jobsup.cli.submit import SETTINGS, with_stated
from jobsup.control import blocking
from jobsup.errors import InputError, JobsupError
from jobsup.frontends.queue import submission
from jobsup.frontends.queue.submission import Submission
from jobsup.process.sandbox import sandbox_obstacle
from tests.frontends.queue.servers import ask, gated, parts, server, states, submit, verdicts
from tests.support import JOBSUP, PATIENCE, ROOT, background, jobsup, missing, wait_until

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def submit_line(*arguments):
    return submission.submit(read_plainly(Submission, [*map(str, arguments)]))


def test_submitters_that_race_start_one_queue_whose_results_outlast_it(tmp_path):
    argv = [*JOBSUP, "submit", "--start", "--shell", "echo a && echo b >&2"]
    try:
        with background(argv, **PIPES) as one, background(argv, **PIPES) as other:
            # They end, so the server holds neither pipe.
            ids, notices = zip(one.communicate(), other.communicate(), strict=True)
        assert sorted(ids) == [b"1\n", b"2\n"]
        assert b"".join(notices).count(b"started the queue") == 1
        assert jobsup("wait").returncode == 0
        assert jobsup("results").stdout.endswith(b"2 jobs: 2 ok\n")
    finally:
        for identity in blocking.running("submit").values():
            psutil.Process(identity["pid"]).terminate()
    wait_until(lambda: not blocking.running())
    logs = jobsup("logs", "2")
    assert (logs.stdout, logs.stderr) == (b"a\n", b"b\n")
    assert jobsup("report", "-o", tmp_path / "page.html").returncode == 0


def test_a_queue_that_cannot_start_says_why():
    (default := Path(os.environ["XDG_STATE_HOME"], "jobsup/queue")).mkdir(0o700, parents=True)
    (default / "results.sqlite").touch()
    done = jobsup("submit", "--start", "true")
    assert (done.returncode, done.stdout) == (3, b"")
    assert b"did not start" in done.stderr and b"is damaged" in done.stderr


def test_list_shows_each_state_and_cancel_takes_several_ids_at_once(state, tmp_path):
    with server(state) as process:
        verdicts(process, submit(process, "false", "a b\x1b"))
        running = submit(process, "sleep", 99)
        queued = submit(process, "touch", tmp_path / "ran")
        waiting = submit(process, "true", after=[queued])
        jobs = [*map(json.loads, jobsup("list", "--json").stdout.splitlines())]
        assert [(job["id"], job["state"], job["verdict"]) for job in jobs] == [
            ("1", "done", "failed"),
            ("2", "running", None),
            ("3", "queued", None),
            ("4", "waiting", None),
        ]
        assert (jobs[1]["argv"], jobs[1]["command"]) == (["sleep", "99"], "sleep 99")
        table = jobsup("list").stdout.splitlines()
        cells = table[1].split(None, 6)
        assert cells[:3] + cells[6:] == [b"1", b"done", b"failed", rb"false 'a b\x1b'"]
        cancel = jobsup("cancel", running, queued, "77", waiting)
        assert (cancel.returncode, b'no job "77"' in cancel.stderr) == (2, True)
        process.kill()
    with server(state) as process:
        assert verdicts(process, running, queued, waiting) == ["cancelled"] * 3
    assert not (tmp_path / "ran").exists()


def test_logs_shows_a_running_job_and_follows_it_through_a_retry(state, tmp_path):
    script = "echo begun; until test -e go; do sleep 0.02; done; echo why >&2; ! mkdir once 2>&-"
    with server(state):
        id = submit_line("--retries=1", "--shell", f"cd {tmp_path}; {script}")
        with background([*JOBSUP, "logs", "-f", id], **PIPES) as follower:
            assert follower.stdout.readline() == b"begun\n"
            assert jobsup("logs", state, id).stdout == b"begun\n"
            (tmp_path / "go").touch()
            assert (follower.stdout.read(), follower.stderr.read()) == (b"begun\n", b"why\nwhy\n")
            assert follower.wait(PATIENCE) == 0
        [part] = parts("watch", ids=[id])
        assert (part["record"]["verdict"], part["record"]["attempts"]) == ("ok", 2)


def test_wait_prints_as_jobs_end_and_forgets_no_failure_when_it_or_the_server_dies(state, tmp_path):
    with server(state, slots=2) as process:
        slow = submit(process, *gated(tmp_path / "go"))
        submit(process, "false")
        with background([*JOBSUP, "wait"], **PIPES) as interrupted:
            assert interrupted.stdout.readline() == b"2 failed\n"
        (tmp_path / "go").touch()
        verdicts(process, slow)
        with open("/dev/full", "wb") as full:
            assert subprocess.run([*JOBSUP, "wait"], stdout=full).returncode == 3
        process.kill()
    with server(state):
        waited = jobsup("wait")
        assert (waited.returncode, waited.stdout) == (1, b"1 ok\n2 failed\n")
    with server(state):
        assert parts("watch", ids=[]) == []


def test_a_restart_replaces_the_result_even_across_a_crash(state, tmp_path):
    with server(state) as process:
        first = submit(
            process,
            "sh",
            "-c",
            "echo $WORD; mkdir once",
            cwd=tmp_path,
            env=os.environ | {"WORD": "mine"},
        )
        second = submit(process, "true", after=[first])
        assert verdicts(process, first, second) == ["ok", "ok"]
        ask("reported", ids=[first, second], restarts=[0, 0])
        ask("pause")
        assert jobsup("restart", second, first).stdout == b"2\n1\n"
        assert states() == {first: "queued", second: "waiting"}
        with pytest.raises(InputError, match="has not ended"):
            ask("restart", ids=[first])
        process.kill()
    with server(state) as process:
        verdicts(process, first, second)
        # A wait that saw the first results does not speak for the second.
        ask("reported", ids=[first, second], restarts=[0, 0])
        assert [part["record"]["verdict"] for part in parts("watch", ids=[])] == [
            "failed",
            "skipped",
        ]
    assert [path.read_text() for path in state.glob("output/*/*.stdout")] == ["mine\n"]


def test_clean_keeps_what_an_unfinished_job_comes_after_and_reuses_no_id(state):
    with server(state) as process:
        needed, failed = submit(process, "true"), submit(process, "sh", "-c", "echo a; false")
        verdicts(process, needed, failed)
        ask("pause")
        last = submit(process, "true", after=[needed])
        with pytest.raises(InputError, match=f"job {last} comes after job {needed}"):
            ask("restart", ids=[failed, needed])
        assert jobsup("clean").stdout == b"removed 1 job: 1 failed\n"
        assert states() == {needed: "ok", last: "queued"}
        assert not list(state.glob("output/*/*"))
    with server(state) as process:
        assert verdicts(process, last) == ["ok"]
        assert ask("clean")["count"] == 2
        with pytest.raises(InputError, match="`jobsup clean` has removed it"):
            submit(process, "true", after=[failed])
    with server(state) as process:
        assert (states(), submit(process, "true")) == ({}, "4")


def test_a_job_has_the_options_of_a_batch_job(state, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with server(state, slots=4) as process:
        trap = "trap 'touch warned; exit' TERM; touch ready; sleep 99 & wait"
        graceful = submit_line("--grace=60", "--shell", trap)
        wait_until(Path("ready").exists)
        ask("cancel", ids=[graceful])
        assert Path("warned").exists()
        ids = [
            submit_line("--ok-exit", "10,20", "--output-limit=none", "--shell", "exit", 20),
            submit_line("--shell-program", "bash", "--", "[[ a == a ]]"),
        ]
        assert verdicts(process, *ids) == ["ok", "ok"]
        submit_line("--shell", "false &> log")
        assert "--shell-program bash" in capsys.readouterr().err
        for words, advice in [("a && b", "add --shell"), ("ls -l", "add --shell"), ("", "nothing")]:
            with pytest.raises(InputError, match=advice):
                submit_line(words)
        if obstacle := sandbox_obstacle():
            missing(obstacle)
        Path("out").mkdir()
        confined = ["--sandbox", "--sandbox-write=out", "--shell"]
        ids = [submit_line(*confined, f"echo > {path}") for path in ("$TMPDIR/a", "out/a", "a")]
        assert verdicts(process, *ids) == ["ok", "ok", "failed"]
        with pytest.raises(InputError, match="does not exist"):
            submit_line("--sandbox", "--sandbox-read=absent", "true")


def test_no_id_is_given_once_the_journal_is_gone(state):
    with server(state) as process:
        (state / "queue.sqlite").unlink()
        with pytest.raises(JobsupError, match="has been removed"):
            submit(process, "true")


def test_a_journal_of_format_2_opens_whole(state):
    shutil.copytree(ROOT / "tests/fixtures/queue-journal-v2", state)
    state.chmod(0o700)
    with server(state):
        records = sorted((part["record"] for part in parts("watch", ids=[])), key=lambda r: r["id"])
    assert [(each["verdict"], each["attempts"]) for each in records] == [
        ("lost", 1),
        ("failed", 3),
        ("skipped", 0),
        ("ok", 1),
    ]


def test_commands_that_only_talk_to_a_server_load_neither_trio_nor_rich(state):
    program = (
        "import sys\n"
        "from jobsup.cli.main import main\n"
        "for line in sys.argv[1:]:\n"
        "    sys.argv = ['jobsup', *line.split()]\n"
        "    try:\n"
        "        main()\n"
        "    except SystemExit as end:\n"
        "        assert not end.code, line\n"
        "    print(*{'anyio', 'rich', 'trio', 'typer'} & set(sys.modules), file=sys.stderr)\n"
    )
    lines = ["submit --start --cpu 5 true", "wait", "list", "status --json", "logs 1", "pause"]
    lines += ["restart 1", "cancel 1", "resume", "parallel 50%", "clean"]
    with server(state):
        done = subprocess.run([sys.executable, "-c", program, *lines], **PIPES)
    assert done.stderr.decode().splitlines() == ["", *["typer"] * (len(lines) - 1)]


def typer_reading():
    def command(context: typer.Context, submission: Annotated[Submission, Fields()]):
        return with_stated(submission, context)

    built = build_command("submit", command, SETTINGS)
    return lambda words: built.main(words, standalone_mode=False)


WORDS = [
    *("--cpu", "--output-limit", "--retries", "--priority", "--after", "--control", "--ok-exit"),
    *("--shell", "--sandbox", "--start", "--shell=1", "--wall=2m", "--after=", "--retries=-1"),
    *("--", "-", "-x", "", "5", "-3", "none", "1M", "10,20", "true", "--output-limit=none"),
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(WORDS), max_size=6), st.just(typer_reading()))
def test_the_quick_reading_of_a_command_line_is_typers(words, by_typer):
    def plain(read):
        return {name: list(v) if isinstance(v, tuple) else v for name, v in vars(read).items()}

    if (quick := read_plainly(Submission, words)) is not None:
        assert plain(quick) == plain(by_typer(words))
