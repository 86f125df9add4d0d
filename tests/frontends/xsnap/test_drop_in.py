"""`jobsup serve xsnap` on descriptors 3 and 4, with the real engine."""

import json
import signal
import subprocess
import time

import psutil
import pytest

from tests.frontends.xsnap.parents import (
    HOARD,
    ON_THE_ENGINE,
    PRELUDE,
    RECURSE,
    RUNAWAY,
    SERVE,
    drop_in,
    workers,
)
from tests.support import PATIENCE, jobsup, wait_until

pytestmark = ON_THE_ENGINE


def ending(parent):
    """The exit status and stderr, once no further message has come."""
    assert parent.receive() is None
    return parent.process.wait(PATIENCE), parent.process.stderr.read().decode()


def test_each_command_and_flag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "script.js").write_text("globalThis.seen = ['script']")
    (tmp_path / "module.js").write_text("seen.push('module'); export {}")
    flags = ["v1:label", "-l", "5000000", "-i", "2", "-p", "-s", "512", "-r", "saved"]
    with drop_in() as parent:
        assert parent.ask("R") == b"."
        parent.result("e" + PRELUDE + "globalThis.handleCommand = message => message")
        assert parent.ask("ethrow Error('x')") == b"!Error: x"
        everything = bytes(range(256)) * 8000
        assert parent.result(b"?" + everything) == everything
        assert parent.result("sscript.js") == parent.result("mmodule.js") == b""
        assert parent.ask("ebytes(ask('one') + ask('two'))") == b"?one"
        assert parent.ask("/1") == b"?two"
        meter, _, result = parent.ask("/2").partition(b"\1")
        assert (result, len(json.loads(meter[1:])["timestamps"])) == (b"12", 6)
        assert int(parent.result("wsaved")) == (tmp_path / "saved").stat().st_size
        parent.send("q")
        assert ending(parent) == (0, "")
    with drop_in(*flags) as parent:
        assert parent.result("eprint(currentMeterLimit()); bytes(seen)") == b"script,module"
        assert parent.process.stdout.readline().endswith(b"] 5000000\n")
        assert workers(parent.process.pid)[0].cmdline()[1:] == flags
        parent.to_worker.close()
        assert ending(parent) == (0, "")


def test_snapshots_go_out_on_descriptor_7_and_come_in_on_8(tmp_path):
    path = tmp_path / "saved"
    with open(path, "wb") as file, drop_in(fds={7: file.fileno()}) as parent:
        parent.result("e" + PRELUDE + "globalThis.kept = 'état'")
        assert int(parent.result("w@7")) == path.stat().st_size
    with open(path, "rb") as file, drop_in("-r", "@8:label", fds={8: file.fileno()}) as parent:
        assert parent.result("ebytes(kept)").decode() == "état"


@pytest.mark.parametrize(("flag", "status"), [("-v", 0), ("-h", 0), ("-x", 1), ("-l", 1)])
def test_flags_that_exit_at_once_need_no_descriptors(engine, flag, status):
    ours, bare = jobsup("serve", "xsnap", flag), subprocess.run([engine, flag], capture_output=True)
    assert (ours.returncode, ours.stdout) == (status, bare.stdout)
    assert ours.stdout.startswith(b"xsnap")


def test_missing_descriptors_are_named():
    done = jobsup("serve", "xsnap")
    assert done.returncode == 2
    assert b"descriptors 3 and 4" in done.stderr


def test_the_descriptors_may_be_files(tmp_path):
    (tmp_path / "in").write_bytes(b"1:R,\n8:ethrow 1,5:cut")
    done = subprocess.run(["bash", "-c", '"$@" 3<in 4>out', "-", *SERVE], cwd=tmp_path)
    assert (done.returncode, (tmp_path / "out").read_bytes()) == (15, b"1:.,2:!1,")


@pytest.mark.parametrize(
    ("arguments", "message", "status", "said"),
    [
        ((), "z", 2, "Unexpected prefix"),
        (("--memory", "100M"), "e" + HOARD, 11, ""),
        (("--memory", "60M"), f"e{HOARD}; for(;;);", 11, ""),
        ((), "e" + RECURSE, 12, ""),
        (("-l", 10_000), "efor(;;);", 17, ""),
        (("-l", 10_000, "--wall", 1), "e" + RUNAWAY, 17, "wall limit of 1s"),
        (("--cpu", 0.2), "e" + RUNAWAY, 17, "cpu limit of 0.2s"),
        ((), "esetImmediate(() => { throw 1 })", 255, ""),
    ],
    ids=["command", "memory", "little-memory", "stack", "meter", "wall", "cpu", "abort"],
)
def test_exit_statuses(arguments, message, status, said):
    with drop_in(*arguments) as parent:
        parent.send(message)
        code, errors = ending(parent)
        assert code == status
        assert said in errors


