"""Debian's unmodified Why3, set up in a directory of its own."""

import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

EXAMPLES = Path("/usr/share/doc/why3-examples/examples")
REPLAY = ["why3", "replay", "-q", "-P", "CVC4,1.8", "kleene_algebra"]


def copy_proof(folder, first_line=""):
    source = (EXAMPLES / "kleene_algebra.mlw").read_text()
    (folder / "kleene_algebra.mlw").write_text(first_line + source)
    shutil.copytree(EXAMPLES / "kleene_algebra", folder / "kleene_algebra")


def write_timeouts(folder, goals, seconds):
    """A session in which CVC4 runs out of time on each goal. Return the command to replay it."""
    source, attempts = "use int.Int\n", ""
    for holes in range(20, 20 + goals):
        pigeons = [f"p{number}" for number in range(holes + 1)]
        claims = [f"0 <= {pigeon} < {holes}" for pigeon in pigeons]
        claims += [f"{one} <> {other}" for one, other in itertools.combinations(pigeons, 2)]
        source += (
            f"goal g{holes}: forall {' '.join(pigeons)}: int. {' -> '.join(claims)} -> false\n"
        )
        result = f'<result status="timeout" time="{seconds}"/>'
        attempts += f'<goal name="g{holes}"><proof prover="0">{result}</proof></goal>'
    (folder / "hard.mlw").write_text(source)
    (folder / "hard").mkdir()
    (folder / "hard/why3session.xml").write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<!DOCTYPE why3session PUBLIC "-//Why3//proof session v5//EN" "why3session.dtd">\n'
        '<why3session shape_version="6">\n'
        f'<prover id="0" name="CVC4" version="1.8" timelimit="{seconds}" memlimit="1000"/>\n'
        '<file format="whyml"><path name=".."/><path name="hard.mlw"/>\n'
        f'<theory name="Top">{attempts}</theory></file></why3session>\n'
    )
    return ["why3", "replay", "-q", "hard"]


def prepare(folder):
    """Copy the proof, detect the provers, and return the environment to run Why3 in."""
    copy_proof(folder)
    env = os.environ | {"HOME": str(folder), "TMPDIR": str(folder)}
    for name in ("WHY3LIB", "WHY3CONFIG"):
        env.pop(name, None)
    subprocess.run(["why3", "config", "detect"], env=env, check=True, capture_output=True)
    return env


_RELAY = """#!{python}
import os, signal, socket, subprocess, sys, threading
here, path = os.path.dirname(__file__), sys.argv[2]
with open(here + "/relay.pid", "w") as file:
    file.write(str(os.getpid()))
os.unlink(path)
listener, server = socket.socket(socket.AF_UNIX), socket.socket(socket.AF_UNIX)
listener.bind(os.path.basename(path))
listener.listen()
process = subprocess.Popen([here + "/server", "--socket", "inner", *sys.argv[3:]])
while server.connect_ex("inner"):
    assert process.poll() is None
client, ids = listener.accept()[0], []
signal.signal(
    signal.SIGUSR1, lambda *_: server.sendall(b"".join(b"interrupt;%b\\n" % id for id in ids[::-1]))
)
def reply():
    while data := server.recv(9999):
        client.sendall(data)
threading.Thread(target=reply, daemon=True).start()
for line in client.makefile("rb"):
    ids += line.split(b";")[1:2] * line.startswith(b"run")
    server.sendall(line)
server.shutdown(socket.SHUT_RDWR)
process.wait()
"""


def interrupt_on_signal(script):
    """Put a relay before the server, which on SIGUSR1 sends `interrupt` for each of Why3's jobs.

    Only Why3's IDE and its library send that request themselves.
    """
    script.rename(script.with_name("server"))
    script.write_text(_RELAY.format(python=sys.executable))
    script.chmod(0o755)
