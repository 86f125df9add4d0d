"""The commands on Windows, as a user runs them."""

import json
import subprocess
import sys

import pytest

from jobsup.cli.app import COMMANDS, SERVERS
from tests.support import JOBSUP, PATIENCE, background, jobsup, wait_until
from tests.windows.programs import PRINT_ARGUMENTS, python

MISBEHAVE = """
import _winapi, sys, time
match sys.argv[1]:
    case "réussit": sys.stdout.buffer.write("déjà\\n".encode())
    case "fails": sys.exit(3)
    case "crashes": _winapi.ExitProcess(0xC0000005)
    case "floods": print("y" * 5000)
"""
# The console is the supervisor's own, so the key reaches nothing else.
PRESS_CTRL_C = """
import ctypes, signal, sys
kernel32 = ctypes.WinDLL("kernel32")
signal.signal(signal.SIGINT, signal.SIG_IGN)
kernel32.FreeConsole()
assert kernel32.AttachConsole(int(sys.argv[1]))
assert kernel32.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)
"""


def records(output):
    return [json.loads(line) for line in output.splitlines()]


def status_of(*options):
    done = jobsup("status", "--json", *options)
    return json.loads(done.stdout) if done.returncode == 0 else None


def test_a_batch_gives_each_verdict_and_keeps_a_run_directory_with_a_report(folder):
    script, out = folder / "mis behave.py", folder / "résultats 1"
    script.write_text(MISBEHAVE, encoding="utf-8")
    options = ["--json", "-k", "--output-limit", "1K", "--out", out]
    values = ["réussit", "fails", "crashes", "floods"]
    command = ["--", sys.executable, script, "{}", ":::", *values]
    done = jobsup("run", *options, *command)
    assert done.returncode == 1, done.stderr
    ran = records(done.stdout)
    assert [(job["argv"][-1], job["verdict"], job["signal"]) for job in ran] == [
        ("réussit", "ok", None),
        ("fails", "failed", None),
        ("crashes", "signalled", 11),
        ("floods", "output-limit", None),
    ]
    kept = records(jobsup("results", out, "--format", "json").stdout)
    assert {job["id"]: job["verdict"] for job in kept} == {job["id"]: job["verdict"] for job in ran}
    assert jobsup("logs", out, ran[0]["id"]).stdout == "déjà\n".encode()
    assert jobsup("report", out, cwd=folder).returncode == 0
    assert "output-limit" in (folder / "report.html").read_text(encoding="utf-8")
    resumed = jobsup("run", "--resume", *options, *command)
    assert (resumed.returncode, resumed.stdout) == (1, b"")


def test_output_is_printed_as_bytes_and_values_come_from_stdin():
    code = "import os, sys; os.write(1, sys.argv[1].encode() + bytes([10, 255, 26]))"
    done = jobsup("run", "-k", "--", *python(code, "{}"), input="é 1\r\nb\r\n".encode())
    assert (done.returncode, done.stdout) == (0, "é 1".encode() + b"\n\xff\x1ab\n\xff\x1a")


def test_the_wall_limit_and_a_missing_program_have_their_verdicts():
    command = ["{}", "-c", "import time; time.sleep(99)", ":::", sys.executable, "no-such-program"]
    done = jobsup("run", "--json", "-k", "--wall", "0.5", "--", *command)
    assert [job["verdict"] for job in records(done.stdout)] == ["wall-limit", "start-failed"]


def test_killing_the_supervisor_kills_a_detached_grandchild(family):
    with background([*JOBSUP, "run", "--", *family.argv]) as supervisor:
        wait_until(family.has_started)
        supervisor.kill()
        assert family.dies()


def test_ctrl_c_cancels_cleanly(family):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    argv = [*JOBSUP, "run", "--json", "--", *family.argv]
    with background(argv, creationflags=subprocess.CREATE_NO_WINDOW, **options) as supervisor:
        wait_until(family.has_started)
        subprocess.run(python(PRESS_CTRL_C, str(supervisor.pid)), timeout=PATIENCE)
        output, errors = supervisor.communicate(timeout=PATIENCE)
    assert supervisor.returncode == 130
    assert [job["verdict"] for job in records(output)] == ["cancelled"]
    assert b"Traceback" not in errors
    assert family.living() == 0


