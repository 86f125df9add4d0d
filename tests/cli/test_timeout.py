"""`jobsup timeout` beside coreutils' own, and what it adds."""

import os
import random
import select
import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import psutil
import pytest

from jobsup.cli.timeout_line import read_line
from jobsup.errors import InputError
from tests.support import JOBSUP, PATIENCE, background, jobsup, require, wait_until

OURS = [*JOBSUP, "timeout"]
SIGNALS = [["-s", "INT"], ["-sHUP"], ["--signal=usr1"], ["--sig", "SIGKILL"], ["-s", "143"]]
OPTIONS = [["--preserve-status"], ["--pre"], ["--foreground"], ["-k", "50"], ["--kill-after=0"]]
MISTAKES = [["-z"], ["--signal=NOPE"], ["-k", "soon"], ["--ver"], ["--foreground=1"], ["-s"]]
ENDING = [
    ["true"],
    ["sh", "-c", "exit 124"],
    ["sh", "-c", "echo a; echo b >&2; echo c; exit 3"],
    ["sh", "-c", "kill -USR2 $$"],
    ["sh", "-c", "kill -KILL $$"],
    ["cat"],
    ["printf", "%s|", "{}", "", "-k", "--help", "a b", "\udcff"],
    ["ls", "/proc/self/fd"],
    ["grep", "^Sig[BI]", "/proc/self/status"],
    ["env"],
    ["./no-first-line", "x"],
    ["./absent"],
    [""],
    ["."],
]
# A job asks for its time limit once it is ready. coreutils must be waiting by then, or it exits.
ALARM = "until read _ _ s _ </proc/$TIMEOUT/stat && [ $s = S ]; do :; done; kill -ALRM $TIMEOUT"
LASTING = [
    f"{ALARM}; exec sleep 20",
    f"trap 'echo caught; exit 0' TERM INT HUP USR1; {ALARM}; while :; do :; done",
    f"trap 'exit 9' TERM INT HUP USR1; {ALARM}; while :; do :; done",
]


def random_line(chance):
    options = [*chance.sample(OPTIONS, chance.randrange(3)), *chance.sample(SIGNALS, 1)]
    options = chance.sample(options, chance.randrange(len(options) + 1))
    options += chance.sample(MISTAKES, chance.random() < 0.1)
    words = [word for option in options for word in option] + ["--"] * (chance.random() < 0.2)
    match chance.choice(["ends", "ends", "lasts", "sleeps", "resists"]):
        case "ends":
            duration = chance.choice(["0", "60", "1.5m", "1d", "inf", "0x40", "1e3s", " +99"])
            return [*words, duration, *chance.choice(ENDING)]
        case "lasts":
            return [*words, "60", "sh", "-c", chance.choice(LASTING)]
        case "sleeps":
            return [*words, chance.choice([".1", "0.002m", "1e-1s"]), "sleep", "20"]
    script = f"trap '' TERM; {ALARM}; exec sleep 20"
    return ["-k.1", *chance.choice([[], ["--foreground"], ["--pre"]]), "60", "sh", "-c", script]


def as_a_script_sees_it(program, line, folder):
    """The status, and stdout and stderr in their order. The tools' own messages may differ."""
    caller = ["sh", "-c", 'TIMEOUT=$$ exec "$@" 7</dev/null', "sh", *program, *line]
    done = subprocess.run(
        caller,
        input=b"given\n",
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        cwd=folder,
        timeout=PATIENCE,
        start_new_session=True,
    )
    status = 128 - done.returncode if done.returncode < 0 else done.returncode
    lines = [each for each in done.stdout.splitlines() if not each.startswith(b"TIMEOUT=")]
    if status in (125, 126, 127):
        return status, bool(lines)
    # coreutils signals the first process twice, so that its trap may run twice.
    return status, list(dict.fromkeys(lines))


def differences(seeds, folder):
    (folder / "no-first-line").write_text('echo "$0" "$@"\n')
    (folder / "no-first-line").chmod(0o755)

    def compare(seed):
        line = random_line(random.Random(seed))
        return line, *(as_a_script_sees_it(each, line, folder) for each in (["timeout"], OURS))

    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(compare, seeds))
    assert {0, 124, 125, 137} <= {theirs[0] for _, theirs, _ in results}
    return [(line, theirs, ours) for line, theirs, ours in results if theirs != ours]


