"""Job files in the forms that people save them in, and the messages for those that are wrong."""

import codecs
import re
from pathlib import Path

import pytest
import trio
from hypothesis import given
from hypothesis import strategies as st

from jobsup.errors import InputError
from jobsup.frontends.batch.config import BatchConfig
from jobsup.frontends.batch.input.jobfiles.loading import parse_job_file
from jobsup.job import Limits
from tests.frontends.batch.runs import run_json, verdicts
from tests.support import ROOT, jobsup


def orders(name, content, *words, **options):
    data = content.encode() if isinstance(content, str) else content
    plan = parse_job_file(name, data, BatchConfig(file=name, words=words, **options))

    async def collect():
        return [order async for order in plan.jobs]

    found = trio.run(collect)
    assert len(found) == plan.total
    return found


def jobs(*arguments, **options):
    return [(each.id, each.argv, each.job.limits) for each in orders(*arguments, **options)]


EXPECTED = [
    ("café", ["/bin/sh", "-c", "echo a, b; true"], Limits(cpu=1.5, memory=3 << 29)),
    ("two", ["/bin/sh", "-c", "false"], Limits(wall=120)),
]
CSV = 'id,command,cpu,wall,memory\ncafé,"echo a, b; true",1.5,,1.5G\ntwo,false,,2m,\n'
CLEAN = {
    "jobs.csv": CSV,
    "jobs.tsv": "id\tcommand\tcpu\twall\tmemory\n"
    "café\techo a, b; true\t1.5\t\t1.5G\ntwo\tfalse\t\t2m\t\n",
    "jobs.jsonl": '{"id": "café", "command": "echo a, b; true", "cpu": 1.5, "memory": "1.5G"}\n'
    '{"id": "two", "command": "false", "limits": {"wall": "2m"}, "cwd": null}\n',
    "jobs.toml": '[[job]]\nid = "café"\ncommand = "echo a, b; true"\ncpu = 1.5\nmemory = "1.5G"\n'
    '[[job]]\nid = "two"\ncommand = "false"\nwall = 120\n',
}
SAVED = {
    "clean": str.encode,
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "ctrl-z": lambda text: text.encode() + b"\x1a",
}
TABLES = {
    "semicolons and decimal commas": "id;command;cpu;wall;memory\n"
    'café;"echo a, b; true";1,5;;1,5 GB\ntwo;false;;2m;\n',
    "quoted decimal comma": CSV.replace("1.5,", '"1,5",'),
    "exponent": CSV.replace("1.5,", "1.5E+00,"),
    "header in any case, with spaces": CSV.replace("id,command,cpu", " ID , Command,CPU "),
    "empty rows": ",,,,\n" + CSV.replace("\ntwo", "\n,,,,\n\ntwo") + ",,,,\n",
    "title": 'The 5" runs, again\n\n' + CSV,
    "padded title": "Night runs,,,,\n,,,,\n" + CSV,
    "title that is a column's name": "Command\n" + CSV,
    "sep line": "sep=,\n" + CSV,
    "empty columns": "".join(f",{line},\n" for line in CSV.splitlines()),
    "short rows": CSV.replace("2m,", "2m"),
    "spaces around cells": CSV.replace("two,false,", " two , false ,"),
    "repeated header": CSV.replace("two,", CSV.partition("\n")[0] + "\ntwo,"),
    "comment": CSV.replace("two,", "# later\ntwo,"),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
@pytest.mark.parametrize("name", CLEAN)
def test_every_kind_gives_the_same_jobs_however_it_is_saved(name, save):
    assert jobs(name, save(CLEAN[name])) == EXPECTED


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_a_text_file_is_a_command_for_each_line(save):
    found = orders("jobs.txt", save("# why\necho café # one\n\n  # not this\n  ls -l\n"))
    assert [order.argv[-1] for order in found] == ["echo café # one", "ls -l"]


@pytest.mark.parametrize("name", CLEAN)
def test_the_kind_is_recognised_without_its_extension(name):
    assert jobs("export.txt", CLEAN[name]) == EXPECTED


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_tables_as_spreadsheets_save_them(table):
    assert jobs("jobs.csv", table) == EXPECTED


@pytest.mark.parametrize("words", [["{input_file}", "{N}"], ["{1}", "{2}"], ["{}"], []])
def test_columns_fill_a_template(words):
    table = 'Goals\n\nInput File;n;cpu\n"a b.smt2";1;0,5\n" x ";2;\n'
    found = jobs("goals.csv", table, "z3", *words)
    assert [argv for _, argv, _ in found] == [["z3", "a b.smt2", "1"], ["z3", " x ", "2"]]
    assert [limits.cpu for _, _, limits in found] == [0.5, None]


def test_a_table_of_one_column_keeps_its_lines_whole():
    assert orders("jobs.csv", "command\necho a,b; ls\n")[0].argv[-1] == "echo a,b; ls"


def test_toml_tables_may_be_named_by_their_id():
    [first, second] = orders("j.toml", '[job.a]\ncommand=["x"]\n[job.b]\ncommand="y"\nafter="a"')
    assert (first.id, first.argv, second.id, second.after) == ("a", ["x"], "b", ["a"])


def test_a_files_limits_override_the_command_lines_one_by_one():
    [(_, _, limits), _] = jobs("jobs.csv", CSV, limits=Limits(cpu=9, wall=9))
    assert (limits.cpu, limits.wall) == (1.5, 9)


@pytest.mark.parametrize(
    ("encoding", "word"),
    [("cp1251", "привет"), ("cp850", "café"), ("cp1250", "łódź"), ("shift_jis", "日本語")],
)
def test_an_unclear_code_page_must_be_named(encoding, word):
    data = f"true\necho {word}\n".encode(encoding)
    with pytest.raises(InputError, match=r"jobs.txt:2: .*--encoding"):
        orders("jobs.txt", data)
    assert orders("jobs.txt", data, encoding=encoding)[1].argv[-1] == f"echo {word}"


JOB = '[[job]]\ncommand = "x"\n'
WRONG = [
    ("j.csv", "command,cpu\nx,1\ny,ten", 'j.csv:3: cpu is "ten"; write a duration'),
    ("j.csv", "command;cpu\nx;1,500", 'j.csv:2: cpu is "1,500"; that may be thousands'),
    ("j.csv", "command;cpu\nx;1.500", 'j.csv:2: cpu is "1.500"; that may be thousands'),
    ("j.csv", "command,memory\nx,512", 'j.csv:2: memory is "512"; write a size'),
    ("j.csv", "Title\ncommand,memroy\nx,1G", 'j.csv:2: the column "memroy" is not used; did you'),
    ("j.csv", "command,timeout\nx,1", 'did you mean "wall"'),
    ("j.csv", "command,after\nx,y", "j.csv:1: a table cannot set after"),
    ("j.csv", "command,cpu,CPU\nx,1,2", 'j.csv:1: two columns are named "CPU"'),
    ("j.csv", "id,command\na,echo 1,2", "j.csv:2: the row has 3 cells"),
    ("j.csv", 'id,command\na,"x\ny"\nb,"z', "j.csv:4: its quotes do not pair up"),
    ("j.csv", "id,command\na,x\nb,", "j.csv:3: the command is empty"),
    ("j.csv", "id,command\na,x\n\na,y", 'j.csv:4: the id "a" is a duplicate of line 2'),
    ("j.csv", "id,comand\na,x", "j.csv:1: no column is named command"),
    ("j.csv", "PK\3\4", "j.csv is a workbook"),
    ("j.txt", "a\nb \\\nc", "j.txt:2: the line ends in a backslash"),
    ("j.txt", "a long line\nb\0", "j.txt:2: the line holds a NUL"),
    (
        "j.jsonl",
        '\n{"command": "x", "retrys": 1}',
        'j.jsonl:2: "retrys" is not a key of a job; did',
    ),
    ("j.jsonl", '{"command": "x", "command": "y"}', "j.jsonl:1: command is given twice"),
    ("j.jsonl", '{"command": "x",}', "j.jsonl:1: this is not JSON"),
    ("j.jsonl", '[\n{"command": "x"}]', "j.jsonl:1: this is a JSON array"),
    ("j.jsonl", "[" * 100_000, "j.jsonl:1: this is not JSON"),
    ("j.jsonl", '{"command": ["x", 1.5]}', "j.jsonl:1: an argument of command is 1.5"),
    ("j.jsonl", '{"command": "\\u0000"}', "j.jsonl:1: command is"),
    ("j.jsonl", '{"command": "x", "cpu": NaN}', "j.jsonl:1: cpu is"),
    ("j.jsonl", '{"command": "x", "after": "y"}', 'j.jsonl:1: after names "y", but no job'),
    ("j.toml", JOB + JOB + "\nprioirty = 1", 'j.toml:6: "prioirty" is not a key'),
    ("j.toml", JOB + "cpu = ", "j.toml:3: this is not TOML"),
    ("j.toml", JOB + "[[jbo]]", 'j.toml:3: "jbo" is not a list of jobs'),
    ("j.toml", JOB + "[[job]]\nid = 'a'", "j.toml:3: the job has no command"),
    ("j.toml", f"{JOB}id='a'\nafter='b'\n{JOB}id='b'\nafter='a'", "j.toml:1: these jobs wait for"),
    ("j.toml", "a." * 50_000 + "b = 1", "j.toml:1: the key has over 32 parts"),
]


@pytest.mark.parametrize(("name", "content", "message"), WRONG, ids=[case[2] for case in WRONG])
def test_a_wrong_file_is_refused_with_its_line(name, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        orders(name, content)


def test_a_placeholder_without_a_column_is_refused():
    with pytest.raises(InputError, match=r"j.csv:1: the command has \{fiel\}, but the columns"):
        orders("j.csv", "file,n\na,1", "z3", "{fiel}", "{n}")


def test_a_fault_on_the_last_line_exits_2_before_any_job_starts():
    Path("jobs.csv").write_text("command,cpu\n" + "touch ran,1\n" * 500 + "true,ten\n")
    done = jobsup("run", "--file=jobs.csv", "--out=run")
    assert done.returncode == 2
    assert done.stderr.startswith(b"jobsup: jobs.csv:502: cpu is")
    assert [path.name for path in Path().iterdir()] == ["jobs.csv"]


@pytest.mark.parametrize(
    ("content", "words", "warning"),
    [
        ("command\necho é".encode("cp1252"), [], "reading it as Windows-1252"),
        ("command\necho\xa0a", [], "j.csv:2: there is a no-break space"),
        ("command,notes\necho,a", [], 'the column "notes" is not used'),
        ("id,n\nTotal,3\n", ["echo"], "the last row looks like a total"),
    ],
)
def test_what_is_doubtful_is_read_with_a_warning(content, words, warning, caplog):
    assert len(orders("j.csv", content, *words)) == 1
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("name", "words", "expected"),
    [
        ("jobs.txt", [], ["ok"] * 3),
        ("jobs.csv", [], ["ok"] * 3),
        ("jobs.jsonl", [], ["ok"] * 3),
        ("sizes.csv", ["seq", "{first}", "{last_number}"], ["ok"] * 3),
        ("pipeline.toml", [], ["ok", "failed", "skipped"]),
    ],
)
def test_the_examples_run(name, words, expected):
    status = int(set(expected) != {"ok"})
    results = run_json("-k", "--file", ROOT / "examples/batch" / name, *words, status=status)
    assert list(verdicts(results).values()) == expected


@given(st.sampled_from(list(CLEAN)), st.integers(0, 150), st.integers(0, 9), st.binary(max_size=4))
def test_a_damaged_file_gives_jobs_or_an_error_that_names_it(name, at, cut, inserted):
    data = CLEAN[name].encode()
    try:
        found = orders(name, data[:at] + inserted + data[at + cut :])
    except InputError as error:
        assert str(error).startswith(name)
    else:
        assert all(order.id and order.argv for order in found)
