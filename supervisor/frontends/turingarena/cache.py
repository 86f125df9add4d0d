"""Compiled submissions on disk, named by their content. All of it blocks."""

from __future__ import annotations

import hashlib
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs

assert sys.platform != "win32"

from ...base.files import private_directory
from .languages.language import Command
from .sources import Sources

MAX_BUILDS = 500


def build_key(sources: Sources, compile: Command, sandbox: bool) -> str:
    """Changes with the files, the options and the compiler.

    A build made without the sandbox may include any file, so it never serves a confined run.
    """
    compiler = os.stat(compile.argv[0])
    digests = {name: hashlib.sha256(data).digest() for name, data in sources.files.items()}
    identity = (digests, compile.argv, compiler.st_size, compiler.st_mtime_ns, sandbox)
    return hashlib.sha256(ascii(identity).encode()).hexdigest()[:40]


class Cache:
    """Several processes can share it: a build appears whole, by a rename."""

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