@pytest.mark.skipif(sys.platform != "linux", reason="the commands read /proc")
def test_seeded_command_lines_do_as_under_coreutils(tmp_path):
    require("timeout")
    assert not differences(range(40), tmp_path)


def test_durations_and_signals_are_accepted_as_by_coreutils():
    require("timeout")
    durations = ["", ".", "9.", "9 ", "9S", "9ms", "1_0", "9e", "9e+1m", "0x9d", "0x.8p9h", "nan"]
    durations += ["INFINITYd", "1e999", "0x1p9999", "-0", " -9", "-1e-9", "9\n", "\u0669", "9,5"]
    signals = ["0", "9", "64", "65", "137", "265", "-1", "", "sigint", "IOT", "EXIT", "RTMIN+1"]
    lines = [["--", each] for each in durations] + [["-s", each, "9"] for each in signals]
    for line in lines:
        theirs = subprocess.run(["timeout", *line, "true"], capture_output=True).returncode
        try:
            ours = 0 if read_line([*line, "true"]) else None
        except InputError:
            ours = 125
        assert ours == theirs, line


@contextmanager
def on_a_terminal(argv):
    """Yields a function that types something, and then waits until some text is shown."""
    import fcntl
    import termios

    ours, theirs = os.openpty()
    shown = b""

    def is_at_rest():
        """Or a key could be read by a job that is about to stop, or reach one that is starting."""
        with suppress(psutil.Error):
            tree = psutil.Process(shell.pid).children(recursive=True)
            return all(each.status() in ("sleeping", "stopped") for each in tree)

    def converse(typed, expected):
        nonlocal shown
        if typed:
            wait_until(is_at_rest)
        os.write(ours, typed.encode())
        while expected.encode() not in shown:
            assert select.select([ours], [], [], PATIENCE)[0], shown
            shown += os.read(ours, 4096)
        before, _, shown = shown.partition(expected.encode())
        return before.decode()

    def take_terminal():
        fcntl.ioctl(0, termios.TIOCSCTTY, 0)
        for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGTSTP):
            signal.signal(number, signal.SIG_DFL)

    ends = {"stdin": theirs, "stdout": theirs, "stderr": theirs, "preexec_fn": take_terminal}
    env = os.environ | {"PS1": "prompt>", "TERM": "dumb", "HISTFILE": os.devnull}
    with subprocess.Popen(argv, start_new_session=True, env=env, **ends) as shell:
        try:
            yield converse
        finally:
            os.close(ours)  # This hangs up on the shell.
            os.close(theirs)


@pytest.mark.parametrize("program", [["timeout", "--foreground"], OURS], ids=["coreutils", "ours"])
def test_on_a_terminal_it_prompts_and_obeys_ctrl_c_and_ctrl_z(program, tmp_path):
    require("timeout", "bash")
    timeout = shlex.join(program)
    (tmp_path / "ask").write_text('echo name?; read name </dev/tty; echo "hello $name"; exit 4')
    (tmp_path / "loop").write_text(
        f"for i in 1 2; do {timeout} 60 sh -c 'echo $0nd; exec sleep 20' rou; done; echo went on"
    )
    with on_a_terminal(["bash", "--norc", "-i"]) as converse:

        def status():
            converse("", "prompt>")
            converse("echo status=$?.\n", "$?.")
            converse("", "status=")
            return int(converse("", ".")), converse("", "prompt>")

        converse("", "prompt>")
        converse(f"cd {tmp_path}\n", "prompt>")
        for caller in ("", "sh -c '\"$@\"; exit $?' sh "):
            converse(f"{caller}{timeout} 60 sh ask\n", "name?")
            converse("\x1a", "prompt>")
            converse("fg\n", "sh ask")
            converse("Ada\n", "hello Ada")
            assert status()[0] == 4
        for how in ("bash loop", ". ./loop"):
            converse(f"{how}\n", "round")
            converse("\x03", "^C")
            assert status()[0] == 130
        converse(f"{timeout} .2 cat\n", "cat")
        assert status()[0] == 124


