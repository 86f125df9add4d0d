"""Compiling submissions, as confined jobs, once for each content."""

import hashlib
import logging
import os
import re
import shutil
import signal
import sys
import tempfile
import weakref
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import platformdirs
import trio

assert sys.platform != "win32"

from ...base.files import private_directory
from ...core.api import Client
from ...job import Limits, Result, Verdict
from ...process.host import has_spare_processes
from ...runtime.scratch import open_scratch
from ...runtime.threads import in_thread
from .faults import Cause, Fault, host_fault, limit_fault
from .languages import Command
from .sandbox import MAX_FILE_BYTES, Turn, sandboxed_job
from .sources import Sources
from .stopwatch import Stopwatch

log = logging.getLogger("jobsup.turingarena")

_COMPILER_WALL = 120
# A source that compiles may still draw megabytes of warnings.
COMPILER_LIMITS = Limits(cpu=30, wall=_COMPILER_WALL, memory=1 << 30, output=16 << 20, linger=0)
# Long enough for one evaluation, which asks for the same source dozens of times.
_FAILURE_KEPT_SECONDS = 300
_LOGGED_LINES = 40
_DIAGNOSIS = re.compile(
    r"(?<!collect2): (fatal |internal compiler )?[Ee]rror:|^(Sorry: )?\w+Error:"
    r"|undefined reference|multiple definition|relocation truncated"
)
_FILE_TOO_LARGE = re.compile(r"File size limit exceeded( signal|\])")
# What the toolchains say when the machine stopped them. A source can make them say the same.
_HOST_TROUBLE = re.compile(
    r"No space left on device|Disk quota exceeded|Resource temporarily unavailable"
    r"|Too many open files in system|Cannot allocate memory|Killed signal terminated program"
)
# More than an ordinary build takes.
_BUILD_BYTES, _BUILD_PROCESSES = 8 << 20, 16
MAX_BUILDS = 500


def _build_key(sources: Sources, compile: Command, sandbox: bool) -> str:
    """Changes with the files, the options and the compiler.

    A build made without the sandbox may include any file, so it never serves a confined run.
    """
    compiler = os.stat(compile.argv[0])
    digests = {name: hashlib.sha256(data).digest() for name, data in sources.files.items()}
    identity = (digests, compile.argv, compiler.st_size, compiler.st_mtime_ns, sandbox)
    return hashlib.sha256(ascii(identity).encode()).hexdigest()[:40]


class Cache:
    """Compiled submissions on disk, named by their content. All of it blocks.

    Several processes can share it: a build appears whole, by a rename.
    """

    def __init__(self) -> None:
        self._folder = platformdirs.user_cache_path("jobsup").absolute() / "turingarena"
        private_directory(self._folder)

    def find(self, key: str) -> Path | None:
        try:
            os.utime(self._folder / key)
        except FileNotFoundError:
            return None
        return self._folder / key

    def store(self, key: str, scratch: Path, patterns: tuple[str, ...]) -> Path:
        private_directory(self._folder)
        draft = Path(tempfile.mkdtemp(prefix="draft-", dir=self._folder))
        try:
            for pattern in patterns:
                for product in scratch.glob(pattern):
                    # A link would let the compiler's sandbox name a file outside it.
                    if product.is_file() and not product.is_symlink():
                        shutil.copyfile(product, draft / product.name).chmod(0o500)
            draft.rename(self._folder / key)
        except OSError:
            shutil.rmtree(draft, ignore_errors=True)
            if self.find(key) is None:  # Otherwise another process was first.
                raise
        self._drop_least_used()
        return self._folder / key

    def _drop_least_used(self) -> None:
        with suppress(FileNotFoundError):  # Another process is at it.
            builds = sorted(self._folder.iterdir(), key=lambda build: build.stat().st_mtime_ns)
            for build in builds[:-MAX_BUILDS]:
                doomed = build.rename(self._folder / f"draft-{os.urandom(8).hex()}")
                shutil.rmtree(doomed, ignore_errors=True)


