"""One connection to a compile server: a request, its job, and the reply."""

from __future__ import annotations

import functools
import glob
import os
import resource
import sys
from dataclasses import replace

import trio

assert sys.platform != "win32"

from ...core.api import Client
from ...job import Job, Result, Sandbox, Verdict
from ...process.interface import Setup
from ...runtime.threads import in_thread
from . import wire
from .compilers import Compilers
from .config import ServerConfig
from .framing import CHUNK, ProtocolError, Refusal
from .peer import Peer
from .registration import Registration, log
from .request_files import RequestFiles

_SYSTEM_PATH = "/usr/local/bin:/usr/bin:/bin"
# The driver, the compiler proper and the assembler, with room for a wrapper script and threads.
_PROCESSES = 16
# Room is left for a line of our own after the compiler's.
_OUTPUT_LIMIT = wire.MAX_OUTPUT - 1024
_KILLED = 9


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


async def serve_compilation(
    client: Client,
    config: ServerConfig,
    compilers: Compilers,
    registration: Registration,
    peer: Peer,
    scratch: RequestFiles,
) -> None:
    try:
        try:
            await peer.receive(wire.read_request(scratch))
            with registration.job():
                program = await compilers.find(client, scratch.line)
                result = await _run_while_awaited(client, peer, *_job(program, scratch, config))
            if result is not None:
                await _reply(peer, scratch, result)
        except Refusal as refusal:
            log.warning("refused %s: %s", peer.host, refusal)
            opening = wire.reply_opening(b"", _remark(str(refusal)))
            await peer.send(opening + wire.reply_closing(wire.REFUSED))
            await peer.hear_out()
    except (ProtocolError, trio.TooSlowError) as error:
        # The scheduler checks on us with an empty connection before each job, so this is usual.
        log.debug("dropped %s: %s", peer.host, str(error) or "it stalled")
    finally:
        if scratch.path:
            with trio.CancelScope(shield=True):
                await in_thread(scratch.remove)
