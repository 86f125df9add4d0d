"""`jobsup cron`."""

import json
import os
import re
import subprocess
import sys
import time
from datetime import datetime

import pytest

if sys.platform == "win32":
    pytest.skip("saturnd needs FIFOs", allow_module_level=True)

from jobsup.cli import cron as commands
from jobsup.errors import InputError
from tests.frontends.saturnd.daemons import create, daemon_process
from tests.support import JOBSUP, PATIENCE, background, jobsup, wait_until


def light(*arguments, **options):
    """Runs a command, which must load neither Trio nor Rich."""
    done = jobsup(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}, **options)
    imports = re.compile(rb"import time:.*\| +([\w.]+).*\n")
    loaded = set(imports.findall(done.stderr))
    assert b"jobsup.cli.main" in loaded
    assert not {b"trio", b"rich"} & loaded
    return done.returncode, done.stdout.decode(), imports.sub(b"", done.stderr).decode()


def test_check_prints_each_entry_with_its_next_run_or_names_the_bad_line(crontab):
    text = b"MAILTO=joe\nCRON_TZ=Asia/Tokyo\nJOBSUP_WALL=1m\n30 4 1 * * cat%in\n@reboot true\n"
    began = time.time()
    status, out, err = light("cron", "check", "-", "--json", input=text)
    monthly, reboot = map(json.loads, out.splitlines())
    upcoming = monthly.pop("next_run")
    assert upcoming.endswith("-01T04:30:00+09:00")
    assert 0 < datetime.fromisoformat(upcoming).timestamp() - began <= 32 * 86400
    assert monthly == {
        "line": 4,
        "schedule": "30 4 1 * *",
        "zone": "Asia/Tokyo",
        "command": "cat",
        "stdin": "in\n",
        "shell": "/bin/sh",
        "limits": {"wall": 60},
    }
    assert (status, reboot["next_run"]) == (0, None)
    assert "-:1: no mail is sent" in err
    crontab.write_text("\n* * * * 8 x")
    status, out, err = light("cron", "check", crontab)
    assert (status, out) == (2, "")
    assert err.startswith(f"jobsup: {crontab}:2: the day of the week")


def test_both_kinds_of_task_are_listed_run_and_looked_back_on(tmp_path, crontab, marker, capsys):
    state = tmp_path / "state"
    where = ["--state", state]
    with pytest.raises(InputError, match="no daemon has kept its state"):
        commands.list_tasks(state=state)
    crontab.write_text("0 0 31 2 * echo out; echo err >&2; exit 3\n")
    with daemon_process(tmp_path, "--crontab", crontab) as daemon:
        assert daemon.ask(create("echo", "a b")).id == 1
        assert light("cassini", "-p", daemon.pipes)[:2] == (0, "1: - - - echo a b\n")
        failed = "err\njobsup: task 0: failed (exit code 3)\n"
        assert light("cron", "run", 0, *where) == (1, "out\n", failed)
        assert light("cron", "run", 1, *where)[0] == 0
        with pytest.raises(InputError, match="there is no task 9"):
            commands.run(9, state)

        crontab.write_text(f"@reboot sleep {marker}\n0 0 29 2 * true\n")
        with background([*JOBSUP, "cron", "run", 2, *where], stderr=subprocess.DEVNULL) as waiting:
            wait_until(marker.sleepers)
            with pytest.raises(InputError, match="task 2 is running"):
                commands.run(2, state)
            crontab.write_text("nonsense")
            _, out, err = light("cron", "list", "--json", *where)
            reboot, leap, own = map(json.loads, out.splitlines())
            assert (reboot["id"], reboot["running"], leap["running"]) == (2, True, False)
            assert "-02-29T00:00:00" in leap["next_run"]
            assert (own["command"], own["last_run"]["verdict"]) == ("echo 'a b'", "ok")
            assert f"{crontab}:1: " in err
            daemon.process.kill()
            assert waiting.wait(PATIENCE) == 3

    [run] = map(json.loads, light("cron", "runs", 0, "--json", *where)[1].splitlines())
    assert (run["verdict"], run["exit_code"]) == ("failed", 3)
    assert run["cpu_seconds"] >= 0 < run["peak_memory_bytes"]
    assert light("cron", "logs", 0, "--run", run["run"], *where) == (0, "out\n", "err\n")
    capsys.readouterr()
    commands.list_tasks(removed_too=True, state=state)
    commands.runs(0, state=state)
    out, err = capsys.readouterr()
    assert re.search(r"\n0 +removed +0 0 31 2 \* +[-\d :]+ failed +- +echo out", out)
    assert re.search(r"\n1 +[-\d :]+ failed +[\d.]+s +[\d.]+s +[\d.]+[KM] +kept +exit code 3", out)
    assert "no daemon answers" in err
    with pytest.raises(InputError, match="no daemon answers"):
        commands.run(1, state)


def test_under_serve_all_and_an_ascii_locale_a_crontab_runs_as_written(tmp_path, crontab):
    crontab.write_text("A=é\n@reboot echo $A è; cat; false%à", encoding="utf-8")
    (tmp_path / "jobsup.toml").write_text(
        '[saturnd]\npipes-dir = "pipes"\nstate = "state"\ncrontab = "~/crontab"\nkeep-runs = 3\n'
        """on-failure = 'echo "$JOBSUP_STDOUT" > draft; mv draft seen'"""
    )
    env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    with background([*JOBSUP, "serve", "all"], cwd=tmp_path, env=env, stderr=subprocess.DEVNULL):
        wait_until((tmp_path / "seen").exists)
    assert (tmp_path / "seen").read_text(encoding="utf-8") == "é è\nà\n"