def compile_fault(result: Result, limits: Limits, *, host_is_well: bool = False) -> Fault:
    """Why a compiler failed, in one line. If `host_is_well`, no message can blame the machine."""
    if fault := host_fault(result):
        return fault
    lines = result.stdout.decode(errors="replace").strip().splitlines()
    if result.verdict is Verdict.SIGNALLED and result.signal == signal.SIGKILL:
        return Fault(Cause.START, "something else on this machine killed the compiler")
    if result.verdict is Verdict.FAILED and not host_is_well:
        for line in filter(_HOST_TROUBLE.search, lines):
            return Fault(Cause.START, line)
    if any(map(_FILE_TOO_LARGE.search, lines)):
        limit = f"the program is larger than the file size limit of {MAX_FILE_BYTES >> 20}M"
        return Fault(Cause.COMPILE, f"{limit}; does a large array have an initial value?")
    diagnosis = next((line for line in lines if _DIAGNOSIS.search(line)), None)
    if diagnosis is None and (fault := limit_fault(result.verdict, limits, "the compiler")):
        return Fault(Cause.COMPILE, fault.detail)
    if lines and (place := re.fullmatch(r'File "(.*)", line (\d+)', lines[0])):
        return Fault(Cause.COMPILE, f"{place[1]}:{place[2]}: {lines[-1]}")
    return Fault(Cause.COMPILE, diagnosis or (lines or ["the compiler failed silently"])[-1])


def _write_files(sources: Sources, folder: Path) -> None:
    for name, data in sources.files.items():
        (folder / name).write_bytes(data)


def _has_room(folder: Path) -> bool:
    """Whether the machine has the disk and the processes for a build just now. It blocks."""
    try:
        (folder / "room").write_bytes(os.urandom(_BUILD_BYTES))
        return has_spare_processes(_BUILD_PROCESSES)
    except OSError:
        return False


class Builder:
    def __init__(self, client: Client, *, sandbox: bool) -> None:
        self._client = client
        self._sandbox = sandbox
        self._cache = Cache()
        self._locks: weakref.WeakValueDictionary[str, trio.Lock] = weakref.WeakValueDictionary()
        self._failures: dict[str, tuple[float, str]] = {}

    async def build(self, sources: Sources, turn: Turn) -> Path:
        """The directory of the compiled submission. Raises Fault."""
        command = sources.language.compile()
        key = _build_key(sources, command, self._sandbox)
        if found := self._known(key):
            return found
        # The turn comes first, so that whoever holds the lock never waits for a slot.
        async with turn, self._locks.setdefault(key, trio.Lock()):
            return self._known(key) or await self._compile(sources, command, key, again=False)

    def _known(self, key: str) -> Path | None:
        now = trio.current_time()
        self._failures = {name: kept for name, kept in self._failures.items() if kept[0] > now}
        if key in self._failures:
            raise Fault(Cause.COMPILE, self._failures[key][1])
        return self._cache.find(key)

    async def _compile(self, sources: Sources, command: Command, key: str, again: bool) -> Path:
        """A failure that blames the machine is the source's if it recurs with room to spare."""
        async with open_scratch("jobsup-ta-") as scratch:
            await in_thread(_write_files, sources, scratch)
            limits = replace(COMPILER_LIMITS, wall=None)
            job, setup = sandboxed_job(command, limits, scratch, sandbox=self._sandbox)
            setup = replace(setup, merge_stderr=True)
            async with self._client.open_process(job, setup=setup) as compiler:
                stopwatch = Stopwatch(compiler, _COMPILER_WALL, lambda: False)
                result = await stopwatch.result(_COMPILER_WALL)
            if result.ok:
                products = sources.language.products
                return await in_thread(self._cache.store, key, scratch, products)
            is_well = again and await in_thread(_has_room, scratch)
        fault = compile_fault(result, COMPILER_LIMITS, host_is_well=is_well)
        if fault.cause is Cause.START and result.verdict is Verdict.FAILED and not again:
            return await self._compile(sources, command, key, again=True)
        for line in result.stdout.decode(errors="replace").splitlines()[:_LOGGED_LINES]:
            log.info("%s", line, extra={"job": compiler.id})
        if fault.cause is Cause.COMPILE:
            self._failures[key] = (trio.current_time() + _FAILURE_KEPT_SECONDS, fault.detail)
        raise fault
