"""jobsup-cc as a process, beside the compiler that it stands in for."""

import json
import os
import shlex
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

from tests.frontends.dms.faulty_sources import WARNINGS
from tests.frontends.dms.peers import (
    JOBSUP_CC,
    arg,
    canned,
    listening,
    wrapped,
    wrapper_environment,
)
from tests.support import jobsup, require

FILES = {
    "src/a.c": '#include "a.h"\n#undef unix\nint unix = VALUE;\nchar *file = __FILE__;\n',
    "src/two words.c": "int two;\n",
    "src/b.cpp": "#include <new>\nnamespace { int n; }\ntemplate <class T> T f() { return n++; }\n"
    "int g() { return f<int>(); }\n",
    "src/warn.c": "#warning early\nint f(void) { int late; return 0; }\n",
    "src/bad.c": "int a = undeclared;\n",
    "src/lost.c": '#include "lost.h"\n',
    "src/blob.c": 'asm(".incbin \\"inc/a.h\\"");\n',
    "inc/a.h": "#define VALUE 7\n",
    "out.d/keep": "",
}
PLAIN = ["gcc", "-c", "src/two words.c", "-o", "a.o"]


@pytest.fixture
def project(tmp_path):
    require("gcc")
    for name, text in FILES.items():
        (path := tmp_path / "project" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return tmp_path / "project"


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(p.relative_to(folder)): (p.read_bytes(), p.stat().st_mode) for p in files}


def directly(project, argv):
    """What the compiler itself prints and leaves, in a copy of the project."""
    copy = shutil.copytree(project, project.with_name("copy"))
    run = subprocess.run(argv, cwd=copy, env=wrapper_environment(""), capture_output=True)
    return run, contents(copy)


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize(
    "line",
    [
        "-c src/a.c -I inc -O2 -fPIC -Wall -Werror -pthread -Wa,--noexecstack -MD",
        "-c src/a.c -Iinc -MMD -MP -o out.d/x$.o",
        "-c src/a.c -Iinc -MD -MF deps -MT target -o out.d/x",
        "-c src/a.c -Iinc -Wp,-MMD,deps -o out.d/x.o",
        "-S src/a.c -Iinc -MMD '-DTEXT=\"a b\"'",
        "-c 'src/two words.c' -MMD",
        "-c src/b.cpp -std=c++17 -O1",
    ],
)
def test_it_leaves_the_files_that_the_compiler_would(scheduler, project, compiler, line):
    argv = [compiler, *shlex.split(line)]
    _, expected = directly(project, argv)
    run = wrapped(project, scheduler, *argv, fallback=0, verbose=1)
    assert run.returncode == 0
    assert run.stderr.startswith(b"jobsup-cc: compiled") and run.stderr.count(b"\n") == 1
    assert contents(project) == expected


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_debug_information_names_our_directory(scheduler, project, compiler):
    argv = [compiler, "-g", "-Iinc", "-c", "src/a.c"]
    assert b"compiled" in wrapped(project, scheduler, *argv, fallback=0, verbose=1).stderr
    made = (project / "a.o").read_bytes()
    assert bytes(project) in made
    assert b"jobsup-dms-" not in made


@pytest.mark.parametrize(
    "line",
    [
        "-E -Iinc src/a.c",
        "-c -Iinc src/a.c -fstack-usage",
        "-c -Iinc src/a.c -o /dev/null",
        "-c -Iinc src/a.c -o src/a.c",
        "-c -Iinc src/a.c -o absent/a.o",
        "-c src/blob.c",
        "-c src/lost.c",
        "-c src/absent.c",
        "--version",
    ],
)
def test_what_cannot_be_distributed_is_left_to_the_compiler(scheduler, project, line):
    argv = ["gcc", *line.split()]
    direct, expected = directly(project, argv)
    run = wrapped(project, scheduler, *argv, fallback=0)
    assert (run.returncode, run.stdout) == (direct.returncode, direct.stdout)
    assert (run.stderr.count(b"\n"), contents(project)) == (direct.stderr.count(b"\n"), expected)


def test_a_compiler_is_known_by_what_it_is_and_not_by_its_name(scheduler, project):
    (project / "cc").symlink_to(shutil.which("clang"))
    run = wrapped(project, scheduler, "./cc", *PLAIN[1:], fallback=0, verbose=1)
    assert run.stderr.startswith(b"jobsup-cc: compiled")
    assert b"clang version" in (project / "a.o").read_bytes()


