"""Each rule that makes the servers safe by default."""

import os
from contextlib import suppress

import pytest
import trio
from hypothesis import given
from hypothesis import strategies as st

from jobsup.cli.dms import serve_compiler, serve_scheduler
from jobsup.core.supervisor import core_of
from jobsup.errors import JobsupError
from jobsup.frontends.dms import wire
from jobsup.frontends.dms.compile_line import local_name
from jobsup.frontends.dms.config import ServerConfig
from jobsup.frontends.dms.server import serve
from jobsup.frontends.dms.wire import Refusal
from jobsup.process import sandbox
from tests.frontends.dms.peers import arg, dial, endpoint, read_to_end, request, split_reply, talk
from tests.support import PATIENCE, eventually, jobsup, require

SOURCE = {"a.c": "int a;"}
SMALL = request("gcc -c a.c", SOURCE)


async def refusal(server, data):
    reply = split_reply(await talk(server, data))
    assert (reply.code, reply.stdout, reply.files) == (125, b"", {})
    assert reply.stderr.startswith(b"jobsup dms: ")
    return reply.stderr.decode()


def test_the_defaults_are_loopback_and_the_sandbox():
    server, scheduler = serve_compiler().config, serve_scheduler().config
    assert (server.endpoint, server.sandbox) == (endpoint("127.0.0.1", 50007), True)
    assert scheduler.endpoint == endpoint("127.0.0.1", 50008)


@pytest.mark.parametrize("kind", ["dms", "dms-scheduler"])
@pytest.mark.parametrize(
    ("option", "advice"),
    [("--host=0.0.0.0", b"--allow CIDR"), ("--allow=127.0.0.1/8", b"has host bits set")],
)
def test_listening_beyond_loopback_needs_a_valid_allow(kind, option, advice):
    run = jobsup("serve", kind, "--port=0", option)
    assert run.returncode == 2
    assert advice in run.stderr


async def test_only_allowed_networks_are_served(start_server):
    server = await start_server(endpoint(allow=["127.0.0.4/30"]))
    assert await talk(server, SMALL, "127.0.0.3") == b""
    assert split_reply(await talk(server, SMALL, "127.0.0.5")).code == 0


async def test_no_shell_reads_the_line(start_server):
    # A shell would expand $x and the star, and run what follows the semicolon.
    name = "$x*;false.c"
    sent = request(f"gcc -DA=`false`;false -c {name}", {name: "int a;"})
    reply = split_reply(await talk(await start_server(sandbox=False), sent))
    assert (reply.code, list(reply.files)) == (0, ["$x*;false.o"])


async def test_only_listed_compilers_run(start_server, supervisor):
    server = await start_server()
    for name in ("sh", "/bin/true", "afl-gcc", "gcc-ar", "gcc;true", "-gcc"):
        assert f"compiler '{name}' is not allowed" in await refusal(
            server, request(f"{name} -c a.c", SOURCE)
        )
    assert "gcc-0 is not installed" in await refusal(server, request("gcc-0 -c a.c", SOURCE))
    assert supervisor.statistics().finished == 0


FORBIDDEN = """
    -wrapper -fplugin=x.so -fpass-plugin=x.so -specs=x --specs=x -Bx @x -Wa,-a=x -Wp,-MD,x -Wl,x
    -Xclang -Xassembler -mllvm -MD -MFx -E -include -save-temps -dumpdir -fdump-tree-all=x
    -fopt-info-all=x -fprofile-use=x -fsanitize-ignorelist=x --config -gsplit-dwarf -march=native
    -D@x -U@x -std=@x -fno-plugin -Wall\t-Bx -includex.h -mllvm=x -mdynconfig=x.so -ftree-x=/x
    -module-dependency-dir -fdiagnostics-format=sarif-file -fsplit-dwarf-inlining -fstack-usage
"""


async def test_only_listed_flags_pass(start_server, supervisor):
    server = await start_server()
    for flag in FORBIDDEN.replace("\n", " ").split(" "):
        if flag:
            reason = await refusal(server, request(f"gcc {flag} -c a.c", SOURCE))
            assert ascii(flag.removeprefix("-D").removeprefix("-U")) in reason
    for line, reason in (
        ("gcc a.c", "does not link"),
        ("gcc -c -x assembler a.c", "not C or C++"),
        ("gcc -c b.c", "was not sent"),
        ("gcc -c a.c -o", "-o has no value"),
        ("", "compiler ''"),
    ):
        assert reason in await refusal(server, request(line, SOURCE))
    assert supervisor.statistics().finished == 0


