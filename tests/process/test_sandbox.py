"""Each sandbox rule, tried on files, processes and listeners that the test makes."""

import json
import os
import socket
import sys

import pytest

from jobsup import Job, Limits, Verdict
from jobsup.core.supervisor import core_of
from jobsup.process.interface import Sandbox, Setup
from jobsup.process.sandbox import sandbox_obstacle
from tests.support import PATIENCE, background, missing, require

PYTHON = os.path.realpath(sys.executable)


@pytest.fixture
def scratch(tmp_path):
    if obstacle := sandbox_obstacle():
        missing(f"no sandbox: {obstacle}")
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
        job = Job(argv, cwd=scratch, env=env, limits=Limits(wall=2 * PATIENCE))
        return await core_of(supervisor).client("test").run(job, setup=Setup(sandbox=sandbox))

    return run


@pytest.fixture
def refused(confined):
    """Which of some Python statements raise OSError in the sandbox."""

    async def attempt(*statements, **options):
        program = (
            "import json, os, resource, signal, socket, sys\n"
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
        "open('mine', 'w').write('x'); os.mkdir('sub'); os.rename('mine', 'sub/mine')",
        "os.chmod('sub/mine', 0o750); os.utime('sub/mine', (5, 7))",
        "open('/dev/null', 'w').write('x')",
    ]
    denied = [
        f"open('{secret}', 'a')",
        f"open('{tmp_path}/new', 'w')",
        f"os.truncate('{secret}', 0)",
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
    assert (mine.st_mode & 0o777, mine.st_mtime) == (0o750, 7)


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
    with background(["sleep", marker]) as outsider:
        denied = [
            f"os.kill({outsider.pid}, signal.SIGKILL)",
            "os.kill(os.getppid(), signal.SIGKILL)",
            f"resource.prlimit({outsider.pid}, resource.RLIMIT_NOFILE, (8, 8))",
            f"os.setpriority(os.PRIO_PROCESS, {outsider.pid}, 19)",
        ]
        own = "os.kill(os.posix_spawn('/bin/sleep', ['sleep', '9'], {}), signal.SIGKILL)"
        assert await refused(own, *denied) == denied
        assert outsider.poll() is None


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
