"""Lua's source, which a Debian package installs, as a real C project."""

import shutil
from pathlib import Path

PACKAGE = "librust-lua52-sys-dev"
SOURCE = next(Path("/usr/share/cargo/registry").glob("lua52-sys-*/lua/src"), None)


def fresh_copy(folder):
    shutil.rmtree(folder, ignore_errors=True)
    return shutil.copytree(SOURCE, folder)


def make(compiler, parallel, *settings):
    return ["make", f"-j{parallel}", f"CC={compiler}", *settings, "posix"]


def objects(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.o")}