@pytest.mark.parametrize(("data", "said"), [(b"hello", "b'h'"), (b"999999999:", "over 128M")])
def test_a_bad_netstring_is_exit_2_with_a_message(data, said):
    with drop_in() as parent:
        parent.write(data)
        status, errors = ending(parent)
        assert status == 2
        assert said in errors


def test_a_cut_snapshot_that_the_engine_would_load_is_refused(tmp_path):
    path = tmp_path / "saved"
    assert jobsup("xsnap", "eval", "-e", "1", "-w", path).returncode == 0
    data = path.read_bytes()
    path.write_bytes(data[: data.rindex(b"\njobsup") - 5])
    done = jobsup("serve", "xsnap", "-r", path)
    assert done.returncode == 2
    assert b"is damaged" in done.stderr


def test_waiting_for_the_parent_is_not_charged():
    with drop_in("--wall", 1.5) as parent:
        assert parent.ask("e" + PRELUDE + "bytes(ask('slow'))") == b"?slow"
        time.sleep(1.6)
        assert parent.result("/done") == b"done"


def test_the_cpu_limit_is_for_each_delivery():
    with drop_in("--cpu", 0.3) as parent:
        parent.result("e" + PRELUDE)
        [worker] = workers(parent.process.pid)
        while sum(worker.cpu_times()[:2]) < 0.5:
            assert parent.result("ebusy(50); bytes(1)") == b"1"


@pytest.mark.parametrize("limit", ["--wall", "--cpu"])
def test_queries_do_not_renew_a_limit(limit):
    with drop_in(limit, 0.2) as parent:
        reply = parent.ask("e" + PRELUDE + "for (let i = 0; i < 5000; i++) { busy(3); ask(i) }")
        while reply is not None:
            assert reply.startswith(b"?")
            reply = parent.ask("/")
        assert parent.process.wait(PATIENCE) == 17


def spin(parent):
    parent.send("eprint('spinning');" + RUNAWAY)
    assert parent.process.stdout.readline() == b"spinning\n"
    assert workers(parent.process.pid)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_signal_to_jobsup_leaves_no_worker(marker, number):
    with drop_in(marker) as parent:
        spin(parent)
        parent.process.send_signal(number)
        wait_until(lambda: not marker.processes())


def test_sigkill_to_the_parent_leaves_no_worker_though_the_pipes_stay_open(marker):
    with drop_in(marker, through=["sh", "-c", '"$@"; :', "-"]) as parent:
        spin(parent)
        assert psutil.Process(parent.process.pid).name() == "sh"
        parent.process.kill()
        wait_until(lambda: not marker.processes())


def test_a_parent_that_hangs_up_ends_a_spinning_worker():
    with drop_in() as parent:
        spin(parent)
        parent.close()
        assert parent.process.wait(PATIENCE) == 2


@pytest.mark.parametrize("script", ["1", "issueCommand(new ArrayBuffer(0))"])
def test_a_closed_reply_pipe_gives_the_workers_own_line(engine, script):
    endings = []
    for command in ([engine], SERVE):
        with drop_in(command=command) as parent:
            assert parent.ask("R") == b"."
            parent.from_worker.close()
            parent.send("e" + script)
            endings.append((parent.process.wait(PATIENCE), parent.process.stderr.read()))
    assert endings == [(2, b"Caught SIGPIPE. Has parent died?\n")] * 2


def test_a_delivery_meets_its_cpu_limit_while_jobsup_is_stopped():
    with drop_in("--cpu", 0.5) as parent:
        parent.result("e1")
        [worker] = workers(parent.process.pid)
        parent.send("eprint('spinning');" + RUNAWAY)
        assert parent.process.stdout.readline() == b"spinning\n"
        parent.process.send_signal(signal.SIGSTOP)
        try:
            wait_until(lambda: not worker.is_running())
        finally:
            parent.process.send_signal(signal.SIGCONT)
        assert ending(parent)[0] == 17


def test_an_idle_worker_that_is_killed_takes_jobsup_with_it():
    with drop_in() as parent:
        assert parent.ask("R") == b"."
        workers(parent.process.pid)[0].kill()
        assert ending(parent)[0] == 128 + signal.SIGKILL
