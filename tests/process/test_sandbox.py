"""Each sandbox rule, tried on files, processes and listeners that the test makes."""

import json
import os
import resource
import socket
import subprocess
import sys

import pytest

from jobsup import Job, Limits, Verdict
from jobsup.core.supervisor import core_of
from jobsup.job import Sandbox
from jobsup.process.interface import Setup
from jobsup.process.sandbox import landlock_version, sandbox_obstacle
from tests.support import JOBSUP, PATIENCE, background, missing, require

PYTHON = os.path.realpath(sys.executable)
OPENAT2 = 437


# These differ in what the keeper must do. To try another, set JOBSUP_LANDLOCK_ABI.
ASKED = os.environ.get("JOBSUP_LANDLOCK_ABI")


@pytest.fixture(params=[int(ASKED)] if ASKED else [1, 3, 6], ids="abi{}".format)
def abi(request, monkeypatch):
    monkeypatch.setenv("JOBSUP_LANDLOCK_ABI", str(request.param))
    if obstacle := sandbox_obstacle():
        missing(f"no sandbox: {obstacle}")
    if landlock_version() < request.param and not ASKED:
        pytest.skip("this kernel's Landlock is older")
    assert landlock_version() == request.param
    return request.param


@pytest.fixture
def scratch(tmp_path, abi):
    (tmp_path / "scratch").mkdir()
    return tmp_path / "scratch"


@pytest.fixture
def secret(tmp_path):
    path = tmp_path / "secret"
    path.write_text("the answer")
    path.chmod(0o600)
    os.utime(path, (1000, 1000))
    return path


@pytest.fixture
def confined(supervisor, scratch):
    async def run(*argv, read=(), processes=128):
        sandbox = Sandbox(
            read=(sys.base_prefix, *map(str, read)), write=(str(scratch),), processes=processes
        )
        env = {"PATH": "/usr/bin:/bin", "TMPDIR": str(scratch)}
        job = Job(argv, cwd=scratch, env=env, limits=Limits(wall=2 * PATIENCE, linger=0))
        return await core_of(supervisor).client("test").run(job, setup=Setup(sandbox=sandbox))

    return run


@pytest.fixture
def refused(confined):
    """Which of some Python statements raise OSError in the sandbox."""

    async def attempt(*statements, **options):
        program = (
            "import ctypes, fcntl, json, os, resource, signal, socket, struct, sys\n"
            "libc = ctypes.CDLL(None)\n"
            "def check(result):\n"
            "    if result < 0: raise OSError\n"
            "failed = []\n"
            "for statement in sys.argv[1:]:\n"
            "    try: exec(statement)\n"
            "    except OSError: failed.append(statement)\n"
            "print(json.dumps(failed))"
        )
        result = await confined(PYTHON, "-I", "-S", "-c", program, *statements, **options)
        assert result.ok, result
        return json.loads(result.stdout)

    return attempt


async def test_only_granted_files_can_be_read(refused, secret, tmp_path):
    granted = tmp_path / "granted"
    granted.write_text("yours")
    denied = [
        f"open('{secret}')",
        f"os.listdir('{tmp_path}')",
        f"os.symlink('{secret}', 'soft'); open('soft')",
        f"os.link('{secret}', 'hard')",
        f"open('/proc/{os.getpid()}/environ')",
        f"open('/proc/{os.getpid()}/cmdline')",
    ]
    assert await refused(f"open('{granted}').read()", *denied, read=[granted]) == denied


async def test_only_the_scratch_directory_can_be_changed(refused, secret, scratch, tmp_path):
    allowed = [
        "os.mkdir('sub'); open('sub/a', 'w').write('xyz'); os.rename('sub/a', 'sub/mine')",
        "os.truncate('sub/mine', 2)",
        "os.chmod('sub/mine', 0o750); os.utime('sub/mine', (5, 7))",
        "open('/dev/null', 'w').write('x')",
    ]
    denied = [
        f"open('{secret}', 'a')",
        f"open('{tmp_path}/new', 'w')",
        f"os.truncate('{secret}', 0)",
        f"os.symlink('{secret}', 'short'); os.truncate('short', 0)",
        f"os.open('{secret}', os.O_RDONLY | os.O_TRUNC)",
        f"os.open('{secret}', os.O_ACCMODE | os.O_TRUNC)",
        f"check(libc.syscall({OPENAT2}, 0, b'{secret}', struct.pack('Q16x', os.O_TRUNC), 24))",
        f"os.unlink('{secret}')",
        f"os.rename('{secret}', 'stolen')",
        f"os.chmod('{secret}', 0o777)",
        f"os.fchmod(os.open('{secret}', os.O_RDONLY), 0o777)",
        f"os.symlink('{secret}', 'soft'); os.chmod('soft', 0o777)",
        "os.chmod('../secret', 0o777)",
        f"os.utime('{secret}')",
        f"os.setxattr('{secret}', 'user.x', b'x')",
    ]
    assert await refused(*allowed, *denied, read=[secret]) == denied
    theirs, mine = secret.stat(), (scratch / "sub/mine").stat()
    assert (secret.read_text(), theirs.st_mode & 0o777, theirs.st_mtime) == (
        "the answer",
        0o600,
        1000,
    )
    assert (mine.st_mode & 0o777, mine.st_mtime, mine.st_size) == (0o750, 7, 2)


