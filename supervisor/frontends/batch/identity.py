"""What is stored with a result, to tell later whether a job is still the same job."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from hashlib import blake2b
from typing import NamedTuple, Self

from .input.stamps import UNKNOWN, file_stamp
from .jobs import BatchJob

_MOST_NAMES = 1000
_SCRIPT_OPTION = re.compile("-[a-z]{0,3}c|/c")
# What comes before the name of a file that the command writes.
_WRITES = r"(?:>\s*|(?<!\S)(?:-o\s*|--out(?:put)?(?:=|\s+)|of=))['\"]?"
_QUOTED = r"""'[^']*'|"[^"]*\""""
_SHELL_WORD = re.compile(rf"""(>>\s*)?((?:{_QUOTED}|[^\s;&|<>()`='"])+)""")


def digest(text: str) -> bytes:
    return blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()


def fingerprint(item: BatchJob) -> str:
    """Equal for the same command. Limits are left out, so that a job can be retried with more."""
    job = item.job
    return digest(ascii((list(item.argv), job.cwd, item.env, job.stdin)) + item.identity()).hex()


class Identity(NamedTuple):
    """Version 1 of the run directory has only the fingerprint, and so None for the directory."""

    fingerprint: str
    directory: str | None = None
    stdin: str = ""
    descriptors: str = ""
    files: Mapping[str, str] = {}
    """The stamps, as the job left them, of the files that its arguments name."""
    made: Sequence[str] = ()
    """Those of them that it has made, and so is expected to write again."""

    def encode(self) -> str:
        return json.dumps(self if self.made else self[:-1], separators=(",", ":"))

    @classmethod
    def decode(cls, text: str) -> Self:
        try:
            return cls(*json.loads(text)) if text.startswith("[") else cls(text)
        except (ValueError, TypeError):
            return cls("")


def _words(item: BatchJob) -> Iterator[str]:
    for before, word in zip(("", *item.argv), item.argv, strict=False):
        if before or os.path.dirname(word):
            yield word
            yield word.partition("=")[2]
        if _SCRIPT_OPTION.fullmatch(before):
            for appended, text in _SHELL_WORD.findall(word):
                if not appended:  # A log that all jobs add to is always changing.
                    yield re.sub(_QUOTED, lambda quoted: quoted[0][1:-1], text)


def named_files(item: BatchJob) -> dict[str, str]:
    """What in its arguments may name a file -> the path to that."""
    names = [name for name in dict.fromkeys(_words(item)) if name][:_MOST_NAMES]
    return {
        name: os.path.join(item.job.cwd or "", name)
        for name in names
        if not name.startswith(("/dev/fd/", "/dev/std", "/proc/", "/sys/", "/bin/sh"))
    }


def stamp_files(item: BatchJob) -> dict[str, str]:
    stamps = ((name, file_stamp(path)) for name, path in named_files(item).items())
    return {name: stamp for name, stamp in stamps if stamp is not None and stamp != UNKNOWN}


def stamps_after_run(item: BatchJob) -> tuple[dict[str, str], list[str]]:
    """The stamps to store, and the files that the job has made.

    Nothing tells who changed a file while the job ran. Unless it is known to be the job's output,
    it may be an input that was edited after the job had read it, so its stamp is UNKNOWN.
    """
    files, made = stamp_files(item), []
    for name, stamp in files.items():
        if name in item.made or name not in item.files_before:
            made.append(name)
        elif item.files_before[name] != stamp:
            is_output = re.search(rf"{_WRITES}{re.escape(name)}(?![\w.-])", " ".join(item.argv))
            files[name] = stamp if is_output else UNKNOWN
    return files, made
