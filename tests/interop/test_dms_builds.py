"""Real projects, built by make and CMake through a scheduler and two servers."""

import subprocess

import psutil
import pytest

from tests.frontends.dms.peers import JOBSUP_CC, farm, members, wrapper_environment
from tests.interop import lua
from tests.support import PATIENCE, background, missing, require, wait_until

pytestmark = pytest.mark.slow

# Lua's own -O2 takes much longer, and the benchmark compares those objects.
QUICK = "MYCFLAGS=-O1"


@pytest.fixture(scope="module")
def local_objects(tmp_path_factory):
    require("make", "gcc")
    if lua.SOURCE is None:
        missing(f"{lua.PACKAGE} is not installed")
    tree = lua.fresh_copy(tmp_path_factory.mktemp("local") / "lua")
    subprocess.run(lua.make("gcc", 2, QUICK), cwd=tree, check=True, capture_output=True)
    assert len(lua.objects(tree)) > 30
    return lua.objects(tree)


def build_lua(folder, scheduler, expected, meanwhile=lambda: None, **switches):
    """Returns what the build printed on stderr."""
    tree = lua.fresh_copy(folder / "lua")
    env = wrapper_environment(scheduler.address, verbose=1, **switches)
    argv = lua.make(f"{JOBSUP_CC} gcc", 4, QUICK)
    with (
        open(log := folder / "make.log", "wb") as stderr,
        background(argv, cwd=tree, env=env, stdout=subprocess.DEVNULL, stderr=stderr) as make,
    ):
        meanwhile()
        assert make.wait(5 * PATIENCE) == 0, log.read_text()
    assert lua.objects(tree) == expected
    assert (
        subprocess.check_output([tree / "lua", "-e", "print(('ab'):rep(2), 6*7)"]) == b"abab\t42\n"
    )
    return log.read_text()


def test_lua_is_built_by_both_servers(tmp_path, local_objects):
    with farm(tmp_path) as (scheduler, first, second):
        log = build_lua(tmp_path, scheduler, local_objects, fallback=0)
        shares = {each.address: log.count(f" on {each.address}\n") for each in (first, second)}
        assert min(shares.values()) > 0
        assert sum(shares.values()) == len(local_objects)
        wait_until(lambda: members(scheduler.address) == {k: (0, n) for k, n in shares.items()})
        first.terminate()
        first.wait(PATIENCE)
        assert list(members(scheduler.address)) == [second.address]


def test_a_server_is_killed_in_the_middle(tmp_path, local_objects):
    with farm(tmp_path) as (scheduler, doomed, survivor):
        process = psutil.Process(doomed.pid)

        def frozen_with_a_job():
            process.suspend()
            wait_until(lambda: process.status() == psutil.STATUS_STOPPED)
            if any(tmp_path.glob("jobsup-dms-127.0.0.2-*/*.i")):
                return True
            process.resume()
            return False

        def kill():
            wait_until(lambda: members(scheduler.address)[doomed.address][1] >= 2, 3 * PATIENCE)
            try:
                wait_until(frozen_with_a_job)
            finally:
                doomed.kill()

        build_lua(tmp_path, scheduler, local_objects, kill, fallback=0)
        assert list(members(scheduler.address)) == [survivor.address]


def test_the_scheduler_is_killed_in_the_middle(tmp_path, local_objects):
    with farm(tmp_path) as (scheduler, first, _):

        def kill():
            wait_until(lambda: members(scheduler.address)[first.address][1] >= 2, 3 * PATIENCE)
            scheduler.kill()

        log = build_lua(tmp_path, scheduler, local_objects, kill)
    assert "jobsup-cc: compiled" in log
    assert "jobsup-cc: warning: compiling" in log


def test_cmake_uses_it_as_a_launcher_and_follows_headers(tmp_path):
    require("cmake", "make", "gcc", "clang++")
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.20)\nproject(two C CXX)\nadd_executable(two a.c b.cpp)\n"
    )
    (tmp_path / "a.c").write_text('#include "a.h"\nint a(void) { return A; }\n')
    (tmp_path / "b.cpp").write_text('extern "C" int a();\nint main() { return a(); }\n')
    configure = ["cmake", "-Bbuild", "-GUnix Makefiles", "-DCMAKE_BUILD_TYPE=RelWithDebInfo"]
    for language, compiler in (("C", "gcc"), ("CXX", "clang++")):
        configure.append(f"-DCMAKE_{language}_COMPILER={compiler}")
        configure.append(f"-DCMAKE_{language}_COMPILER_LAUNCHER={JOBSUP_CC}")
    with farm(tmp_path) as (scheduler, *_):
        env = wrapper_environment(scheduler.address, fallback=0, verbose=1)
        options = {"cwd": tmp_path, "env": env, "check": True, "capture_output": True}
        subprocess.run(configure, **options)
        for value, compiled in ((5, 2), (6, 1)):
            (tmp_path / "a.h").write_text(f"#define A {value}\n")
            run = subprocess.run(["cmake", "--build", "build"], **options)
            assert run.stderr.count(b"jobsup-cc: compiled") == compiled
            assert subprocess.run([tmp_path / "build/two"]).returncode == value
