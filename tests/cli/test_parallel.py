"""What `jobsup-parallel` adds to GNU parallel, refuses, or does that a comparison cannot show."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from jobsup.cli.parallel.command import Command
from jobsup.cli.parallel.options import Options, read_options
from jobsup.cli.parallel.outcome import Outcome
from jobsup.cli.parallel.shell import Shell
from jobsup.cli.parallel.values import Values
from jobsup.core.api import open_core
from jobsup.errors import InputError
from tests.frontends.batch.runs import recorded, verdicts
from tests.support import PATIENCE, background, jobsup, require, wait_until

PROGRAM = str(Path(sys.executable).with_name("jobsup-parallel"))


@pytest.fixture(autouse=True)
def in_empty_home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PARALLEL_SHELL", "/bin/sh")
    monkeypatch.delenv("PARALLEL", raising=False)


def parallel(*words, **options):
    options = {"input": b"", "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run([PROGRAM, *words], timeout=4 * PATIENCE, **options)


def logged():
    """The number, exit value and signal of each line of the job log."""
    rows = [line.split("\t") for line in Path("log").read_text().splitlines()[1:]]
    return [(int(row[0]), int(row[6]), int(row[7])) for row in rows]


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("-S host echo", "-S"),
        ("--sshlogin=host echo", "--sshlogin"),
        ("--semaphore echo", "--semaphore"),
        ("-kp echo", "-p"),
        ("--wa 5 echo", "--wa"),
        ("--re x echo", "--re"),
        ("echo {= s/a/b/ =}", "a Perl expression"),
        ("--tagstring {=uc=} echo", "a Perl expression"),
        ("cat $PARALLEL_TMP", "$PARALLEL_TMP"),
        ("--colsep [[:space:]] echo", "--colsep"),
        ("--colsep | echo", "--colsep"),
        ("--results out.csv echo", "--results"),
        ("--wd ... echo", "--workdir"),
        ("--halt now,fail=x echo", "--halt"),
        ("--timeout 200% echo", "--timeout"),
        ("--pipe --round-robin --retries 2 cat", "--round-robin with --retries"),
    ],
)
def test_what_it_lacks_is_refused_by_name(line, named):
    with pytest.raises(InputError) as caught:
        options = Options(line.split())
        options.seconds("--timeout")
        Outcome(options)
        Command(options.words, options, [])
        Values([], options)
    assert str(caught.value).startswith(named)


def test_a_refusal_is_no_number_of_failed_jobs_and_leaves_the_log_alone():
    Path("log").write_text("kept")
    done = parallel("--joblog", "log", "touch made {= $_++ =}", ":::", "a")
    assert (done.returncode, os.listdir(), Path("log").read_text()) == (255, ["log"], "kept")
    assert done.stderr.startswith(b"jobsup-parallel: a Perl expression")


def test_config_files_come_before_the_variable_and_the_command_line(monkeypatch):
    Path(".parallel").mkdir()
    Path(".parallel/config").write_text("# it's a comment\n-j 1 --delay 1\n--tagstring 'a b'\n")
    monkeypatch.setenv("PARALLEL", "-j2 --delay=2")
    assert read_options(["-kj3"]) == {
        "--jobs": "3",
        "--delay": "2",
        "--tagstring": "a b",
        "--keep-order": "",
    }
    assert read_options(["--plain"]) == {"--plain": ""}


def test_sizes_and_times_have_parallels_units():
    sizes = [Options(["--block", each]).count("--block", 0) for each in ("2k", "2K", "1.5mi")]
    assert sizes == [2000, 2048, 3 << 19]
    assert Options(["--timeout", "1h2m.5"]).seconds("--timeout") == 3720.5


def test_through_a_link_it_has_the_calling_shells_functions_and_descriptors(monkeypatch):
    require("bash")
    monkeypatch.delenv("PARALLEL_SHELL")
    monkeypatch.setenv("SHELL", "/bin/sh")
    for name in ("parallel", "sem"):
        Path(name).symlink_to(PROGRAM)
    script = """f() { [[ $1 ]] && echo "$1 $PARALLEL_JOBSLOT" >&3; }; export -f f
        ./parallel -j1 f :::: <(echo a; echo; echo b) 3>&1; echo $?; ./sem true; echo $?"""
    done = subprocess.run(["bash", "-c", script], capture_output=True, timeout=4 * PATIENCE)
    assert done.stdout == b"a 1\nb 1\n1\n255\n"
    assert done.stderr.startswith(b"jobsup-parallel: sem is not supported")


@pytest.mark.parametrize(
    ("script", "variables", "direct"),
    [
        ("cat -n 'a  b'c '' x=1 ", {}, ["cat", "-n", "a  bc", "", "x=1"]),
        ("./marked a", {}, ["./marked", "a"]),
        *[(f"cat {rest}", {}, None) for rest in ("*", "~", "$x", "a;b", "'", '"a"', "a\nb", "#")],
        *[(f"{name} a", {}, None) for name in ("echo", "time", "./unmarked", "absent", "x=1")],
        ("cat a", {"BASH_FUNC_cat%%": "() { :; }"}, None),
        ("cat a", {"BASH_ENV": os.devnull}, None),
        ("cat a", {"PWD": "/"}, None),
    ],
)
async def test_the_shell_is_left_out_if_it_adds_nothing(monkeypatch, script, variables, direct):
    bash = require("bash")
    monkeypatch.delenv("BASH_ENV", raising=False)
    for name, value in ({"PARALLEL_SHELL": bash, "PWD": os.getcwd()} | variables).items():
        monkeypatch.setenv(name, value)
    for name, text in (("marked", "#!/bin/sh\n"), ("unmarked", "true\n")):
        Path(name).touch(0o755)
        Path(name).write_text(text)
    shell = Shell()
    async with open_core() as core:
        await shell.look_up_program(core, script)
    assert shell.argv(script) == (direct or [bash, "-c", script])


def test_leftovers_are_killed_and_reported(marker):
    done = parallel("--linger", "0", "sleep {} & echo started", ":::", str(marker))
    assert (done.returncode, done.stdout) == (0, b"started\n")
    assert b"killed 1 leftover process" in done.stderr
    assert not marker.processes()


def test_a_job_at_a_limit_has_failed_even_if_it_then_exits_with_0():
    script = "trap 'exit 0' TERM; while :; do :; done; : {}"
    done = parallel("--cpu", "0.1", "--out", "run", "--joblog", "log", script, ":::", "a")
    assert (done.returncode, logged()[0][:2]) == (1, (1, -1))
    assert b"job a: cpu-limit" in done.stderr
    assert verdicts(recorded("run")) == {"a": "cpu-limit"}


def test_halt_soon_lets_a_running_job_end_and_starts_no_other():
    wait = "until grep -q exit log; do sleep 0.01; done; echo ended"
    lines = "\n".join([wait, "exit 7", "echo never"]).encode()
    done = parallel("-j2", "--halt", "soon,fail=1", "--joblog", "log", input=lines)
    assert (done.returncode, done.stdout, logged()) == (7, b"ended\n", [(2, 7, 0), (1, 0, 0)])


def test_halt_now_prints_and_logs_nothing_of_a_job_that_it_ends(marker):
    lines = f"echo half; touch began; sleep {marker}\nuntil ls began 2>&-; do sleep 0.01; done"
    done = parallel("-j2", "--halt", "now,success=1", "--joblog", "log", input=lines.encode())
    assert (done.returncode, done.stdout, logged()) == (0, b"began\n", [(2, 0, 0)])
    assert not marker.processes()


def test_a_signal_ends_it_as_it_ends_parallel_and_a_resume_runs_the_rest(marker):
    Path("jobs").write_text(f"echo one\ntest -e go || sleep {marker}; echo two\necho three\n")
    words = ["-j1", "--resume", "--joblog", "log", "-a", "jobs"]
    with background([PROGRAM, *words], stdout=subprocess.PIPE) as process:
        wait_until(marker.sleepers)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=PATIENCE)[0] == b"one\n"
    assert (process.returncode, logged()) == (-signal.SIGINT, [(1, 0, 0)])
    Path("go").touch()
    Path("jobs").write_text(Path("jobs").read_text().replace("one", "another"))
    done = parallel(*words)
    assert (done.returncode, done.stdout) == (0, b"two\nthree\n")
    assert b"job 1 had another command in log" in done.stderr


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_job_whose_output_was_lost_is_not_logged():
    with open("/dev/full", "wb") as full:
        done = parallel("--joblog", "log", "echo", ":::", "a", stdout=full)
    assert (done.returncode, logged()) == (255, [])


def test_a_job_that_cannot_have_its_files_has_failed_and_is_not_logged():
    Path("res").touch()
    done = parallel("--joblog", "log", "--results", "res", "touch", ":::", "a")
    assert (done.returncode, logged(), Path("a").exists()) == (1, [], False)


def test_a_job_need_not_read_its_block_and_each_attempt_gets_all_of_it():
    script = "if test -e tried{#}; then wc -c; else touch tried{#}; false; fi"
    done = parallel("--pipe", "-k", "--retries", "2", script, input=b"1234567\n" * 200_000)
    assert (done.returncode, done.stdout.split()) == (0, [b"1048576", b"551424"])


def test_round_robin_goes_on_when_a_job_has_left():
    script = "test {#} = 1 || tail -n1"
    data = b"x\n" * 1_000_000 + b"last\n"
    done = parallel("--pipe", "--round-robin", "-j2", "--block", "100k", script, input=data)
    assert (done.returncode, done.stdout) == (0, b"last\n")


def test_crlf_stays_in_the_values_as_it_does_there_but_is_pointed_out():
    done = parallel("-k", "echo", input=b"a\r\nb\r\n")
    assert done.stdout == b"a\r\nb\r\n"
    assert rb"add -d '\r\n'" in done.stderr


def test_many_values_are_spread_over_commands_that_fit():
    values = [b"%d" % number for number in range(30_000)]
    done = parallel("-kX", "-j1", "echo", input=b"\n".join(values))
    assert done.stdout.split() == values
    assert 60_000 < max(map(len, done.stdout.splitlines())) < 64_000


def test_jobsup_run_points_here_for_an_option_of_parallel():
    assert b"jobsup-parallel" in jobsup("run", "--will-cite", "true").stderr
    assert b"jobsup-parallel" not in jobsup("run", "--nonsense", "true").stderr
