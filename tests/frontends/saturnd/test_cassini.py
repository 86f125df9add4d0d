import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import pytest

if sys.platform == "win32":
    pytest.skip("cassini needs FIFOs", allow_module_level=True)

from jobsup.frontends.saturnd import cassini as program
from jobsup.frontends.saturnd import client, wire
from jobsup.frontends.saturnd.arguments import parse_arguments
from jobsup.frontends.saturnd.cassini import as_json, as_text
from tests.frontends.saturnd.daemons import create, daemon_process
from tests.support import PATIENCE, ROOT, background, jobsup

CASES = ROOT.parent / "shared" / "protocols" / "saturnd" / "cases"
CASSINI = Path(sys.executable).with_name("cassini")


def cassini(pipes, *arguments):
    return subprocess.run(
        [CASSINI, "-p", pipes, *arguments],
        capture_output=True,
        timeout=PATIENCE,
        env=os.environ | {"TZ": "Europe/Paris"},
    )


@pytest.fixture
def pipes(tmp_path):
    """The two FIFOs, with no daemon."""
    os.mkfifo(tmp_path / "saturnd-request-pipe")
    os.mkfifo(tmp_path / "saturnd-reply-pipe")
    return tmp_path


def play_daemon(pipes, reply, *arguments):
    """Run cassini against a canned reply. Returns what it sent, and how it ended."""
    request = os.open(pipes / "saturnd-request-pipe", os.O_RDONLY | os.O_NONBLOCK)
    answer = ["sh", "-c", 'exec cat "$0" > "$1"', reply, pipes / "saturnd-reply-pipe"]
    with open(request, "rb") as sent, background(answer):
        done = cassini(pipes, *arguments)
        return sent.read(), done


@pytest.mark.skipif(not CASES.is_dir(), reason="the course's cases are not here")
@pytest.mark.parametrize("number", range(1, 17))
def test_the_courses_case(pipes, number):
    case = CASES / f"cassini-test-{number}"
    sent, done = play_daemon(pipes, case / "reply", *(case / "arguments").read_text().splitlines())
    assert sent == (case / "request").read_bytes()
    assert done.returncode == int((case / "exitcode").read_text())
    assert done.stdout == (case / "stdout").read_bytes()


@pytest.mark.parametrize(
    ("reply", "cause"), [(b"OK\0\0", b"cut short"), (b"??", b"0x3f3f"), (b"ERIO", b"its state")]
)
def test_a_bad_reply_prints_no_id(pipes, reply, cause):
    (pipes / "reply").write_bytes(reply)
    _, done = play_daemon(pipes, pipes / "reply", "-c", "true")
    assert (done.returncode, done.stdout) == (1, b"")
    assert cause in done.stderr


def test_tasks_are_created_listed_and_removed_under_either_name(tmp_path):
    with daemon_process(tmp_path) as daemon:
        timing = ["-m", "*/20", "-H", "9", "-d", "Sat"]
        assert cassini(daemon.pipes, "-c", *timing, "ls", "-l", b"\xff", "-h").stdout == b"0\n"
        done = jobsup("cassini", "-p", daemon.pipes, "-c", *timing, "--", "-x", "--", "--help")
        assert done.stdout == b"1\n"
        assert cassini(daemon.pipes).stdout == (
            b"0: 0,20,40 9 6 ls -l \xff -h\n1: 0,20,40 9 6 -x -- --help\n"
        )
        assert cassini(daemon.pipes, "-r", "1").returncode == 0
        done = jobsup("cassini", "-p", daemon.pipes, "-r", 1)
        assert (done.returncode, done.stdout) == (1, b"")
        assert b"there is no task 1" in done.stderr

        began = time.time()
        task = json.loads(cassini(daemon.pipes, "--json").stdout)
        upcoming = datetime.fromisoformat(task.pop("next_run"))
        argv = ["ls", "-l", "\udcff", "-h"]
        assert task == {"id": 0, "minutes": "0,20,40", "hours": "9", "days": "6", "argv": argv}
        assert (upcoming.isoweekday(), upcoming.hour, upcoming.minute % 20) == (6, 9, 0)
        assert 0 < upcoming.timestamp() - began <= 7 * 86400 + 3600
        assert json.loads(cassini(daemon.pipes, "--json", "-c", "true").stdout)["id"] == 2
        assert cassini(daemon.pipes, "-q").returncode == 0
        assert daemon.process.wait(PATIENCE) == 0


def test_simultaneous_callers_each_get_their_own_reply(tmp_path):
    with daemon_process(tmp_path) as daemon, ThreadPoolExecutor(8) as pool:
        requests = [create("echo", number) for number in range(200)]
        replies = pool.map(daemon.ask, requests)
        created = {reply.id: sent.argv for sent, reply in zip(requests, replies, strict=True)}
        assert len(created) == 200
        assert {task.id: task.argv for task in daemon.ask(wire.List()).tasks} == created


@pytest.mark.parametrize("folder", [".", "absent"])
def test_no_daemon_is_said_in_one_line(pipes, folder):
    done = cassini(pipes / folder)
    [line] = done.stderr.decode().splitlines()
    assert done.returncode == 1
    assert line.startswith(f"cassini: no daemon answers in {pipes / folder}")


def test_a_silent_daemon_is_given_up_on(pipes, monkeypatch):
    monkeypatch.setattr(client, "SILENCE_SECONDS", 0.01)
    reader = os.open(pipes / "saturnd-request-pipe", os.O_RDONLY | os.O_NONBLOCK)
    with open(reader, "rb"), pytest.raises(program.CassiniError, match="did not answer"):
        program.cassini(["-p", str(pipes)])


def test_a_default_directory_that_others_can_write_to_gets_no_request(pipes, monkeypatch):
    pipes.chmod(0o777)
    monkeypatch.setattr(program, "default_pipes_directory", lambda: pipes)
    with pytest.raises(program.CassiniError, match="other users can write"):
        program.cassini([])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-z", "-z not recognized"),
        ("-r", "-r requires argument"),
        ("-r one", 'id is "one"'),
        ("-x 18446744073709551616", "id is"),
        ("-c", "needs a command"),
        ("-c -m 60 true", 'minutes are "60"'),
        ("-m 5 true", "only with -c"),
        ("-l -q", "two actions"),
        ("-r 1 -r 2", "two actions"),
        ("--json -o 1", "raw bytes"),
    ],
)
def test_bad_usage_exits_1_and_names_the_cause(tmp_path, arguments, cause):
    with pytest.raises(program.CassiniError, match=cause) as raised:
        program.cassini(["-p", str(tmp_path), *arguments.split()])
    assert raised.value.exit_status == 1


def test_listing_is_the_default():
    assert parse_arguments([]).request == wire.List()


def test_help_exits_0_under_either_name(tmp_path):
    for done in (cassini(tmp_path, "-h"), jobsup("cassini", "--help")):
        assert done.returncode == 0
        assert done.stdout.startswith(b"Usage: cassini")


def test_a_run_without_an_exit_code_or_a_printable_time_is_still_shown():
    runs = wire.Runs((wire.Run(1 << 62, 0xFFFF),))
    assert as_text(runs) == b"@4611686018427387904 65535\n"
    assert json.loads(as_json(runs, 0))["exit_code"] is None


def test_the_client_starts_without_the_heavy_libraries():
    code = "import sys, jobsup.cli.cassini, jobsup.frontends.saturnd.cassini; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"trio", "typer", "rich", "sqlite3"} & set(loaded)