async def test_a_file_can_move_between_directories_or_else_be_copied(refused, abi):
    rename = "open('a', 'w'); os.mkdir('sub'); os.rename('a', 'sub/a')"
    move = "open('b', 'w'); assert not os.system('mv b sub')"
    assert await refused(rename, move) == [rename] * (abi == 1)


async def test_truncating_cannot_grow_a_file_past_the_jobs_limit(refused):
    limit = f"resource.setrlimit({resource.RLIMIT_FSIZE}, (9, 9)); open('a', 'w')"
    assert await refused(limit, "os.truncate('a', 9)", "os.truncate('a', 10)") == [
        "os.truncate('a', 10)"
    ]


async def test_there_is_no_network(refused, scratch):
    with (
        socket.create_server(("127.0.0.1", 0)) as tcp,
        socket.socket(type=socket.SOCK_DGRAM) as udp,
        socket.socket(socket.AF_UNIX) as local,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as datagrams,
    ):
        udp.bind(("127.0.0.1", 0))
        local.bind(str(scratch / "s"))
        local.listen()
        datagrams.bind(str(scratch / "d"))
        denied = [
            f"socket.socket().connect({tcp.getsockname()})",
            f"socket.socket(type=socket.SOCK_DGRAM).sendto(b'x', {udp.getsockname()})",
            "socket.socket(socket.AF_UNIX).connect('s')",
            "socket.socketpair(type=socket.SOCK_DGRAM)[0].sendto(b'x', 'd')",
        ]
        assert await refused("socket.socketpair()", *denied) == denied


async def test_nothing_outside_the_job_can_be_signalled_or_limited(refused, marker):
    with background(["sleep", marker], process_group=0) as outsider:
        denied = [
            f"os.killpg({outsider.pid}, signal.SIGKILL)",
            f"signal.pidfd_send_signal(os.pidfd_open({outsider.pid}), signal.SIGKILL)",
            f"check(libc.sigqueue({outsider.pid}, 9, 0))",
            f"check(libc.tgkill({outsider.pid}, {outsider.pid}, 9))",
            f"os.kill({outsider.pid}, signal.SIGKILL)",
            "os.kill(os.getppid(), signal.SIGKILL)",
            f"resource.prlimit({outsider.pid}, resource.RLIMIT_NOFILE, (8, 8))",
            f"os.setpriority(os.PRIO_PROCESS, {outsider.pid}, 19)",
        ]
        child = "os.posix_spawn('/bin/sleep', ['sleep', '9'], {}, setpgroup=0)"
        own = [
            f"os.kill({child}, signal.SIGKILL)",
            f"os.killpg({child}, signal.SIGKILL)",
            "os.kill(0, signal.SIGURG); signal.raise_signal(signal.SIGURG)",
        ]
        assert await refused(*own, *denied) == denied
        # Whether these fail or only do nothing depends on Landlock's version.
        await refused(
            f"r, w = os.pipe(); fcntl.fcntl(r, fcntl.F_SETOWN, {outsider.pid})",
            "fcntl.fcntl(r, fcntl.F_SETFL, os.O_ASYNC); os.write(w, b'x')",
        )
        assert outsider.poll() is None


async def test_a_job_cannot_reach_its_keeper_through_a_process_group(confined):
    program = "import os\ntry: os.setpgid(0, os.getppid())\nfinally: os.kill(0, 9)"
    result = await confined(PYTHON, "-I", "-S", "-c", program)
    assert (result.verdict, result.signal) == (Verdict.SIGNALLED, 9)


@pytest.mark.parametrize(
    "start",
    [
        "os.posix_spawn('/bin/sleep', ['sleep', sys.argv[1]], {})",
        "threading.Thread(target=time.sleep, args=[99], daemon=True).start()",
    ],
)
async def test_processes_and_threads_are_bounded(confined, marker, start):
    program = (
        "import os, sys, threading, time\n"
        "for started in range(100):\n"
        f"    try: {start}\n"
        "    except (OSError, RuntimeError): break\n"
        "print(started)"
    )
    result = await confined(PYTHON, "-I", "-S", "-c", program, str(marker), processes=20)
    assert result.stdout == b"19\n"
    assert not marker.processes()


async def test_processes_that_fork_at_once_stay_within_the_bound(confined, scratch):
    # Unconfined, seven doublings would make 128.
    program = (
        "import os, time\n"
        "first = os.getpid()\n"
        "for _ in range(7):\n"
        "    try: os.fork()\n"
        "    except OSError: pass\n"
        "os.write(1, b'.')\n"
        "time.sleep(1 if os.getpid() == first else 99)"
    )
    result = await confined(PYTHON, "-I", "-S", "-c", program, processes=16)
    assert 1 < len(result.stdout) <= 16