async def test_the_owner_may_allow_more_flags(start_server):
    server = await start_server(added_flags=("-fcommon-x", "-frecord-*"))
    sent = request("gcc -frecord-gcc-switches -ftree-pre -fno-ipa-cp -c a.c", SOURCE)
    assert split_reply(await talk(server, sent)).code == 0
    assert "not allowed" in await refusal(server, request("gcc -fcommon-xy -c a.c", SOURCE))
    for pattern in ("*", "-*", "-f*", "fsome", "-f a"):
        with pytest.raises(JobsupError, match="--allow-flag"):
            serve_compiler(allow_flag=[pattern])


async def test_file_names_cannot_leave_the_scratch_directory(start_server, scratch_root, tmp_path):
    server = await start_server(sandbox=False)
    for name in ("../b.c", "x/../../b.c", f"{tmp_path}/b.c"):
        sent = request(f"gcc -c {name} -o {name}.o", {name: "int b;"})
        assert list(split_reply(await talk(server, sent)).files) == [f"{name}.o"]
    (tmp_path / "private.c").write_text("int secret;")
    assert "was not sent" in await refusal(server, request(f"gcc -c {tmp_path}/private.c", SOURCE))
    for name in ("x/@b.c", "x/-b.c", "b\0.c", "."):
        for data in (
            request("gcc -c a.c", SOURCE | {name: "int b;"}),
            request(f"gcc -c a.c -o {name}", SOURCE),
            request(f"gcc -c {name}", SOURCE),
        ):
            assert "the file name" in await refusal(server, data)
    await eventually(lambda: not list(scratch_root.iterdir()))
    assert not list(tmp_path.rglob("b.c*"))


@given(
    st.lists(st.sampled_from(["/", "..", ".", "a", "-", "@"]) | st.text(max_size=2)).map("".join)
)
def test_an_accepted_name_stays_below_the_directory(name):
    with suppress(Refusal):
        assert os.path.normpath(os.path.join("/top", local_name(name))).startswith("/top/")


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("source", ['#include "{}"', 'asm(".incbin \\"{}\\"");'])
async def test_the_compiler_cannot_read_private_files(start_server, tmp_path, compiler, source):
    require(compiler)
    (private := tmp_path / "private.h").write_text('char secret[] = "swordfish";')
    sent = request(f"{compiler} -c a.c", {"a.c": source.format(private)})
    assert b"swordfish" in await talk(await start_server(sandbox=False), sent)
    confined = await talk(await start_server(), sent)
    assert b"swordfish" not in confined
    assert split_reply(confined).code == 1


async def test_it_does_not_start_without_the_sandbox(supervisor, monkeypatch):
    monkeypatch.setattr(sandbox, "sandbox_obstacle", lambda: "no Landlock")
    with pytest.raises(JobsupError, match=r"no Landlock; .* --no-sandbox"):
        await serve(core_of(supervisor), ServerConfig(endpoint=endpoint()))


async def test_sizes_and_counts_are_capped(start_server):
    server = await start_server()
    opening = b"COMP" + arg("gcc -c a.c")
    for data, reason in (
        (b"COMPffffffff", "the compile line has 4294967295 bytes"),
        (opening + b"FILE%08x" % (wire.MAX_NAME + 1), "a file's name has"),
        (opening + b"FILE" + arg("a.c") + b"%08x" % (wire.MAX_CONTENT + 1), "the file 'a.c' has"),
        (request("gcc -c 0.c", {f"{n}.c": "" for n in range(257)}), "more than 256 files"),
    ):
        assert reason in await refusal(server, data)
    at_the_cap = request("gcc -c 0.c", {f"{n}.c": "" for n in range(256)})
    assert split_reply(await talk(server, at_the_cap)).code == 0


async def test_a_refusal_reaches_a_client_that_is_still_sending(start_server):
    sent = request("gcc -Bx -c a.c", {"a.c": bytes(16 << 20)})
    async with await dial(await start_server()) as stream:
        await stream.send_all(sent)
        assert split_reply(await read_to_end(stream)).code == 125


async def test_connections_and_idle_time_are_capped(start_server, scratch_root):
    server = await start_server(connections=1, idle_seconds=0.3)
    began = trio.current_time()
    async with await dial(server) as idle:
        await idle.send_all(SMALL[:-6])
        assert await talk(server, b"Comp") == b""
        assert trio.current_time() - began >= 0.3
        assert await read_to_end(idle) == b""
    assert not list(scratch_root.iterdir())


async def test_a_trickle_cannot_hold_a_connection(start_server):
    async with await dial(await start_server(idle_seconds=0.1)) as stream:
        with trio.fail_after(PATIENCE), pytest.raises(trio.BrokenResourceError):
            await stream.send_all(b"COMP0001ffff")
            while True:
                await stream.send_all(b" ")
                await trio.sleep(0.01)