def test_a_script_that_adds_flags_stays_local(scheduler, project):
    (project / "gcc").write_text('#!/bin/sh\nexec gcc -Wall -Werror=unused "$@"\n')
    (project / "gcc").chmod(0o755)
    assert wrapped(project, scheduler, "./gcc", "-c", "src/warn.c").returncode == 1


def test_a_flag_that_the_owner_allows_is_sent(project):
    with lone_server(sending("source.o")) as (scheduler, _, sent):
        wrapped(project, scheduler, *PLAIN, "-frecord-gcc-switches", allow_flags="-frecord-*")
    assert b" -frecord-gcc-switches " in sent[0]


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_with_werror_it_exits_as_the_compiler_does(scheduler, project, compiler):
    statuses = {}
    for name, source in WARNINGS.items():
        (project / "w.c").write_text(source)
        argv = [compiler, "-O2", "-Wall", "-Wextra", "-Werror", "-c", "w.c"]
        statuses[name] = subprocess.run(argv, cwd=project, capture_output=True).returncode
        assert wrapped(project, scheduler, *argv, fallback=0).returncode == statuses[name], name
    assert statuses["misleading-indentation"] == 1 and sum(statuses.values()) >= 18
    assert statuses["silenced by a comment"] == statuses["silenced by a macro"] == 0


def test_a_pragma_makes_errors_as_werror_does(scheduler, project):
    pragma = '#pragma GCC diagnostic error "-Wmisleading-indentation"\n'
    (project / "w.c").write_text(pragma + WARNINGS["misleading-indentation"])
    assert wrapped(project, scheduler, "gcc", "-c", "w.c").returncode == 1


def test_warnings_of_both_steps_are_passed_on(scheduler, project):
    run = wrapped(project, scheduler, "gcc", "-Wall", "-c", "src/warn.c", fallback=0)
    assert run.returncode == 0
    assert run.stderr.count(b"src/warn.c:1:2: warning: #warning early") == 1
    assert run.stderr.count(b"src/warn.c:2:19: warning: unused variable 'late'") == 1


@pytest.mark.parametrize("fallback", [0, 1])
def test_an_error_is_passed_on_once(scheduler, project, fallback):
    run = wrapped(project, scheduler, "gcc", "-c", "src/bad.c", fallback=fallback)
    assert run.returncode == 1
    assert run.stderr.count(b"src/bad.c:1:9: error") == 1
    assert b"jobsup" not in run.stderr
    assert not (project / "bad.o").exists()


def test_the_object_is_replaced_whole(scheduler, project):
    (project / "a.o").write_text("old")
    with open(project / "a.o") as reader:
        assert wrapped(project, scheduler, *PLAIN, fallback=0).returncode == 0
        assert reader.read() == "old"
    assert (project / "a.o").read_bytes().startswith(b"\x7fELF")


@contextmanager
def lone_server(answer):
    with canned(answer, b"STOP") as (server, sent), canned(arg(server), b"REHO") as (found, asked):
        yield found, asked, sent


def test_it_speaks_as_the_original_client_does(project):
    (project / "a.c").write_text("int a;\n")
    text = subprocess.check_output(["gcc", "-E", "-fdirectives-only", "a.c"], cwd=project)
    answer = b"00000003out00000003errFILE00000003a.o00000003objEXCO000000010"
    with lone_server(answer) as (scheduler, asked, sent):
        run = wrapped(project, scheduler, "gcc", "-c", "a.c")
    assert (run.returncode, run.stdout, run.stderr) == (0, b"out", b"err")
    assert (project / "a.o").read_bytes() == b"obj"
    assert asked == [b"00000004REHO"]
    version, target = (
        subprocess.check_output(["gcc", flag], text=True).strip()
        for flag in ("-dumpfullversion", "-dumpmachine")
    )
    line = f"gcc -DJOBSUP_COMPILER=gcc,{version},{target} -fdirectives-only"
    line += " -fno-diagnostics-show-caret -x cpp-output -c a.i -o a.o"
    assert sent == [b"COMP%bFILE00000003a.i%bSTOP" % (arg(line), arg(text))]


def test_a_servers_failure_is_final_only_without_fallback(project):
    with lone_server(arg("") + arg("odd") + b"EXCO" + arg("42")) as (scheduler, *_):
        run = wrapped(project, scheduler, *PLAIN, fallback=0)
        assert (run.returncode, run.stderr) == (42, b"odd")
        assert wrapped(project, scheduler, *PLAIN).returncode == 0


