"""Putting a job into the request that a keeper takes."""

import dataclasses
import math
import os
import resource
import sys
from collections.abc import Mapping

assert sys.platform != "win32"

from ...base.descriptors import original_limit
from ...job import Job, Limits
from ..cgroups import oom_counter
from ..host import schedulable_cores
from ..interface import Setup
from .keeper.messages import Defaults, Request, Terms

# Limits above these overflow the kernel's arithmetic, and could never be reached anyway.
_UNREACHABLE_BYTES = 1 << 62
_UNREACHABLE_SECONDS = 1 << 32
_LIMITS = [limit.name for limit in dataclasses.fields(Limits)]


def _encode_env(env: Mapping[str, str]) -> dict[bytes, bytes]:
    encoded = {os.fsencode(name): os.fsencode(value) for name, value in env.items()}
    for name in encoded:
        if not name or b"=" in name:
            raise ValueError(f"{os.fsdecode(name)!r} cannot name an environment variable")
    return encoded


def _plain(value: object) -> object:
    """marshal does not take a subclass of float, such as NumPy's."""
    return float(value) if isinstance(value, int | float) else value


def _rlimits(limits: Limits, extra: Mapping[int, int]) -> list[tuple[int, int]]:
    wanted = dict(extra)
    if limits.cpu is not None:
        # The keeper acts first. This holds if that is killed, and is a second late because the
        # kernel's coarser count could otherwise kill a job under its limit.
        seconds = limits.cpu + limits.grace * schedulable_cores() + 1
        if seconds < _UNREACHABLE_SECONDS:
            wanted[resource.RLIMIT_CPU] = math.ceil(seconds)
    if limits.address_space is not None and limits.address_space < _UNREACHABLE_BYTES:
        wanted[resource.RLIMIT_AS] = int(limits.address_space)
    if wanted and resource.getrlimit(resource.RLIMIT_CORE)[0]:
        wanted[resource.RLIMIT_CORE] = 0
    for kind, value in wanted.items():
        hard = resource.getrlimit(kind)[1]
        if hard != resource.RLIM_INFINITY and not 0 <= value <= hard:
            wanted[kind] = hard
    return list(wanted.items())


class RequestWriter:
    def __init__(self, cgroup: str | None) -> None:
        self.defaults = Defaults(
            cwd=os.getcwdb(),
            env=dict(os.environb),
            descriptors=original_limit(),
            cores=schedulable_cores(),
            cgroup=cgroup,
            oom_counter=bytes(oom_counter()),
        )
        # A job mostly has the same limits as the one before.
        self._last: tuple[Limits | None, Setup | None, bytes] = None, None, b""

    def request(self, job: Job, setup: Setup) -> Request:
        """Raises ValueError or TypeError for a job that no program could be given."""
        if self._last[0] is not job.limits or self._last[1] is not setup:
            terms = Terms(
                limits={name: _plain(getattr(job.limits, name)) for name in _LIMITS},
                rlimits=_rlimits(job.limits, setup.rlimits),
                merge_stderr=setup.merge_stderr,
            )
            self._last = job.limits, setup, terms.encode()
        request = Request(argv=list(map(os.fsencode, job.argv)), terms=self._last[2])
        if job.cwd is not None:
            request.cwd = os.path.join(self.defaults.cwd, os.fsencode(job.cwd))
        if job.env is not None:
            request.env = _encode_env(job.env)
        if job.stdin is not None:
            request.stdin = os.fsencode(job.stdin)
        if setup.cpus:
            request.cpus = setup.cpus
        if setup.is_call:
            request.is_call = True
        if setup.fds:
            request.fd_numbers = tuple(setup.fds)
        if setup.stdin_record is not None:
            request.keeps_stdin = setup.keeps_stdin
        return request
