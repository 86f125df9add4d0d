"""What this host enforces, found by running small jobs, and which outside programs it has."""

import importlib.util
import shutil
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import psutil

from ..base.units import format_size
from ..control.addresses import runtime_directory
from ..core.accepted import Capture
from ..core.api import Client, open_core
from ..errors import InputError
from ..job import Job, Limits, Sandbox, Verdict
from ..process.backend import open_backend
from ..process.host import usable_cores, usable_memory
from ..process.interface import HOW_TO_DELEGATE, Accounting, Setup
from ..process.sandbox import landlock_version, sandbox_obstacle
from ..process.sandbox.versions import shortfalls

_PATIENCE = 5
_MB = 1 << 20
_PYTHON = [getattr(sys, "_base_executable", sys.executable), "-I", "-S", "-c"]
# Each probe ends by itself, in case its limit is the one that does not hold.
_SPIN = "import time\nend = time.monotonic() + 4\nwhile time.monotonic() < end: pass"
_HOARD = "import time; x = b'x' * (100 << 20); time.sleep(2)"
_RESERVE = "try: bytes(600 << 20)\nexcept MemoryError: raise SystemExit(1)"
_PROBES = [
    ("--cpu", _SPIN, Limits(cpu=0.2), Verdict.CPU_LIMIT),
    ("--wall", "import time; time.sleep(3)", Limits(wall=0.2), Verdict.WALL_LIMIT),
    ("--memory", _HOARD, Limits(memory=50 * _MB), Verdict.MEMORY_LIMIT),
    ("--address-space", _RESERVE, Limits(address_space=500 * _MB), Verdict.FAILED),
    ("--output-limit", "print('x' * 2000)", Limits(output=1000), Verdict.OUTPUT_LIMIT),
]
_DETACH = (
    "import subprocess as s, sys\n"
    "argv = [sys.executable, '-I', '-S', '-c', 'import time; time.sleep(5)']\n"
    "print(s.Popen(argv, start_new_session=True, stdout=s.DEVNULL, stderr=s.DEVNULL).pid)"
)
_PROGRAMS = {
    "why3": "jobsup why3 libdir",
    "gcc": "C submissions, DMS, building xsnap",
    "g++": "C++ submissions and evaluators, DMS",
    "clang": "DMS",
    "javac": "Java submissions",
    "java": "Java submissions",
    "bash": "Bash evaluators",
    "npm": "jobsup xsnap install",
    "make": "jobsup xsnap install",
}


class _Quiet(Capture):
    warns_of_leftovers = False


@dataclass(frozen=True)
class Finding:
    name: str
    ok: bool
    detail: str
    essential: bool = False


async def _try_detaching(client: Client) -> Finding:
    name = "detached processes die"
    job = Job([*_PYTHON, _DETACH], limits=Limits(wall=_PATIENCE, linger=0))
    result = await client.run(job, _Quiet())
    if not result.ok:
        return Finding(name, False, f"the probe ended as {result.verdict}", essential=True)
    survived = False
    with suppress(psutil.NoSuchProcess):
        survived = psutil.Process(int(result.stdout)).status() != psutil.STATUS_ZOMBIE
    detail = "one that leaves its process group outlives its job" if survived else "with their job"
    return Finding(name, not survived, detail, essential=True)


async def _try_sandbox(client: Client) -> Finding:
    if obstacle := sandbox_obstacle():
        return Finding("sandbox", False, obstacle)
    job = Job(["/bin/sh", "-c", "cd / && ! ls"], limits=Limits(wall=_PATIENCE))
    result = await client.run(job, setup=Setup(sandbox=Sandbox()))
    failure = result.detail or f"the probe ended as {result.verdict}"
    version = landlock_version()
    means = "; ".join([f"Landlock ABI {version} and seccomp", *shortfalls(version)])
    return Finding("sandbox", result.ok, means if result.ok else failure)


def _cgroup_obstacle() -> str | None:
    if sys.platform == "linux":
        from ..process.posix.delegation import cgroup_obstacle

        return cgroup_obstacle()
    return None


async def _try_accounting(client: Client, obstacle: str | None) -> Finding:
    result = await client.run(Job([*_PYTHON, ""], limits=Limits(wall=_PATIENCE)))
    detail = result.accounting or result.detail
    if obstacle:
        detail += f", since {obstacle}; for cgroups, {HOW_TO_DELEGATE}"
    return Finding("exact accounting", result.accounting in ("cgroup", "job-object"), detail)


def _try_control() -> Finding:
    try:
        return Finding("control sockets", True, runtime_directory())
    except InputError as error:
        return Finding("control sockets", False, str(error))


async def examine() -> list[Finding]:
    host = f"{sys.platform}, {usable_cores()} cores, {format_size(usable_memory())} of memory"
    findings = [Finding("host", True, host)]
    obstacle = _cgroup_obstacle()  # Once it has a warden, jobsup is no longer alone.
    async with open_core(1, opening=partial(open_backend, Accounting.AUTO)) as core:
        client = core.client("doctor")
        findings.append(await _try_accounting(client, obstacle))
        for option, program, limits, expected in _PROBES:
            verdict = (await client.run(Job([*_PYTHON, program], limits=limits))).verdict
            detail = "enforced" if verdict is expected else f"a job over it ended as {verdict}"
            findings.append(Finding(option, verdict is expected, detail, essential=True))
        findings += [await _try_detaching(client), await _try_sandbox(client)]
    findings.append(_try_control())
    for program, use in _PROGRAMS.items():
        path = shutil.which(program)
        findings.append(Finding(program, bool(path), path or f"not found; needed for {use}"))
    dask = importlib.util.find_spec("distributed") is not None
    absent = "not found; --cluster needs jobsup's `cluster` extra"
    return [*findings, Finding("dask", dask, "installed" if dask else absent)]
