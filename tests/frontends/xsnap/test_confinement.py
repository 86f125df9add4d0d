"""`--sandbox`, `--output-limit`, and the script that takes them from the environment."""

import subprocess
import sys
from pathlib import Path

import pytest

from jobsup.process.sandbox import sandbox_obstacle
from tests.frontends.xsnap.parents import ON_THE_ENGINE, PRELUDE, connected, drop_in, listening
from tests.support import PATIENCE, jobsup, missing

pytestmark = ON_THE_ENGINE

SCRIPT = Path(sys.executable).with_name("jobsup-xsnap-worker")


@pytest.fixture
def modules(tmp_path):
    if obstacle := sandbox_obstacle():
        missing(obstacle)
    for name in ("private", "given"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "m.js").write_text(f"export default '{name}'")
    return tmp_path


def importing(path):
    return f"import('{path}').then(module => module.default, () => 'refused')"


def imported(parent, path):
    script = f"{{ const box = {{}}; {importing(path)}.then(it => box.result = bytes(it)); box }}"
    return parent.result("e" + PRELUDE + script).decode()


def test_the_script_confines_a_worker_to_its_descriptors_and_the_paths_given(modules, monkeypatch):
    paths = modules / "private/m.js", modules / "given/m.js"
    with drop_in(command=[SCRIPT]) as parent:
        assert [imported(parent, path) for path in paths] == ["private", "given"]
    monkeypatch.setenv("JOBSUP_XSNAP_OPTIONS", f"--sandbox --sandbox-read '{modules}/given'")
    with (
        open(modules / "saved", "wb") as file,
        drop_in("v1:label", "-l", 10**7, command=[SCRIPT], fds={7: file.fileno()}) as parent,
    ):
        assert [imported(parent, path) for path in paths] == ["refused", "given"]
        assert int(parent.result("w@7")) == (modules / "saved").stat().st_size
        assert parent.ask(f"w{modules}/given/saved") is None
        assert parent.process.wait(PATIENCE) == 2
    assert not (modules / "given/saved").exists()


def test_a_sandboxed_eval_keeps_its_snapshots_without_seeing_their_directory(modules):
    saved, script = modules / "private/saved", importing(modules / "private/m.js")
    done = jobsup("xsnap", "eval", "--sandbox", "-w", saved, "-e", f"var n = 6; {script}")
    assert (done.returncode, done.stdout) == (0, b"refused\n")
    assert jobsup("xsnap", "eval", "--sandbox", "-r", saved, "-e", "n * 7").stdout == b"42\n"


def test_the_script_refuses_to_be_its_own_worker(monkeypatch):
    monkeypatch.setenv("JOBSUP_XSNAP_WORKER", str(SCRIPT))
    done = subprocess.run([SCRIPT, "-v"], capture_output=True)
    assert done.returncode == 2 and b"name the real xsnap-worker" in done.stderr


@pytest.mark.parametrize("lines", ["1", "Infinity"])
def test_a_delivery_that_prints_too_much_gets_no_reply(lines):
    with drop_in("--output-limit", "1K", "--wall", 100) as parent:
        parent.result("eprint('x'.repeat(999))")
        parent.send(f"efor (let i = 0; i < {lines}; i++) print('y'.repeat(24))")
        assert parent.receive() is None
        printed, said = parent.process.communicate(timeout=PATIENCE)
        assert (parent.process.returncode, printed) == (2, b"x" * 999 + b"\n" + b"y" * 24)
        assert b"output limit of 1K" in said


def test_output_under_the_limit_arrives_whole_and_last_words_too():
    with drop_in("--output-limit", "1M", "--cpu", 100) as parent:
        parent.send("efor (let i = 0; i < 300; i++) print('x'.repeat(999))")
        assert parent.process.stdout.read(300_000) == (b"x" * 999 + b"\n") * 300
        assert parent.receive().startswith(b".")
        assert parent.ask("z") is None
        assert b"Unexpected prefix" in parent.process.communicate(timeout=PATIENCE)[1]


def test_on_a_socket_each_worker_has_its_own_output_limit(tmp_path):
    with listening(tmp_path / "s", "--output-limit", "1K") as server:
        for _ in range(2):
            with connected(server.socket) as client:
                client.result("eprint('x'.repeat(900))")
                assert b"output limit" in client.ask("eprint('x'.repeat(900))")
