"""A program as it is now: a digest of its file and of the libraries that it would load.

The digest stands for a prover only if the prover is in those files. A wrapper's stays the same when
the prover that it starts is replaced. To tell the two apart in any release, we ask the program for
its help text: a prover has those sentences in its own files, and a wrapper only passes them on.
"""

import hashlib
import os
import re
import struct
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import trio

from ...core.api import Client
from ...job import NOT_RUN, Job, Limits
from ...process.interface import Setup
from ...runtime.threads import in_thread

Stamp = tuple[int, int, int, int, int] | None
"""Changes whenever its file does. None if there is no file."""

_LOADER_FILES = (b"/etc/ld.so.cache", b"/etc/ld.so.preload")
_LOADED = re.compile(rb"\t(?:.*? => )?(.+) \(0x[0-9a-f]+\)")
_TRIED = re.compile(rb"\t  trying file=(.+)")
# Help texts are wrapped and marked up when printed, so not every phrase is stored as it is shown.
_PHRASE = re.compile(rb"\b[a-z]{1,30}(?: [a-z]{1,30}){3,20}")
_PHRASES_SOUGHT = 12
_PHRASES_NEEDED = 3
_PT_INTERP = 3
_REMEMBERED = 256
_MOST_LINKS = 100
# Two changes within one tick of the file system's clock can leave the same stamp.
_TICK_SECONDS = 0.05
_COARSE_TICK_SECONDS = 2


def stamp_of(path: bytes, *, follow: bool = True) -> Stamp:
    try:
        found = os.stat(path, follow_symlinks=follow)
    except OSError:
        return None
    return found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def links_to(path: bytes) -> dict[bytes, Stamp]:
    """The symbolic links on the way to a file, each with its own stamp.

    A link that is pointed elsewhere and back leads to the same file again, but its stamp tells.
    """
    links: dict[bytes, Stamp] = {}
    pending = [path]
    while pending and len(links) < _MOST_LINKS:
        folder = os.path.dirname(path := pending.pop())
        if folder != path:
            pending.append(folder)
        if path not in links and os.path.islink(path):
            links[path] = stamp_of(path, follow=False)
            pending.append(os.path.join(folder, os.readlink(path)))
    return links


class Found(NamedTuple):
    """Where a program's name leads. Two are equal only if nothing on the way was moved."""

    path: bytes
    """The real one."""
    links: dict[bytes, Stamp]


def find_program(name: bytes, cwd: bytes, env: Mapping[str, str]) -> Found | None:
    """The file that a job would run."""
    folders = [b""] if b"/" in name else map(os.fsencode, os.get_exec_path(env))
    for folder in folders:
        path = os.path.join(cwd, folder, name)
        if os.path.isfile(path) and os.access(path, os.X_OK):
            links = links_to(path)  # First, so that a move in between shows later.
            return Found(os.path.realpath(path), links)
    return None


@dataclass(frozen=True)
class Program:
    digest: str
    """It leaves out paths, so it is the same on another machine with the same files."""
    is_prover: bool
    """Whether its help lists the option that was asked for, and comes from its own files."""
    stamps: dict[bytes, Stamp]
    """Of its files, and of the places where a new file would replace one of them."""
    links: dict[bytes, Stamp]
    """Those on the way to its libraries."""

    def is_unchanged(self) -> bool:
        links = self.links.items()
        same_files = all(stamp_of(path) == stamp for path, stamp in self.stamps.items())
        return same_files and all(stamp_of(path, follow=False) == stamp for path, stamp in links)


def _read_loader(file: BinaryIO) -> bytes:
    """The dynamic loader that an ELF file names, or nothing if it is static."""
    header = file.read(64)
    order = "<" if header[5] == 1 else ">"
    table, segment = ("32xQ14xHH", "I4xQ16xQ") if header[4] == 2 else ("28xI10xHH", "II8xI")
    start, size, count = struct.unpack_from(order + table, header)
    for number in range(count):
        file.seek(start + number * size)
        kind, offset, length = struct.unpack_from(order + segment, file.read(size))
        if kind == _PT_INTERP:
            file.seek(offset)
            return file.read(min(length, 4096)).partition(b"\0")[0]
    return b""


def _loader_of(path: bytes) -> bytes | None:
    """None for a file that is not ELF, such as a script."""
    with open(path, "rb") as file:
        if file.read(4) != b"\x7fELF":
            return None
        file.seek(0)
        try:
            return _read_loader(file)
        except (struct.error, IndexError, ValueError, OverflowError):
            raise OSError("its header is damaged") from None


