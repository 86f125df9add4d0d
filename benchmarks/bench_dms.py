"""Building Lua through jobsup-cc, beside plain gcc and distcc, all on loopback."""

import compileall
import os
import shutil
import socket
import sys
import sysconfig
import tempfile
import venv
from contextlib import contextmanager
from pathlib import Path

from tests.frontends.dms import peers
from tests.interop import lua
from tests.support import ROOT, background, wait_until

from .measure import Row, Unavailable, require, side_by_side, timed

SLOTS = 2
"""For each of the two servers, ours or distcc's."""
PARALLEL = 2 * SLOTS


def installed_wrapper(folder):
    """jobsup-cc as pip installs it. An editable install adds an import hook to every start."""
    venv.create(folder, symlinks=True)
    package = Path(sysconfig.get_path("purelib", vars={"base": folder}), "jobsup")
    shutil.copytree(ROOT / "supervisor", package)
    shutil.copytree(ROOT / "cli", package / "cli")
    compileall.compile_dir(package, quiet=2, force=True)
    script = folder / "bin/jobsup-cc"
    body = Path(peers.JOBSUP_CC).read_text().partition("\n")[2]
    script.write_text(f"#!{folder}/bin/python\n{body}")
    script.chmod(0o755)
    return script


@contextmanager
def distccd(host):
    """Yields its entry for DISTCC_HOSTS."""
    with peers.listening(host) as free:
        port = free.getsockname()[1]
    argv = ["distccd", "--daemon", "--no-detach", "--listen", host, "--port", port]
    argv += ["--allow", "127.0.0.0/8", "--jobs", SLOTS, "--nice", 0, "--log-file", os.devnull]

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex((host, port)) == 0

    # It signals its whole process group as it stops.
    with background(argv, start_new_session=True):
        wait_until(listens)
        yield f"{host}:{port}/{SLOTS}"


def run():
    require("make", "gcc", "distcc", "distccd")
    if lua.SOURCE is None:
        raise Unavailable(f"{lua.PACKAGE} is not installed")
    with (
        tempfile.TemporaryDirectory() as name,
        peers.farm(name, SLOTS) as (scheduler, *_),
        distccd("127.0.0.4") as first,
        distccd("127.0.0.5") as second,
    ):
        folder = Path(name)
        wrapper = installed_wrapper(folder / "venv")
        env = peers.wrapper_environment(scheduler.address, fallback=0) | {
            "DISTCC_HOSTS": f"{first} {second}",
            "DISTCC_FALLBACK": "0",
            "DISTCC_DIR": name,
        }
        expected = {}

        def build(compiler):
            tree = lua.fresh_copy(folder / "lua")
            seconds = timed(lua.make(compiler, PARALLEL), cwd=tree, env=env)
            assert lua.objects(tree) == expected.setdefault("objects", lua.objects(tree))
            return seconds

        compilers = ("gcc", "distcc gcc", f"{wrapper} gcc", f"{peers.JOBSUP_CC} gcc")
        plain, theirs, ours, editable = side_by_side(
            *(lambda compiler=compiler: build(compiler) for compiler in compilers), rounds=3
        )
        through, bare = side_by_side(
            lambda: timed([wrapper, "true"]),
            lambda: timed([wrapper.with_name("python"), "-c", ""]),
            rounds=41,
        )
    what = f"Lua at make -j{PARALLEL}, time"
    detail = f"{ours:.2f} s, {theirs:.2f} s"
    yield Row(f"{what} / distcc's", ours / theirs, at_most=1.25, detail=detail)
    yield Row(f"{what} / plain gcc's", ours / plain, detail=f"{ours:.2f} s, {plain:.2f} s")
    yield Row(f"{what} / distcc's, in this checkout's install", editable / theirs)
    detail = f"{Path(sys.executable).name} alone: {1000 * bare:.1f} ms"
    yield Row("jobsup-cc passing a command on", 1000 * through, "ms", detail=detail)