@pytest.mark.parametrize(("placeholder", "prefix"), [("{}", ""), ('"{}"', ""), ("d\\{}", "d\\")])
def test_a_shell_command_arrives_intact_and_its_values_stay_values(folder, placeholder, prefix):
    (folder / "show.py").write_text(PRINT_ARGUMENTS)
    values = ["a&echo>planted", "a | echo x > planted", "(^)", "été 東京", "C:\\a b\\", "a;b=c"]
    script = f'"{sys.executable}" show.py "x y" {placeholder} z > {{#}}.txt && type {{#}}.txt'
    done = jobsup("run", "-k", "--shell", "--", script, ":::", *values, cwd=folder)
    assert records(done.stdout) == [["x y", prefix + value, "z"] for value in values]
    assert not (folder / "planted").exists()


@pytest.mark.parametrize("value", ['"&echo>planted&"', "%OS%"])
def test_a_value_that_the_shell_would_interpret_is_refused(folder, value):
    done = jobsup("run", "--shell", "--", "echo {}", ":::", value, cwd=folder)
    assert (done.returncode, done.stdout) == (2, b"")
    assert b"cmd.exe cannot safely take" in done.stderr
    assert not (folder / "planted").exists()


@pytest.mark.parametrize("named", [True, False])
def test_the_control_socket_shows_and_cancels_a_job(folder, family, named):
    control = ["--control", folder / "contrôle"] if named else []
    argv = [*JOBSUP, "run", *control, "--json", "--", *family.argv]
    with background(argv, stdout=subprocess.PIPE) as supervisor:
        wait_until(family.has_started)
        [job] = status_of(*control)["jobs"]
        assert job["argv"] == family.argv
        assert jobsup("cancel", job["id"], *control).returncode == 0
        assert family.living() == 0
        assert records(supervisor.communicate(timeout=PATIENCE)[0])[0]["verdict"] == "cancelled"


def test_the_queue_runs_jobs_in_order_and_survives_being_killed(folder, family):
    server = [*JOBSUP, "serve", "queue", "--state", folder / "état", "-j", "1"]

    def submit(*arguments):
        done = jobsup("submit", *arguments, cwd=folder)
        assert done.returncode == 0, done.stderr
        return done.stdout.decode().strip()

    with background(server) as queue:
        wait_until(status_of)
        second = subprocess.run(server, stdin=subprocess.DEVNULL, capture_output=True)
        assert second.returncode == 2, second.stderr
        running = submit("--", *family.argv)
        waiting = submit("--", *python("open('écrit', 'w').close(); print(end='done')"))
        dependent = submit("--after", running, "--", *python(""))
        wait_until(family.has_started)
        queue.kill()
        assert family.dies()
    with background(server):
        wait_until(status_of)
        ended = records(jobsup("wait", "--json", running, waiting, dependent).stdout)
        verdicts = {job["id"]: job["verdict"] for job in ended}
        assert verdicts == {running: "lost", waiting: "ok", dependent: "skipped"}
        assert jobsup("logs", folder / "état", waiting).stdout == b"done"
    assert (folder / "écrit").exists()


@pytest.mark.parametrize(("group", "names"), [([], COMMANDS), (["serve"], SERVERS)])
def test_help_lists_every_command(group, names):
    done = jobsup(*group, "--help")
    assert done.returncode == 0, done.stderr
    assert set(names) <= set(done.stdout.decode(errors="replace").split())


@pytest.mark.parametrize(
    "command",
    [
        "serve saturnd",
        "cassini -l",
        "serve turingarena --sandbox-dir s",
        "serve dms",
        "serve xsnap",
        "xsnap install",
        "judge problem solution",
        "run --sandbox -- cmd",
    ],
)
def test_what_windows_cannot_do_is_said_in_one_line(command):
    done = jobsup(*command.split())
    [line] = done.stderr.splitlines()
    assert done.returncode in (2, 3)
    assert b"Windows" in line or b"needs Linux" in line