def test_a_ctrl_c_reaches_the_job_once_and_its_caller_is_spared_the_kill(marker):
    count = (
        "import signal as s; s.pthread_sigmask(s.SIG_BLOCK, [2]); print('ready', flush=True);"
        "print('from', s.sigwaitinfo([2]).si_pid, s.sigtimedwait([2], 0.5), flush=True)"
    )
    job = ["sh", "-c", f'sleep {marker} & exec "$@"', "sh", sys.executable, "-c", count]
    script = f"trap : INT; {shlex.join([*OURS, '60', *job])}; echo status $?; read _"
    with on_a_terminal(["sh", "-c", script]) as converse:
        converse("", "ready")
        converse("\x03", "from 0 None")
        converse("", "status 0")
        assert not marker.sleepers()


def detaching(marker, then):
    return "sh", "-c", f"(trap '' TERM; setsid sleep {marker} &); sleep {marker} & {then}"


@pytest.mark.parametrize("victim", ["front", "group", "keeper"])
def test_the_whole_tree_dies_when_jobsup_is_killed(victim, marker):
    require("setsid")
    argv = [*OURS, "--foreground", "60", *detaching(marker, "wait")]
    with background(argv, start_new_session=True) as front:
        wait_until(lambda: len(marker.sleepers()) == 2)
        [keeper] = psutil.Process(front.pid).children()
        pid = {"front": front.pid, "group": -front.pid, "keeper": keeper.pid}[victim]
        os.kill(pid, signal.SIGKILL)
        assert front.wait(PATIENCE) == -signal.SIGKILL
        wait_until(lambda: not marker.processes())


@pytest.mark.parametrize("options", [[], ["--foreground"]])
def test_at_the_limit_children_may_clean_up_and_detached_ones_die(options, marker, tmp_path):
    require("setsid")
    child = "trap 'sleep 0.1; echo tidy; exit' TERM; kill -ALRM $TIMEOUT; while :; do :; done"
    line = [*options, "60", *detaching(marker, f"sh -c {shlex.quote(child)} & wait")]
    assert as_a_script_sees_it(OURS, line, tmp_path) == (124, [b"tidy"])
    assert not marker.processes()


def test_a_child_in_a_group_of_its_own_is_left_to_its_parent_at_first(tmp_path):
    job = "sh", "-c", "trap 'echo USR1; exit' USR1; kill -ALRM $TIMEOUT; while :; do :; done"
    line = ["-sALRM", "60", *OURS, "-sUSR1", "60", *job]
    assert as_a_script_sees_it(OURS, line, tmp_path) == (124, [b"USR1"])


def test_a_signal_is_passed_on_unless_the_caller_ignores_it(marker):
    job = "sh", "-c", f"trap 'exit 5' TERM; sleep {marker} & wait"
    with background(["sh", "-c", "trap '' HUP; exec \"$@\"", "sh", *OURS, "60", *job]) as front:
        wait_until(marker.sleepers)
        front.send_signal(signal.SIGHUP)
        front.terminate()
        assert front.wait(PATIENCE) == 5


@pytest.mark.parametrize(
    ("limit", "code"),
    [
        (["--cpu", "0.2"], "while True: pass"),
        (["--memory", "40M"], "import time; held = b'x' * (80 << 20); time.sleep(20)"),
        (["--memory", "40M"], "import os; held = b'x' * (48 << 20); os._exit(0)"),
    ],
)
def test_any_limit_gives_124_and_verbose_says_which(limit, code):
    job = "sh", "-c", '"$@"; exit 0', "sh", sys.executable, "-c", code
    done = jobsup("timeout", "-v", *limit, "60", *job)
    assert done.returncode == 124
    assert f"reached its {limit[0][2:]} limit".encode() in done.stderr


def test_it_loads_neither_trio_nor_typer_and_still_has_help():
    argv = [sys.executable, "-X", "importtime", "-m", "jobsup", "timeout", "--cpu=9", "9", "true"]
    loaded = subprocess.run(argv, capture_output=True, text=True, check=True).stderr.split()
    assert "jobsup.process.verdict" in loaded and not {"trio", "typer"} & set(loaded)
    assert b"--kill-after" in jobsup("timeout", "--help").stdout
