"""A cgroup v2 for each job, below a delegated one: its limit, its measures and its kill.

A cgroup that hands the memory controller down may hold no process itself. So the supervisor, the
warden and the keepers move to BASE/jobsup, and a keeper's job runs in BASE/job-KEEPER.
"""

import os
import resource
import select
import sys
import time

assert sys.platform != "win32"

_OURS, _JOBS = "jobsup", "job-"
# Only a process stuck in the kernel takes longer to die.
_PATIENCE_SECONDS = 5
_UNREACHABLE_BYTES = 1 << 62


def _read(path: str) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return file.readall()


def _write(path: str, value: object) -> None:
    with open(os.open(path, os.O_WRONLY), "wb", buffering=0) as file:
        file.write(str(value).encode())


def _counters(path: str) -> dict[bytes, int]:
    words = _read(path).split()
    return dict(zip(words[::2], map(int, words[1::2]), strict=True))


def _kill(folder: str, patience: float = _PATIENCE_SECONDS) -> None:
    """Wait until all in it have died, whoever they have become and however fast they fork."""
    with open(f"{folder}/cgroup.events", "rb", buffering=0) as events:
        changes, end = select.poll(), time.monotonic() + patience
        changes.register(events, select.POLLPRI)
        while b"populated 1" in os.pread(events.fileno(), 256, 0) and time.monotonic() < end:
            _write(f"{folder}/cgroup.kill", 1)
            changes.poll(10)


def _remove(folder: str, patience: float = _PATIENCE_SECONDS) -> None:
    """With any that the job made below it. What fails is left for a later try."""
    try:
        try:
            os.rmdir(folder)
        except OSError:
            _kill(folder, patience)
            for each, _, _ in os.walk(folder, topdown=False):
                os.rmdir(each)
    except OSError:
        pass


def remove_job(base: str, keeper: int, patience: float = _PATIENCE_SECONDS) -> None:
    _remove(f"{base}/{_JOBS}{keeper}", patience)


def take(base: str) -> None:
    if b"memory" not in _read(f"{base}/cgroup.controllers").split():
        _write(f"{base}/../cgroup.subtree_control", "+memory")  # as under DelegateSubgroup=
    os.makedirs(f"{base}/{_OURS}", exist_ok=True)
    _write(f"{base}/{_OURS}/cgroup.procs", 0)
    _write(f"{base}/cgroup.subtree_control", "+memory")


def give_back(base: str) -> None:
    """Leave the delegated cgroup as `take` found it. Harmless if that has been done."""
    try:
        for name in os.listdir(base):
            if name.startswith(_JOBS) and name[len(_JOBS) :].isdigit():
                _remove(f"{base}/{name}")
        members = _read(f"{base}/{_OURS}/cgroup.procs").split()
        _write(f"{base}/cgroup.subtree_control", "-memory")
        for pid in members:
            try:
                _write(f"{base}/cgroup.procs", int(pid))
            except ProcessLookupError:
                pass
        # A supervisor that has been killed cannot be moved, and may still be on its way out.
        end = time.monotonic() + _PATIENCE_SECONDS
        while _counters(f"{base}/{_OURS}/cgroup.events")[b"populated"]:
            if time.monotonic() > end:
                return
            time.sleep(0.01)
        os.rmdir(f"{base}/{_OURS}")
    except OSError:
        pass


class JobCgroup:
    """One job's cgroup, which serves as its meter. What cannot be read raises OSError."""

    cpu = _reaped_cpu = 0.0
    memory = peak = highest_exit = _most_droppable = 0
    is_idle = traps_term = False
    is_over_limit = False
    """Whether the kernel found nothing to drop at the job's own limit."""
    was_oom_killed = False

    def __init__(self, base: str, limit: float | None) -> None:
        self._folder = folder = f"{base}/{_JOBS}{os.getpid()}"
        self._limit = int(min(limit or _UNREACHABLE_BYTES, _UNREACHABLE_BYTES))
        try:
            os.mkdir(folder)
        except FileExistsError:
            _remove(folder)
            os.mkdir(folder)
        try:
            # A job that lost one process to the OOM killer must not go on, and pass for whole.
            _write(f"{folder}/memory.oom.group", 1)
            self._counts_swap = os.path.exists(f"{folder}/memory.swap.max")
            if limit:
                _write(f"{folder}/memory.max", self._limit)
                if self._counts_swap:
                    _write(f"{folder}/memory.swap.max", 0)
            self.entrance = os.open(f"{folder}/cgroup.procs", os.O_WRONLY)
            """A process joins by writing 0 to it. The caller closes it."""
        except OSError:
            self.remove()
            raise

    def add_exit(self, usage: resource.struct_rusage) -> None:
        self._reaped_cpu += usage.ru_utime + usage.ru_stime

    def is_still_idle(self) -> bool:
        return False

    def scan_cpu(self, first: int | None) -> None:
        used = _counters(f"{self._folder}/cpu.stat")[b"usage_usec"] / 1e6
        self.is_idle = used <= self.cpu
        # A process can move itself to another of its user's cgroups.
        self.cpu = max(used, self._reaped_cpu)

    def scan_memory(self, *, exact: bool = False) -> None:
        """The kernel's peak includes cached files, so the most of them ever seen is taken off."""
        highest = int(_read(f"{self._folder}/memory.peak"))
        stat = _counters(f"{self._folder}/memory.stat")
        droppable = stat[b"file"] - stat[b"shmem"] + stat[b"slab_reclaimable"]
        self._most_droppable = max(self._most_droppable, droppable)
        held = sum(stat.get(name, 0) for name in (b"anon", b"file", b"kernel", b"sock")) - droppable
        if self._counts_swap:
            held += int(_read(f"{self._folder}/memory.swap.current"))
        self.memory = min(max(held, 0), self._limit)
        self.peak = max(self.peak, self.memory)
        if exact:
            self.peak = max(self.peak, min(highest - self._most_droppable, self._limit))
        events = _counters(f"{self._folder}/memory.events.local")
        self.is_over_limit, self.was_oom_killed = bool(events[b"oom"]), bool(events[b"oom_kill"])

    def finish(self, floor: int) -> None:
        self.scan_cpu(None)
        self.scan_memory(exact=True)

    def kill(self) -> None:
        try:
            _kill(self._folder)
        except OSError:
            pass  # The keeper goes on to kill its descendants one by one.

    def remove(self) -> None:
        _remove(self._folder)
