"""The compile server: it listens, keeps its scheduler informed, and compiles for each client."""

from __future__ import annotations

import functools
import glob
import os
import resource
import shutil
import sys
from contextlib import aclosing
from dataclasses import replace

import trio

assert sys.platform != "win32"

from ...base.scratch import remove_abandoned
from ...core.api import Client, Core
from ...errors import JobsupError
from ...job import Job, Limits, Result, Sandbox, Verdict
from ...process.interface import Setup
from ...process.sandbox import require_sandbox
from ...runtime.threads import in_thread
from ...transport.connections import serve_connections
from ...transport.tcp import open_tcp_listener
from . import wire
from .address import Address, format_address
from .compile_line import CompileLine
from .config import ServerConfig
from .flags import is_compiler
from .identity import QUESTION, Identity, from_answer
from .peer import Peer
from .registration import Registration, log
from .request_files import RequestFiles
from .wire import CHUNK, ProtocolError, Refusal

_SYSTEM_PATH = "/usr/local/bin:/usr/bin:/bin"
# The driver, the compiler proper and the assembler, with room for a wrapper script and threads.
_PROCESSES = 16
# Room is left for a line of our own after the compiler's.
_OUTPUT_LIMIT = wire.MAX_OUTPUT - 1024
_KILLED = 9
_QUESTION_LIMITS = Limits(wall=60, output=1 << 20, linger=0)


class _Compilers:
    """The server's own compilers: finding the one that a client means."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, int, int, int], Identity | None] = {}

    async def find(self, client: Client, line: CompileLine) -> str:
        """The program's path. Raises Refusal."""
        wanted, named = line.identity, shutil.which(line.compiler)
        if wanted is None:
            if named is None:
                raise Refusal(f"{line.compiler} is not installed")
            return os.path.abspath(named)
        others = filter(is_compiler, wanted.names(cxx="++" in line.compiler))
        for found in filter(None, map(shutil.which, (line.compiler, *others))):
            if str(await self._identify(client, os.path.abspath(found))) == str(wanted):
                return os.path.abspath(found)
        ours = named and await self._identify(client, os.path.abspath(named))
        instead = f"; {line.compiler} here is {ours}" if ours else ""
        raise Refusal(f"{wanted} is not installed{instead}")

    async def _identify(self, client: Client, program: str) -> Identity | None:
        """Asked again once the file has changed, as it does in an upgrade."""
        try:
            file = os.stat(program)
        except OSError:
            return None
        key = (program, file.st_ino, file.st_size, file.st_ctime_ns)
        if key not in self._known:
            env = os.environ | {"LC_ALL": "C"}
            job = Job([program, QUESTION], limits=_QUESTION_LIMITS, env=env)
            async with client.open_process(job) as asked:
                result = await asked
            if not result.ok:
                return None
            self._known[key] = from_answer(result.stderr)
        return self._known[key]


@functools.cache
def _installation(program: str) -> tuple[str, ...]:
    """What a compiler needs of its own prefix. Not all of it: that may be a home directory."""
    prefix = os.path.dirname(os.path.dirname(program))
    if prefix in ("/", "/usr", "/usr/local"):
        return ()
    patterns = ("bin", "lib", "lib64", "libexec", "include", "*-*-*/bin", "*-*-*/lib")
    found = (glob.glob(os.path.join(glob.escape(prefix), pattern)) for pattern in patterns)
    return (program, *(path for paths in found for path in paths))


def _job(program: str, scratch: RequestFiles, config: ServerConfig) -> tuple[Job, Setup]:
    arguments = scratch.prepare()
    if any(flag.startswith("-g") for flag in scratch.line.flags):
        arguments.insert(0, f"-fdebug-prefix-map={scratch.path}=.")
    job = Job(
        [program, *arguments],
        limits=replace(config.limits, output=_OUTPUT_LIMIT, linger=0),
        cwd=scratch.path,
        env={"PATH": f"{os.path.dirname(program)}:{_SYSTEM_PATH}", "TMPDIR": scratch.path},
    )
    read = _installation(os.path.realpath(program))
    sandbox = Sandbox(read=read, write=(scratch.path,), processes=_PROCESSES)
    # A line of assembly can ask for an object of any size.
    rlimits = {resource.RLIMIT_FSIZE: 4 * wire.MAX_CONTENT, resource.RLIMIT_CORE: 0}
    return job, Setup(rlimits=rlimits, sandbox=sandbox if config.sandbox else None)


