"""The files that a Python needs, so that it starts in a sandbox wherever it is installed."""

import glob
import os
import re
import shutil
import site
import sys
from collections.abc import Iterator
from functools import cache

from ...job import Job

# Not the whole prefix: that may be /usr, or a project with its environment at the top.
_PARTS = ("bin", "lib*", "include", "pyvenv.cfg")


def _parts_of(prefix: str) -> list[str]:
    return [path for part in _PARTS for path in glob.glob(f"{glob.escape(prefix)}/{part}")]


@cache
def _of_this_one() -> list[str]:
    prefixes = {sys.prefix, sys.exec_prefix, sys.base_prefix, sys.base_exec_prefix}
    users = [site.getusersitepackages()] if site.ENABLE_USER_SITE else []
    return [*users, *(path for prefix in prefixes for path in _parts_of(prefix))]


def _prefixes_of(job: Job) -> Iterator[str]:
    """That of its program, and that of the active environment, which a script of its may use."""
    env, name = os.environ if job.env is None else job.env, os.fsdecode(job.argv[0])
    program = os.path.join(job.cwd or "", name) if "/" in name else None
    program = program or shutil.which(name, path=env.get("PATH")) or "/"
    for prefix in (
        os.path.dirname(os.path.dirname(os.path.abspath(program))),
        env.get("VIRTUAL_ENV"),
    ):
        if prefix and os.path.isfile(f"{prefix}/pyvenv.cfg"):
            yield prefix
            program = f"{prefix}/bin/python"
        # Only a real installation's own folders, wherever a link may lead.
        real = os.path.realpath(program)
        base = os.path.dirname(os.path.dirname(real))
        if re.match("python|pypy", os.path.basename(real)) and glob.glob(
            "lib*/p*/os.py", root_dir=base
        ):
            yield base


def python_files(job: Job) -> list[str]:
    """For the running interpreter with its packages, and for any other that the job starts."""
    others = (path for prefix in {*_prefixes_of(job)} for path in _parts_of(prefix))
    return [*filter(os.path.exists, {*_of_this_one(), *others})]
