"""A copy of Why3's library directory, made of links, whose why3server is jobsup."""

import shlex
import sys
from pathlib import Path

from ...base.files import atomic_write
from ...core.supervisor import open_supervisor
from ...errors import InputError
from ...job import Job, Limits

_SERVER = "why3server"
_MARK = "# Written by `jobsup why3 libdir`.\n"


async def _stock_libdir(why3: str) -> Path:
    # With WHY3LIB already set, some versions print it instead of their own directory.
    job = Job(["env", "-u", "WHY3LIB", why3, "--print-libdir"], limits=Limits(wall=30))
    async with open_supervisor(1) as core:
        result = await core.run(job)
    folder = Path(result.stdout.decode(errors="surrogateescape").strip())
    if not (result.ok and folder.is_absolute() and folder.is_dir()):
        cause = result.stderr.decode(errors="replace").strip() or result.verdict
        raise InputError(f"`{why3} --print-libdir` failed ({cause}); install Why3, or give --why3")
    return folder


def _is_ours(entry: Path) -> bool:
    if entry.name == _SERVER and entry.is_file():
        return _MARK.encode() in entry.read_bytes()
    return entry.is_symlink() and entry.readlink().name == entry.name


async def make_libdir(folder: Path, why3: str, server_options: list[str]) -> None:
    """Make `folder`, or refresh one made earlier. Any other content is refused."""
    if sys.platform == "win32":
        raise InputError("on Windows, start `jobsup serve why3` and give Why3 its socket")
    stock = await _stock_libdir(why3)
    command = shlex.join([sys.executable, "-P", "-m", "jobsup", "serve", "why3"])
    # Our options come after Why3's own, since the last of two counts.
    script = f'#!/bin/sh\n{_MARK}exec {command} "$@" {shlex.join(server_options)}\n'
    try:
        folder.mkdir(parents=True, exist_ok=True)
        entries = list(folder.iterdir())
        if entries and not (all(map(_is_ours, entries)) and folder / _SERVER in entries):
            raise InputError(f"{folder} holds other files; name a new or empty directory")
        with atomic_write(folder / _SERVER, mode=0o777) as file:
            file.write(script.encode(errors="surrogateescape"))
        for entry in entries:
            if entry.name != _SERVER:
                entry.unlink()
        for entry in stock.iterdir():
            if entry.name != _SERVER:
                (folder / entry.name).symlink_to(entry)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}") from None
