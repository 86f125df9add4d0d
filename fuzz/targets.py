"""Each target takes any bytes, and raises only what would be a traceback for a user."""

import json
import logging
import os
import tempfile
from contextlib import suppress
from getopt import GetoptError
from io import BytesIO
from pathlib import Path

from jobsup import Job
from jobsup.base.units import parse_amounts, parse_duration, parse_factor, parse_size
from jobsup.cli.parallel.command import Command
from jobsup.cli.parallel.options import Options
from jobsup.cli.parallel.outcome import Outcome
from jobsup.cli.serve_all import read_config
from jobsup.cli.timeout_line import read_line
from jobsup.control import wire as control_wire
from jobsup.core.resources import Need, Pools
from jobsup.errors import InputError
from jobsup.frontends.batch.bench.expected import parse_expected
from jobsup.frontends.batch.config import BatchConfig
from jobsup.frontends.batch.input.jobfiles.document import decode
from jobsup.frontends.batch.input.jobfiles.loading import parse_job_file
from jobsup.frontends.batch.input.template import Template
from jobsup.frontends.batch.input.value_lists import ValueSplitter
from jobsup.frontends.batch.input.values import split_groups
from jobsup.frontends.dms import address, compile_line, identity, plan, scheduler_wire
from jobsup.frontends.dms import wire as dms_wire
from jobsup.frontends.queue import wire as queue_wire
from jobsup.frontends.saturnd import arguments
from jobsup.frontends.saturnd import wire as saturnd_wire
from jobsup.frontends.saturnd.crontab import parse_crontab
from jobsup.frontends.saturnd.schedule import next_run
from jobsup.frontends.turingarena import faults, link
from jobsup.frontends.turingarena import wire as arena_wire
from jobsup.frontends.turingarena.interface.parser import parse_interface
from jobsup.frontends.turingarena.interface.program import Method
from jobsup.frontends.turingarena.interface.syntax import InterfaceError
from jobsup.frontends.turingarena.judge.blocks import BlockReader
from jobsup.frontends.turingarena.judge.problem import parse_problem_file
from jobsup.frontends.why3 import answers as why3_answers
from jobsup.frontends.why3 import entries, provers
from jobsup.frontends.why3 import wire as why3_wire
from jobsup.frontends.why3.keys import without_locations
from jobsup.frontends.xsnap import wire as xsnap_wire
from jobsup.frontends.xsnap.exits import XsnapError
from jobsup.job import STDERR, STDOUT, Verdict
from jobsup.process.posix.keeper.plain import read_plain, write_plain
from jobsup.solvers.answers.model import FalseModel, model_holds
from jobsup.solvers.answers.reading import FORMATS, Question, Reading
from jobsup.store.provenance import facts_of, labelled, parse_provenance
from jobsup.store.record import Record

EXAMPLES = Path(__file__).parent.parent / "examples"
TARGETS = {}
"""Name -> the function, and inputs to start from."""


def target(*seeds):
    def register(function):
        TARGETS[function.__name__] = function, seeds
        return function

    return register


def examples(pattern):
    return [path.read_bytes() for path in sorted(EXAMPLES.glob(pattern))]


