"""A real server, and the two ways in which tests speak to it: by our library, and line by line."""

import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

from jobsup.frontends.turingarena.libraries import turingarena
from jobsup.process.sandbox import sandbox_obstacle
from tests.support import JOBSUP, ROOT, background, missing, require, wait_until

EXAMPLES = ROOT / "examples" / "turingarena"
ADD = "function add(a, b); main { read a, b; call c = add(a, b); write c; }"
ADD_IN_C = "int add(int a, int b) { return a + b; }"
# No test that is about something else should meet a wall limit on a busy machine.
UNHURRIED = ("--wall", "100")


def require_toolchain():
    require("gcc", "g++", "javac")
    if obstacle := sandbox_obstacle():
        missing(f"there is no sandbox: {obstacle}")


class Server:
    def __init__(self, process, home):
        self.process = process
        self.folder = home / "sandbox dir"
        self.temporary = home / "tmp"
        self.log = home / "log"

    def directories(self):
        return list(self.temporary.glob("jobsup-ta-*"))


@contextmanager
def start_server(home, cache, *options, **env):
    require_toolchain()
    for name in ("tmp", "run"):
        (home / name).mkdir(0o700)
    env = os.environ | {
        "XDG_CACHE_HOME": str(cache),
        "XDG_RUNTIME_DIR": str(home / "run"),
        "TMPDIR": str(home / "tmp"),
        **env,
    }
    argv = [*JOBSUP, "serve", "turingarena", "--sandbox-dir", home / "sandbox dir", *options]
    with open(home / "log", "wb") as log, background(argv, env=env, stderr=log) as process:
        server = Server(process, home)
        wait_until(lambda: "serving" in server.log.read_text() or process.poll() is not None)
        assert process.poll() is None, server.log.read_text()
        yield server
    assert "Traceback" not in server.log.read_text()


class Problem:
    """Files in a directory of the test's own, run by whichever server the environment names."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, name, text):
        (self.folder / name).write_text(text)
        return self.folder / name

    def run(self, source, interface=ADD, name="solution.c"):
        paths = self.write(name, source), self.write("interface.txt", interface)
        return turingarena.run_algorithm(*paths)

    def still_works(self):
        with self.run(ADD_IN_C, name="next.c") as process:
            return process.functions.add(2, 3) == 5

    @contextmanager
    def connect(self, source, interface=ADD, name="solution.c", language=""):
        folder = Path(os.environ["TURINGARENA_SANDBOX_DIR"])
        (folder / "language_name.pipe").write_text(language)
        (folder / "source_path.pipe").write_text(str(self.write(name, source)))
        (folder / "interface_path.pipe").write_text(str(self.write("interface.txt", interface)))
        pipes = Path((folder / "sandbox_process_dir.pipe").read_text())
        with (
            open(pipes / "driver_downward.pipe", "wb", buffering=0) as downward,
            open(pipes / "driver_upward.pipe") as upward,
        ):
            yield Lines(pipes, downward, upward)

    def evaluator(self, script, **options):
        """A Python evaluator in a process of its own."""
        env = os.environ | {"PYTHONPATH": str(Path(turingarena.__file__).parent.parent)}
        argv = [JOBSUP[0], "-u", "-c", f"from turingarena import *\n{script}"]
        return background(argv, cwd=self.folder, env=env, stdout=subprocess.PIPE, **options)


class Lines:
    def __init__(self, folder, downward, upward):
        self.folder = folder
        self.downward = downward
        self.upward = upward

    def play(self, transcript):
        """Send each `>word` and expect each `<word`. Return the messages."""
        messages = []
        for word in transcript.split():
            if word[0] == ">":
                self.downward.write(word[1:].encode() + b"\n")
                continue
            line = self.upward.readline()
            if word == "<TIME":
                assert "." in line and 0 <= float(line) < 60
            elif word == "<MEMORY":
                assert 0 <= int(line) < 2**31
            elif word == "<MESSAGE":
                assert line.strip()
                messages.append(line.strip())
            else:
                assert line == ("" if word == "<EOF" else word[1:] + "\n")
        return messages
