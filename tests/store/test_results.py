"""`jobsup results` and `jobsup logs`, and the order in which a result reaches the disk."""

import csv
import io
import os
import subprocess
from xml.etree import ElementTree

import pytest

from jobsup.job import Verdict
from jobsup.store.reader import read_store
from jobsup.store.record import Record
from jobsup.store.writer import open_store
from tests.support import JOBSUP, jobsup

HOSTILE = ["=1+1", "+1", "-1", "@SUM(A1)", " =x", "a;=b", "]]><x a='&\">"]


@pytest.fixture
def run(make_run):
    records = [Record(id, [id, "\x1b\udcff"], Verdict.FAILED, exit_code=1) for id in HOSTILE]
    others = (Verdict.OK, Verdict.SKIPPED, Verdict.LOST)
    records += [Record(each.value, ["true"], each) for each in others]
    return make_run("run", records, {"=1+1": b"<b>\0\x1b\xff</system-out>"})


def test_json_is_the_same_lines_as_the_run_printed(tmp_path):
    values = ["a", "\udcff\n", "x" * 5000]
    done = jobsup("run", "--json", "--out", tmp_path, "echo", ":::", *values)
    assert len(done.stdout.splitlines()) == 3
    assert jobsup("results", tmp_path, "--format=json").stdout == done.stdout


def test_the_table_filters_by_verdict_and_escapes_control_characters(run):
    lines = jobsup("results", run, "--verdict=failed", "--verdict=lost").stdout.splitlines()
    assert lines[0].split() == b"ID VERDICT CPU WALL MEMORY COMMAND".split()
    assert lines[1].endswith(rb"=1+1 '\x1b\xff'  # exit code 1")
    assert lines[-1] == b"8 jobs: 7 failed, 1 lost"


@pytest.mark.parametrize("delimiter", ",;")
def test_no_csv_cell_is_a_formula(run, delimiter):
    text = jobsup("results", run, "--format=csv").stdout.decode()
    rows = list(csv.reader(io.StringIO(text), delimiter=delimiter))
    assert len(rows) == 11
    assert not [cell for row in rows for cell in row if cell.strip().startswith(tuple("=+-@"))]
    assert next(csv.DictReader(io.StringIO(text)))["id"] == "'=1+1"


def test_junit_is_well_formed_and_keeps_text_as_text(run):
    [suite] = ElementTree.fromstring(jobsup("results", run, "--format=junit").stdout)
    totals = [suite.get(name) for name in ("tests", "failures", "errors", "skipped")]
    assert totals == ["10", "7", "1", "1"]
    assert [case.get("name") for case in suite if case.find("failure") is not None] == HOSTILE
    assert suite[0].findtext("system-out") == r"<b>\x00\x1b\xff</system-out>"


def test_a_cancelled_run_does_not_pass_as_junit(make_run):
    run = make_run("cancelled", [Record("a", ["true"], Verdict.CANCELLED)])
    [suite] = ElementTree.fromstring(jobsup("results", run, "--format=junit").stdout)
    assert (suite.get("errors"), suite.get("skipped")) == ("1", "0")


def test_logs_replays_each_stream_byte_for_byte_whatever_the_id(tmp_path):
    values = ["../../escape", "-xf", "CON", "con", "a\udcff\n"]
    script = r'printf "%s\0\r\n" "$0"; printf "\377" >&2'
    jobsup("run", "--out", tmp_path, "sh", "-c", script, ":::", *values)
    for value in values:
        done = jobsup("logs", tmp_path, value)
        assert (done.stdout, done.stderr) == (os.fsencode(value) + b"\0\r\n", b"\xff")


def test_what_is_not_there_is_status_2(run, tmp_path):
    (tmp_path / "results.sqlite").write_text("not a database, though it has the name of one")
    for arguments, message in [
        (["logs", run, "absent"], b'no result with the id "absent"'),
        (["results", run / "output"], b"holds no results"),
        (["results", tmp_path], b"is damaged"),
    ]:
        done = jobsup(*arguments)
        assert done.returncode == 2
        assert message in done.stderr


def test_a_run_directory_cannot_lead_out_of_itself(make_run, tmp_path):
    (tmp_path / "private").write_text("private")
    run = make_run("run", [Record("a", ["x"], Verdict.OK)], {"a": b"output"})
    [file] = run.glob("output/*/*")
    file.unlink()
    file.symlink_to(tmp_path / "private")
    done = jobsup("logs", run, "a")
    assert (done.returncode, done.stdout) == (2, b"")


async def test_output_is_synced_before_its_result_can_be_seen(tmp_path, monkeypatch):
    synced = {}

    def visible():
        with read_store(tmp_path) as reader:
            return [record.id for record in reader.records()]

    def fsync(fd, real=os.fsync):
        real(fd)
        synced[os.fstat(fd).st_ino] = visible()

    announced = []
    async with open_store(tmp_path) as store:
        monkeypatch.setattr(os, "fsync", fsync)
        output = store.new_output()
        output.write(1, b"data")
        store.add(
            Record("a", ["x"], Verdict.OK), output, then=lambda _: announced.extend(visible())
        )
    file = tmp_path / output.names[1]
    assert [synced[path.stat().st_ino] for path in (file, *file.parents[:3])] == [[]] * 4
    assert announced == ["a"]


@pytest.mark.parametrize(
    ("redirection", "cause"), [(">&-", "it is closed"), (">/dev/full", "No space")]
)
def test_standard_output_that_cannot_be_written_is_named(run, redirection, cause):
    argv = ["sh", "-c", f'"$@" {redirection}', "-", *JOBSUP, "results", run]
    done = subprocess.run(argv, capture_output=True, text=True)
    [line] = done.stderr.splitlines()
    assert done.returncode == 3
    assert line.startswith(f"jobsup: cannot write to standard output: {cause}")