async def test_ended_processes_make_room_and_pipelines_never_fail_to_fork(confined):
    script = "for i in $(seq 150); do : | : | : || exit 1; done; echo done"
    result = await confined("sh", "-c", script, processes=10)
    assert (result.stdout, result.stderr) == (b"done\n", b"")


async def test_a_compiler_and_its_program_work(confined, scratch):
    require("gcc")
    (scratch / "a.c").write_text('#include <stdio.h>\nint main() { puts("built"); }')
    result = await confined("sh", "-c", "gcc a.c -o a && touch a && ./a")
    assert (result.stdout, result.stderr) == (b"built\n", b"")


async def test_a_missing_grant_or_program_fails_the_start(confined, tmp_path):
    result = await confined("true", read=[tmp_path / "absent"])
    assert result.verdict is Verdict.START_FAILED
    assert "absent" in result.detail
    assert (await confined("no-such-program")).verdict is Verdict.START_FAILED
    assert (await confined("true")).ok


HOLD_LISTENER = """
import os, sys, pyseccomp
rules = pyseccomp.SyscallFilter(pyseccomp.ALLOW)
rules.add_rule(pyseccomp.NOTIFY, "acct")
"""


def test_the_sandbox_is_not_available_under_a_parent_that_holds_the_listener(tmp_path):
    if obstacle := sandbox_obstacle():
        missing(f"no sandbox: {obstacle}")
    program = (
        HOLD_LISTENER + "rules.load(); sys.exit(os.spawnv(os.P_WAIT, sys.argv[1], sys.argv[1:]))"
    )
    argv = [sys.executable, "-c", program, *JOBSUP, "run", "--sandbox", "true"]
    done = subprocess.run(argv, stdin=subprocess.DEVNULL, capture_output=True, cwd=tmp_path)
    assert done.returncode == 3
    assert b"seccomp listener" in done.stderr


def test_a_job_whose_sandbox_cannot_be_entered_is_lost():
    program = f"""{HOLD_LISTENER}
import trio, jobsup
from jobsup.core.api import open_core
from jobsup.process.interface import Setup
from jobsup.job import Sandbox
from jobsup.process.sandbox import require_sandbox
async def main():
    async with open_core(1) as core:
        result = await core.client("t").run(jobsup.Job(["true"]), setup=Setup(sandbox=Sandbox()))
        print(result.verdict, result.detail)
require_sandbox(); rules.load(); trio.run(main)"""
    if obstacle := sandbox_obstacle():
        missing(f"no sandbox: {obstacle}")
    said = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert said.startswith("lost the sandbox did not start") and "seccomp listener" in said


def test_a_kernel_that_claims_to_keep_signals_in_and_does_not_is_found_out(monkeypatch):
    from jobsup.process.sandbox import paths, rules

    if sandbox_obstacle() or landlock_version() < 6:
        pytest.skip("this kernel makes no such claim")
    monkeypatch.setattr(paths, "_SIGNALS_AND_ABSTRACT_SOCKETS", 0)
    monkeypatch.setattr(rules, "working_version", rules.working_version.__wrapped__)
    assert landlock_version() == 5


async def test_programs_that_restore_modes_and_owners_work(confined, scratch):
    script = """set -e; mkdir -p in/d out; echo x >in/d/f; chmod 751 in/d; ln -s f in/d/link
        tar -C in -cf a.tar d; tar -C out -pxf a.tar; cp -a in copy; mkfifo -m 662 fifo"""
    result = await confined("sh", "-c", script)
    assert (result.verdict, result.stderr) == ("ok", b"")
    modes = [(scratch / name).stat().st_mode & 0o777 for name in ("out/d", "copy/d", "fifo")]
    assert modes == [0o751, 0o751, 0o662]


async def test_a_path_through_its_own_descriptors_is_checked_like_any_other(refused, secret):
    outside = f"'/proc/self/fd/%d' % os.open({str(secret)!r}, os.O_PATH)"
    forbidden = [f"os.chmod({outside}, 0o666)", "os.chown('.', 12345, -1)"]
    forbidden.append(f"os.chown({str(secret)!r}, os.getuid(), os.getgid())")
    assert await refused("check(libc.lchmod(b'.', 0o750))", *forbidden) == forbidden
    assert secret.stat().st_mode & 0o777 == 0o600


async def test_a_thread_may_choose_its_processors_and_no_other_process_its(refused):
    own = "os.sched_setaffinity(libc.gettid(), os.sched_getaffinity(0))"
    other = f"os.sched_setaffinity({os.getpid()}, os.sched_getaffinity(0))"
    assert await refused(own, other) == [other]


def test_a_multiprocessing_lock_needs_what_the_manual_says(abi):
    run = [*JOBSUP, "run", "--sandbox", "--sandbox-read", sys.base_prefix]
    job = [PYTHON, "-c", "import multiprocessing; multiprocessing.Lock()"]
    assert subprocess.run([*run, *job], capture_output=True).returncode == 1
    assert subprocess.run([*run, "--sandbox-write=/dev/shm", *job]).returncode == 0