def halves(data):
    return data[: len(data) // 2], data[len(data) // 2 :]


def words(data):
    return os.fsdecode(data).split("\0")


@target(b"run;1;0.5;100;z3;a\nrunstdin;2;5.;0;cat;f\nparallel;2\ninterrupt;1\n")
def why3(data):
    reader = why3_wire.RequestReader()
    split = [request for piece in halves(data) for request in reader.feed(piece)]
    assert split == list(why3_wire.RequestReader().feed(data))
    with suppress(ValueError):
        why3_wire.parse_reply(data)


@target(
    b';; File "a", line 1\n(echo "|")(assert |a;b|)',
    entries.encode("", entries.Answer(1, b"a")),
    b"--timelimit 5. --frontend dolmen a.psmt2",
)
def why3_cache(data):
    entries.decode("", data)
    if failure := entries.read_failure(entries.Answer(1, data)):
        assert data.endswith(failure.output)
    for name in (b"z3", b"cvc5", b"eprover", b"gappa", b"alt-ergo", b"other"):
        prover = provers.known_prover(name) or provers.OTHER
        prover.conclusion(why3_answers.without_names(data, data))
        if command := provers.read_command(prover, data.split(b" "), False):
            assert len(command.words) == len(data.split(b" "))
    if (text := without_locations(data)) is not None:
        assert text.count(b"\n") == data.count(b"\n")
        assert without_locations(text) == text


@target(
    b"CR" + bytes(13) + b"\0\0\0\1\0\0\0\2ls",
    b"OK\0\0\0\1" + bytes(21) + b"\0\0\0\1\0\0\0\2ls",
    b"-c\0-m\0*/5,1-3\0-d\0mon-fri\0ls",
    b"--json\0-x\x005",
)
def saturnd(data):
    output = saturnd_wire.GetOutput(0, saturnd_wire.Stream.STDOUT)
    asked = [saturnd_wire.List(), saturnd_wire.GetRuns(0), output]
    for parser in (saturnd_wire.parse_request(), *map(saturnd_wire.parse_reply, asked)):
        with suppress(saturnd_wire.ProtocolError):
            saturnd_wire.decode(parser, data)
    with suppress(InputError):
        arguments.parse_arguments(words(data))


@target(
    b"A = 'b'\nJOBSUP_WALL=1m\n# c\n*/5 9-17 1,15 jan fri-sun cat%d\\%e\r\n",
    "CRON_TZ=Europe/Paris\n@daily a &\n0 0 29 2 * b".encode("utf-16"),
)
def crontab(data):
    with suppress(InputError):
        for entry in parse_crontab("crontab", data).entries[:3]:
            upcoming = next_run(entry.expression, 30_000_000, entry.zone)
            assert (upcoming is None) == entry.expression.is_empty


@target(
    b"wait\n;0\nrequest\ncall\nf\n2\n0\n2\n1\n2\n0\n7\n0\n8\n1\n1\n2\nrequest\ncallback_return\n1\n4\n",
    b'text\nB\n{"goals": {"a": true}}\nE\n',
    b"= 5",
    b"? 0 1",
)
def turingarena(data):
    reader = arena_wire.RequestReader()
    with suppress(arena_wire.WireError):
        for piece in halves(data):
            reader.feed(piece)
            while reader.next_request() is not None:
                pass
    with suppress(faults.Fault):
        link.decode_reply(data, Method("f", True, (0,), (Method("g", True, (0,)),)))
    blocks = BlockReader(b"B", b"E")
    blocks.feed(data)
    blocks.finish()
    assert isinstance(blocks.goals, dict)


@target(b'[scoring]\ngoals = ["a"]\n[evaluator]\npath = "e.py"')
def problem_file(data):
    with suppress(InputError):
        parse_problem_file("Turingfile", data)


@target(*examples("turingarena/*/interface.txt"))
def interface(data):
    with suppress(InterfaceError):
        parse_interface(data)


class _Sink:
    command = staticmethod(compile_line.check_line)
    file = staticmethod(compile_line.local_name)
    content = staticmethod(len)


@target(
    dms_wire.encode_request(
        ["gcc", "-c", "-DA=1", "-I", "x", "a.c", "-o", "a.o"], {"a.c": b"int a;"}
    ),
    b"0000000000000000FILE00000003a.o00000001xEXCO000000010",
    b"00000004JODO000000012",
    b"info/1/127.0.0.1;5;0;1/",
    b"gcc\0-c\0-MD\0-MF\0a.d\0-Wp,-DX\0-x\0c\0a.c\0-o\0a.o",
    b"[::1]:80",
    b"Target: x86_64-linux-gnu\ngcc version 12.2.0 GCC: (GNU) 12.2.0",
    b"cc -DJOBSUP_COMPILER=gcc,12.2.0,x86_64-linux-gnu -isystem/x -lm -c ../a.c",
)
def dms(data):
    parsers = [dms_wire.read_request(_Sink), dms_wire.read_reply(), dms_wire.read_host()]
    for parser in (*parsers, scheduler_wire.read_request(), scheduler_wire.read_info()):
        with suppress(dms_wire.ProtocolError):
            dms_wire.parse(parser, BytesIO(data).read)
    with suppress(dms_wire.ProtocolError):
        scheduler_wire.decode_info(data)
    with suppress(dms_wire.ProtocolError):
        compile_line.check_line(dms_wire.decode_line(data))
    with suppress(plan.KeepLocal):
        plan.Plan(words(data)).is_strict()
    if compiler := identity.from_answer(data):
        assert str(identity.from_flag(compiler.flag())) == str(compiler)
        compiler.may_have_made(data)
    with suppress(InputError):
        address.parse_address(os.fsdecode(data), 1, "the address")


@target(
    b"2:e1,1:q,",
    b'.{"currentHeapCount":1,"compute":2,"allocate":3,"timestamps":[1.5]}\1hi',
    b"!Error: x",
    b"!\0exit 17: too long",
)
def xsnap(data):
    reader = xsnap_wire.NetstringReader()
    with suppress(xsnap_wire.WireError):
        for piece in halves(data):
            reader.feed(piece)
            while reader.take() is not None:
                pass
    for parse in (xsnap_wire.parse_reply, xsnap_wire.parse_exit_notice):
        with suppress(XsnapError):
            parse(data)


_SUBMISSION = queue_wire.describe_job(
    Job(["true"], cwd="/", env={"A": "b"}, stdin="f", cores=2, needs={"gpu": 1})
)


@target(json.dumps({"command": "submit", "id": "1", "job": _SUBMISSION}).encode())
def control(data):
    with suppress(InputError):
        message = control_wire.decode(data)
        control_wire.field(message, "command", str)
        queue_wire.parse_id(message.get("id"))
        queue_wire.read_job(control_wire.field(message, "job", dict))


@target(
    *examples("jobsup.toml"),
    b'[dms]\nallow = ["127.0.0.0/8"]\nport = 1\n[turingarena]\nsandbox-dir = "d"',
)
def config(data):
    with tempfile.NamedTemporaryFile() as file, suppress(InputError):
        file.write(data)
        file.flush()
        read_config(Path(file.name))


@target(*examples("batch/*.*"))
def job_files(data):
    logging.disable(logging.WARNING)
    try:
        for name, command in [
            ("j", ()),
            ("j.csv", ("seq", "{first}")),
            ("j.toml", ()),
            ("j.jsonl", ()),
        ]:
            with suppress(InputError):
                orders = parse_job_file(name, data, BatchConfig(file=name, words=command)).jobs
                # A job file's orders never wait, so no event loop is needed.
                with suppress(StopAsyncIteration):
                    while True:
                        with suppress(StopIteration):
                            orders.asend(None).send(None)
    finally:
        logging.disable(logging.NOTSET)


@target(
    b"echo\0\"{1/.}\" $({}) '{#}{%}'\0:::\0a/b.c\0:::\0it's",
    b"cat <<'E' $(({}))\n{}\nE\n",
    b"1.5m",
    b"2GiB",
)
def templates(data):
    for shell in (False, True):
        with suppress(InputError):
            command, groups = split_groups(words(data))
            values = [each[0] if each else "" for linked in groups for each in linked] or ["value"]
            Template(command, len(values), shell=shell).expand(values, "1", "2")
    with suppress(InputError):
        splitter = ValueSplitter("-", BatchConfig(words=["echo"]), quiet=True)
        for piece in (data, b""):
            list(splitter.feed(piece))
    for parse in (parse_duration, parse_size, parse_factor):
        with suppress(InputError):
            parse(os.fsdecode(data))


@target(
    b"-kj4\0--tagstring\0{#}\\t{2/.}\0--halt=now,fail=20%\0--delay\x001m2s\0gzip {1}",
    b"-X\0-I\0@\0--results\0out/{}/\0--wd={//}\0-N2k\0-q\0echo\0a@b {-1.}",
)
def parallel_line(data):
    with suppress(InputError):
        options = Options(words(data))
        command = Command(options.words, options, [("name", 1)])
        command.script(["a b", "c/d.e"], 1, "2")
        command.result_files("out", [["a/b", "c"]])
        Outcome(options)
        assert options.seconds("--delay") >= 0 and (options.values_per_job or 0) >= 0


@target(b"-k\x001.5m\0--signal=RTMIN+2\0--cpu=1\0--memory\x001G\x000x1p-3d\0true")
def timeout_line(data):
    with suppress(InputError, GetoptError):
        order = read_line(words(data))
        assert isinstance(order, str) or order["wall"] >= 0


@target(b"gpu=0.5,licence=2", b"0,GPU-8f3a")
def needs(data):
    with suppress(InputError):
        Need.of(1, 0, parse_amounts(words(data), "--needs"))
    with suppress(InputError):
        Pools.of(None, os.fsdecode(data).split(","))


def _plain(value):
    write_plain(value, file := BytesIO())
    return file.getvalue()


@target(_plain({"a": [1, 2.5, 3j, None], (b"b", True): {frozenset(), "é"}, 0: bytearray(2)}))
def confined_reply(data):
    with suppress(ValueError, TypeError):
        read_plain(BytesIO(data), len(data))


@target(
    *examples("solvers/swap.smt2"),
    b'sat\n(error "model is not available")\nExpected result sat but got unsat\n',
    b"c x\ns UNSATISFIABLE\n% Status : Theorem\n# SZS status CounterSatisfiable\n",
)
def answers(data):
    for format in set(FORMATS.values()):
        expected = format.expectation(halves(data))
        assert expected == format.expectation([data])
        reading = Reading(Question(format, expected))
        for piece in halves(data):
            reading.feed(STDOUT, piece)
            reading.feed(STDERR, piece)
        reading.finish(Record("a", [], Verdict.OK, exit_code=0)).json_line()


@target(b"c x\np cnf 2 2\n1 -2 0\n2 0\n%\n\0s SATISFIABLE\nv 1 2 0\n")
def models(data):
    problem, _, output = data.partition(b"\0")
    with suppress(FalseModel):
        model_holds(halves(problem), halves(output))


@target(b"instance,expected\nx/a.cnf,sat\nb.cnf,UNSAT\n", b"a.cnf;sat\r\n")
def expected_answers(data):
    logging.disable()
    try:
        with suppress(InputError):
            parse_expected(decode("e.csv", data), ["x/a.cnf", "b.cnf.xz"], any_answer=False)
    finally:
        logging.disable(logging.NOTSET)


@target(
    b'{"format":1,"conditions":[{"started_at":1,"jobsup":"1","host":"h","cluster":null,'
    b'"cpu_model":"c","kernel":"k","limits":{"cpu":1},"slots":1,"cores":1,"pinned":true,'
    b'"answer":null,"extract":[],"tools":{"a":{"command":"a","sha256":{"a":"00"}}}}]}'
)
def provenance(data):
    with suppress(InputError):
        facts_of(labelled([("run", parse_provenance("p", data))]))