def _remark(text: str) -> bytes:
    return f"jobsup dms: {text}\n".encode()


def _ending(result: Result) -> tuple[bytes, int]:
    """The stderr and the exit code to report. As in the original, a signal is its plain number."""
    match result.verdict:
        case Verdict.OK | Verdict.FAILED:
            return result.stderr, result.exit_code or 0
        case Verdict.CANCELLED | Verdict.START_FAILED | Verdict.SKIPPED | Verdict.LOST:
            raise Refusal(f"the compiler did not finish: {result.detail or result.verdict}")
        case _:
            remark = _remark(f"the compiler was stopped: {result.verdict}")
            return result.stderr[:_OUTPUT_LIMIT] + remark, result.signal or _KILLED


async def _run_while_awaited(client: Client, peer: Peer, job: Job, setup: Setup) -> Result | None:
    """None if the peer left first."""
    result = None
    async with trio.open_nursery() as nursery:

        async def cancel_when_gone() -> None:
            await peer.wait_gone()
            nursery.cancel_scope.cancel()

        nursery.start_soon(cancel_when_gone)
        result = await client.run(job, setup=setup)
        nursery.cancel_scope.cancel()
    return result


async def _reply(peer: Peer, scratch: RequestFiles, result: Result) -> None:
    stderr, exit_code = _ending(result)
    sizes = scratch.output_sizes() if result.ok else {}
    pending = wire.reply_opening(result.stdout[:_OUTPUT_LIMIT], stderr)
    with peer.one_message():
        for name, size in sizes.items():
            pending += wire.file_header(name, size)
            with scratch.open_output(name) as file:
                while piece := file.read(CHUNK):
                    if len(pending := pending + piece) >= CHUNK:
                        await peer.send(pending)
                        pending = b""
        await peer.send(pending + wire.reply_closing(exit_code))


async def _refuse(peer: Peer, refusal: Refusal) -> None:
    log.warning("refused %s: %s", peer.host, refusal)
    opening = wire.reply_opening(b"", _remark(str(refusal)))
    await peer.send(opening + wire.reply_closing(wire.REFUSED))
    await peer.hear_out()


def _check_sandbox(config: ServerConfig) -> None:
    if not config.sandbox:
        log.warning("the sandbox is off: a client can read any file that this user can")
        return
    try:
        require_sandbox()
    except JobsupError as error:
        raise JobsupError(f"{error}; if you trust every client, give --no-sandbox") from None


async def serve(
    core: Core,
    config: ServerConfig,
    *,
    task_status: trio.TaskStatus[Address] = trio.TASK_STATUS_IGNORED,
) -> None:
    _check_sandbox(config)
    async with await open_tcp_listener(config.endpoint, log) as listener:
        host, port = listener.address
        prefix = f"jobsup-dms-{host}-{port}-"
        # We hold the port that the prefix names, so these belong to a server that was killed.
        await in_thread(remove_abandoned, prefix)
        registration = Registration(listener.address, config.heartbeat_seconds)
        compilers = _Compilers()

        async def compile_for(peer: Peer, client: Client, scratch: RequestFiles) -> None:
            """One connection: a request, its job, and the reply."""
            try:
                await peer.receive(wire.read_request(scratch))
                with registration.job():
                    program = await compilers.find(client, scratch.line)
                    result = await _run_while_awaited(client, peer, *_job(program, scratch, config))
                if result is not None:
                    await _reply(peer, scratch, result)
            except Refusal as refusal:
                await _refuse(peer, refusal)

        async def serve_client(stream: trio.SocketStream) -> None:
            peer = Peer(stream, config.idle_seconds)
            files = RequestFiles(prefix, config.added_flags)
            async with core.client("dms") as client, aclosing(files):
                try:
                    await compile_for(peer, client, files)
                except (ProtocolError, trio.TooSlowError) as error:
                    # Usual, as the scheduler checks on us with an empty connection before each job.
                    log.debug("dropped %s: %s", peer.host, str(error) or "it stalled")

        async with trio.open_nursery() as nursery:
            if config.scheduler:
                nursery.start_soon(registration.keep_up, config.scheduler)
            log.info("listening on %s", format_address(listener.address))
            task_status.started(listener.address)
            await serve_connections(listener, serve_client, log, at_most=config.connections)
