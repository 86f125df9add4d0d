"""Command lines and tables from which less would run than their author meant."""

import os
from pathlib import Path

import pytest

from jobsup.cli.options import parse_parallel
from jobsup.process.host import usable_cores
from tests.support import jobsup


def test_braces_with_no_stdin_are_refused_and_an_empty_list_is_not():
    command = ["run", "--", "python3", "-c", "d={}; exit(3)"]
    for done in (jobsup(*command), jobsup(*command, preexec_fn=lambda: os.close(0))):
        assert done.returncode == 2 and b"--replace" in done.stderr
    Path("empty").touch()
    with open("empty") as file:
        assert jobsup(*command, stdin=file).returncode == 0
    assert jobsup(*command, input=b"").returncode == 0


@pytest.mark.parametrize("words", ["-j4 echo", "echo {1}", "-k echo", "--tag echo", "echo {#}"])
def test_a_lone_job_that_looks_like_a_batch_gets_a_warning(words):
    done = jobsup("run", *words.split(), input=b"a\nb\n")
    assert b"this is one job" in done.stderr and b"write {} in the command" in done.stderr


def test_a_lone_job_that_only_reads_a_pipe_gets_none():
    assert b"warning" not in jobsup("run", "sh", "-c", "cat ${1}", input=b"a\n").stderr


def test_with_null_stdin_holds_the_values():
    assert jobsup("run", "-0", "-k", "echo", input=b"a b\0c\0").stdout == b"a b\nc\n"


@pytest.mark.parametrize("text", ["a\tb\nc\td\n", "1\t2\n3\t4\n", "z3\ta.p\ncvc5\tb.p\n"])
def test_a_first_row_that_may_be_a_job_is_not_taken_for_a_header(text):
    Path("p.tsv").write_text(text)
    command = ["-k", "--file=p.tsv", "--", "printf", "%s\\t%s\\n", "{1}", "{2}"]
    done = jobsup("run", *command)
    assert done.returncode == 2 and b"p.tsv:1: is this row a header?" in done.stderr
    assert jobsup("run", "--no-header", *command).stdout.decode() == text
    assert jobsup("run", "--header", *command).stdout.decode() == text.partition("\n")[2]


@pytest.mark.parametrize("text", ["size,seed\n1,2\n", "solver,kind\nvampire,easy\n"])
def test_a_plain_header_needs_no_option(text):
    Path("p.csv").write_text(text)
    assert (
        jobsup("run", "--file=p.csv", "echo", "{1},{2}").stdout.split() == text.encode().split()[1:]
    )


@pytest.mark.parametrize("word", ["{}", "{c5}"])
def test_a_table_that_is_too_wide_is_refused_by_its_limit(word):
    Path("p.csv").write_text("".join(",".join(f"{c}{n}" for n in range(1001)) + "\n" for c in "cd"))
    done = jobsup("run", "--file=p.csv", "echo", word)
    assert done.returncode == 2 and b"over 1,000 cells" in done.stderr


def test_a_stop_signal_that_would_never_be_sent_gets_a_warning():
    Path("j.jsonl").write_text('{"command": "true", "stop_signal": "INT"}')
    for arguments in (["run", "--stop-signal=INT", "true"], ["run", "--file=j.jsonl"]):
        assert b"only to a job with a grace" in jobsup(*arguments).stderr
        assert b"warning" not in jobsup("run", "--grace=1", *arguments[1:]).stderr
    assert b"only to a job with a grace" in jobsup("submit", "--stop-signal=TERM", "true").stderr


def test_a_plus_counts_from_the_cores():
    cores = usable_cores()
    assert [*map(parse_parallel, ("+1", "+0", "+100%"))] == [cores + 1, cores, 2 * cores]