def _hash(paths: list[bytes], phrases: list[bytes]) -> tuple[str, bool]:
    """Also tell whether the files hold enough of the phrases."""
    total, found = hashlib.sha256(), set[bytes]()
    for path in paths:
        digest = hashlib.sha256()
        with open(path, "rb") as file:
            while piece := file.read(1 << 20):
                digest.update(piece)
                if len(found) < _PHRASES_NEEDED:
                    found.update(phrase for phrase in phrases if phrase in piece)
        total.update(digest.digest())
    return total.hexdigest(), len(found) >= _PHRASES_NEEDED


def _seconds_to_settle(stamps: list[Stamp], since: float) -> float:
    """0 unless a file changed so near to `since`, or after it, that we may have missed that."""
    for changed in (stamp[-1] for stamp in stamps if stamp):
        tick = _TICK_SECONDS if changed % 10**9 else _COARSE_TICK_SECONDS
        if since - tick < changed / 1e9 < time.time() + tick:
            return tick
    return 0


class Programs:
    """Remembers each program for as long as none of its files changes."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._lock = trio.Lock()
        self._seen: dict[object, Program] = {}

    async def look_at(
        self, path: bytes, cwd: bytes, env: Mapping[str, str], option: bytes = b""
    ) -> Program:
        """With an `option`, it is asked for its help. Raises OSError if it cannot be read."""
        steering = [(name, env[name]) for name in env if name.startswith(("LD_", "GLIBC_"))]
        key = (path, option, cwd, *steering)
        if (program := self._seen.get(key)) and program.is_unchanged():
            return program
        async with self._lock:
            if self._seen.get(key) is program:  # Otherwise another task has just looked.
                if len(self._seen) >= _REMEMBERED:
                    self._seen.clear()
                self._seen[key] = await self._read(path, cwd, env, option)
            if (program := self._seen.get(key)) and program.is_unchanged():
                return program
        raise OSError("it is being changed")

    async def _read(
        self, path: bytes, cwd: bytes, env: Mapping[str, str], option: bytes
    ) -> Program:
        for _ in range(3):
            began = time.time()
            loader = _loader_of(path)
            loaded, tried = await self._ask_loader(loader, path, cwd, env) if loader else ([], [])
            stamps = {each: stamp_of(each) for each in (path, *loaded, *tried)}
            links = {link: stamp for each in loaded for link, stamp in links_to(each).items()}
            if not (seconds := _seconds_to_settle([*stamps.values(), *links.values()], began)):
                asks = option and loader is not None
                phrases = await self._ask_for_help(path, cwd, env, option) if asks else []
                return Program(*await in_thread(_hash, [path, *loaded], phrases), stamps, links)
            await trio.sleep(seconds)
        raise OSError("it is being changed")

    async def _ask_for_help(
        self, path: bytes, cwd: bytes, env: Mapping[str, str], option: bytes
    ) -> list[bytes]:
        """The longest phrases in its help, or none if that does not list the option."""
        # Alt-Ergo would otherwise start a pager.
        env, limits = {**env, "TERM": "dumb"}, Limits(wall=30, output=1 << 20, linger=0)
        job = Job([path, "--help"], cwd=os.fsdecode(cwd), env=env, limits=limits)
        async with self._client.open_process(job, setup=Setup(merge_stderr=True)) as asking:
            result = await asking
        if result.verdict in NOT_RUN:
            raise OSError("it could not be asked for its help")
        phrases = dict.fromkeys(_PHRASE.findall(result.stdout) if option in result.stdout else ())
        return sorted(phrases, key=len)[-_PHRASES_SOUGHT:]

    async def _ask_loader(
        self, loader: bytes, path: bytes, cwd: bytes, env: Mapping[str, str]
    ) -> tuple[list[bytes], list[bytes]]:
        """The libraries that it would load, and the other paths that it would try."""
        env = {name: env[name] for name in env if name != "LD_DEBUG_OUTPUT"} | {"LD_DEBUG": "libs"}
        job = Job([loader, "--list", path], cwd=os.fsdecode(cwd), env=env, limits=Limits(wall=30))
        async with self._client.open_process(job) as listing:
            result = await listing
        lines = [_LOADED.fullmatch(line) for line in result.stdout.splitlines()]
        if not (result.ok and lines and all(lines)):
            raise OSError(f"{os.fsdecode(loader)} cannot list its libraries")
        names = [line[1] for line in lines if line]
        in_kernel = (b"linux-vdso", b"linux-gate")
        loaded = [os.path.join(cwd, name) for name in names if not name.startswith(in_kernel)]
        tried = [os.path.join(cwd, name) for name in _TRIED.findall(result.stderr)]
        # A directory that is absent is tried for the first library alone.
        absent = [each for each in set(map(os.path.dirname, tried)) if not os.path.isdir(each)]
        return loaded, [*tried, *absent, *_LOADER_FILES]
