"""The memory of a set of Linux processes: the pages that the kernel could not simply drop.

Those are anonymous pages, swapped out or not, and shared memory. Pages of files on a disk can be
read again, and do not count.
"""

import os
import stat
import sys

from .procfs import THREADS, UNSEEN, list_proc, number_after, read_proc

assert sys.platform == "linux"

_KB = 1024
# Less shared memory than this is not worth reading every mapping for.
_LITTLE = 1 << 20
_DELETED = " (deleted)"

File = tuple[int, int]
"""A device and an inode."""


class Resident:
    """One process's counters, in which a page that is shared or mapped twice counts each time."""

    __slots__ = ("anonymous", "files", "high_water", "shared", "task")

    def __init__(self, pid: int, fields: list[bytes]) -> None:
        self.task = str(pid)
        status = read_proc(f"{pid}/status")
        if b"\nVmRSS:" not in status and int(fields[THREADS]) > 1:
            # The main thread has exited, and only the others still show the memory.
            for thread in list_proc(f"{pid}/task"):
                self.task = f"{pid}/task/{thread}"
                if b"\nVmRSS:" in (status := read_proc(f"{self.task}/status")):
                    break
        self.anonymous = _KB * (
            number_after(b"RssAnon:", status) + number_after(b"VmSwap:", status)
        )
        self.shared = _KB * number_after(b"RssShmem:", status)
        self.files = _KB * number_after(b"RssFile:", status)
        self.high_water = _KB * number_after(b"VmHWM:", status)

    def is_same_as(self, parent: "Resident") -> bool:
        """Between vfork and exec, a child shows its parent's memory as its own."""
        return (self.anonymous, self.files) == (parent.anonymous, parent.files) and (
            read_proc(f"{self.task}/statm") == read_proc(f"{parent.task}/statm")
        )


_devices: set[int] = set()


def _memory_devices() -> set[int]:
    """Those whose files are held in memory: each tmpfs, and the one behind memfds."""
    if not _devices:
        mounts = (line.split() for line in read_proc("self/mountinfo").splitlines())
        numbers = [words[2].split(b":") for words in mounts if b"tmpfs" in words[6:]]
        with open(os.memfd_create("probe"), "rb") as probe:
            _devices.add(os.fstat(probe.fileno()).st_dev)
        _devices.update(os.makedev(int(major), int(minor)) for major, minor in numbers)
    return _devices


def held_files(processes: list[Resident]) -> dict[File, int]:
    """The sizes of the nameless files in memory that the processes hold open."""
    sizes = {}
    for process in processes:
        for fd in list_proc(f"{process.task}/fd"):
            path = f"/proc/{process.task}/fd/{fd}"
            try:
                name = os.readlink(path)
                # Standard streams, and what is open only for reading, may be someone else's.
                if name.startswith("/memfd:") or (
                    name.endswith(_DELETED)
                    and int(fd) > 2
                    and os.lstat(path).st_mode & stat.S_IWUSR
                ):
                    found = os.stat(path)
                    if found.st_dev in _memory_devices():
                        sizes[found.st_dev, found.st_ino] = 512 * found.st_blocks
            except UNSEEN:
                pass
    return sizes


def _mapped_share(task: str, held: dict[File, int]) -> int:
    """The process's share of the shared memory that it has mapped, apart from `held`."""
    total, counts = 0, False
    try:
        with open(f"/proc/{task}/smaps", "rb") as lines:
            for line in lines:
                if not line[:1].isupper():
                    _, access, _, device, inode, *_ = line.split()
                    file = os.makedev(*(int(part, 16) for part in device.split(b":"))), int(inode)
                    # A named file that it only reads was there before it.
                    its_own = access[1::2] == b"ws" or line.endswith(b" (deleted)\n")
                    counts = its_own and file[0] in _memory_devices() and file not in held
                elif counts and line.startswith((b"Pss:", b"Anonymous:")):
                    total += int(line.split()[1]) * (_KB if line.startswith(b"Pss") else -_KB)
    except UNSEEN:
        pass
    return max(total, 0)


def share(process: Resident, held: dict[File, int]) -> tuple[int, int] | None:
    """Its share of anonymous and of shared pages. None if it is not dumpable, or has just ended."""
    totals = read_proc(f"{process.task}/smaps_rollup")
    if not totals:
        return None
    # Before Linux 5.3 the share is not split by kind.
    label = b"Pss_Anon:" if b"\nPss_Anon:" in totals else b"Pss:"
    anonymous = _KB * (number_after(label, totals) + number_after(b"SwapPss:", totals))
    shared = process.shared if process.shared < _LITTLE else _mapped_share(process.task, held)
    return min(anonymous, process.anonymous), shared


def is_plain(processes: list[Resident]) -> bool:
    """Whether the counters alone give the answer."""
    return len(processes) < 2 and all(each.shared < _LITTLE for each in processes)