def assert_falls_back(project, scheduler, reason):
    before = contents(project.parent)
    strict = wrapped(project, scheduler, *PLAIN, fallback=0)
    assert (strict.returncode, contents(project.parent)) == (3, before)
    lenient = wrapped(project, scheduler, *PLAIN)
    assert lenient.returncode == 0
    assert lenient.stderr.startswith(b"jobsup-cc: warning: compiling src/two words.c locally: ")
    assert contents(project.parent).keys() - before.keys() == {"project/a.o"}
    assert (project / "a.o").read_bytes().startswith(b"\x7fELF")
    for run in (strict, lenient):
        assert reason in run.stderr and run.stderr.count(b"\n") == 1


def sending(*names):
    files = b"".join(b"FILE" + arg(name) + arg("x") for name in names)
    return arg("") + arg("") + files + b"EXCO" + arg("0")


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (sending("../a.o"), b"sent '../a.o'"),
        (sending("source.o", "src/a.c"), b"'src/a.c' in place of source.o"),
        (sending(), b"sent no file"),
        (sending("source.o").replace(arg("x"), arg("GCC: (GNU) 2.95")), b"another compiler"),
        (sending("source.o")[:-14], b"closed in the middle"),
        (b"ffffffff", b"stdout has 4294967295 bytes"),
        (arg("") + arg("jobsup dms: no\n") + b"EXCO" + arg("125"), b"said: jobsup dms: no"),
    ],
)
def test_a_bad_reply_writes_nothing(project, answer, reason):
    with lone_server(answer) as (scheduler, *_):
        assert_falls_back(project, scheduler, reason)


@pytest.mark.parametrize(("host", "reason"), [("", b"has no server"), ("a b", b"for an address")])
def test_with_no_server(project, host, reason):
    with canned(arg(host), b"REHO") as (scheduler, _):
        assert_falls_back(project, scheduler, reason)


def test_with_no_scheduler(project):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        assert_falls_back(project, address, b"Connection refused")
        status = jobsup("dms", "status", "--scheduler", address)
    assert status.returncode == 3
    assert status.stderr.decode() == f"jobsup: the scheduler at {address}: Connection refused\n"
    (project / "a.o").unlink()
    assert_falls_back(project, "", b"JOBSUP_DMS_SCHEDULER is not set")


@pytest.mark.parametrize(
    ("argv", "address", "fallback", "reason"),
    [
        ([], "", 1, b"usage:"),
        (["no-such-cc"], "", 1, b"cannot run no-such-cc"),
        (PLAIN, "127.0.0.1:port", 1, b"write HOST or HOST:PORT"),
        (PLAIN, "", "no", b"write 0 or 1"),
    ],
)
def test_bad_usage(project, argv, address, fallback, reason):
    run = wrapped(project, address, *argv, fallback=fallback)
    assert run.returncode == 2
    assert reason in run.stderr


def test_it_imports_nothing_heavy(scheduler, project):
    def imported(*argv):
        env = wrapper_environment(scheduler, fallback=0)
        argv = [sys.executable, "-X", "importtime", *argv]
        run = subprocess.run(argv, cwd=project, env=env, capture_output=True, text=True, check=True)
        return {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}

    ours = imported(JOBSUP_CC, *PLAIN) - imported("-c", "")
    assert "jobsup.frontends.dms.wrapper" in ours
    assert not ours & {"trio", "typer", "typing", "dataclasses", "subprocess", "socket", "signal"}


def test_status_lists_the_servers(scheduler):
    env = os.environ | {"JOBSUP_DMS_SCHEDULER": scheduler}
    servers = json.loads(jobsup("dms", "status", "--json", env=env).stdout)["servers"]
    addresses = sorted(server["address"] for server in servers)
    assert [address.partition(":")[0] for address in addresses] == ["127.0.0.2", "127.0.0.3"]
    table = jobsup("dms", "status", "--scheduler", scheduler).stdout.decode()
    assert table.startswith("servers: 2, ")
    assert all(address in table for address in addresses)


def test_status_asks_the_original_scheduler_over_udp():
    def answer():
        with listener.accept()[0] as connection:
            connection.recv(100)
        udp.sendto(b"info/3/127.0.0.1;4000;1;2", udp.recvfrom(100)[1])

    with listening("127.0.0.78") as listener, socket.socket(type=socket.SOCK_DGRAM) as udp:
        host, port = listener.getsockname()
        udp.bind((host, port + 1))
        threading.Thread(target=answer, daemon=True).start()
        status = jobsup("dms", "status", "--json", "--scheduler", f"{host}:{port}")
    server = {"address": "127.0.0.1:50007", "load": 1, "done": 2}
    assert json.loads(status.stdout) == {"handed_out": 3, "servers": [server]}
