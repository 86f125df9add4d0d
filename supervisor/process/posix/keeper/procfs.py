"""Reading Linux's /proc. A process that is gone, or not ours to see, reads as empty.

Any other failure raises OSError, so that a shortage of descriptors never reads as an idle job.
"""

import os
import sys

HAS_CHILDREN_FILES = os.path.exists(f"/proc/self/task/{os.getpid()}/children")

# Positions in `stat_fields`.
STATE, PARENT, GROUP, THREADS, STARTED, HANDLED_SIGNALS = 0, 1, 2, 17, 19, 31
OWN_FAULTS, MINOR_FAULTS = slice(7, 10, 2), slice(7, 9)
REAPED_TIMES, SYSTEM_TIMES = slice(13, 15), slice(12, 15, 2)

if sys.platform != "win32":
    _TICKS_PER_SECOND = os.sysconf("SC_CLK_TCK")
else:
    _TICKS_PER_SECOND = 1  # There is no /proc to count in them.

UNSEEN = (FileNotFoundError, ProcessLookupError, PermissionError)


def read_proc(path: str) -> bytes:
    try:
        with open(f"/proc/{path}", "rb", buffering=0) as file:
            return file.readall()
    except UNSEEN:
        return b""


def list_proc(path: str) -> list[str]:
    try:
        return os.listdir(f"/proc/{path}")
    except UNSEEN:
        return []


def stat_fields(pid: int | str) -> list[bytes]:
    """/proc/PID/stat from the state onward: the name before it may hold any character."""
    return read_proc(f"{pid}/stat").rpartition(b") ")[2].split()


def has_ended(fields: list[bytes]) -> bool:
    """A process whose main thread alone has exited shows as a zombie too."""
    return not fields or (fields[STATE] in b"ZX" and int(fields[THREADS]) < 2)


def number_after(label: bytes, text: bytes) -> int:
    words = text.partition(b"\n" + label)[2].split(maxsplit=1)
    return int(words[0]) if words else 0


def below(children: dict[int, list[int]], roots: list[int]) -> list[int]:
    """What descends from `roots`, parents first. It takes their entries out of `children`."""
    found = [child for root in roots for child in children.pop(root, ())]
    for pid in found:
        found += children.pop(pid, ())
    return found


def _listed_children(pid: int) -> list[int]:
    return [
        int(child)
        for thread in list_proc(f"{pid}/task")
        for child in read_proc(f"{pid}/task/{thread}/children").split()
    ]


# Without the kernel's lists of children, every process must be asked for its parent. One that
# does not descend from us never will, so it is asked once. The inode tells a reused pid apart.
_outsiders: dict[int, dict[int, int]] = {}


def _children_by_parent() -> dict[int, list[int]]:
    """Covers all our descendants."""
    me = os.getpid()
    with os.scandir("/proc") as entries:
        inodes = {int(entry.name): entry.inode() for entry in entries if entry.name.isdigit()}
    known = _outsiders.pop(me, {})
    outside = [pid for pid, inode in inodes.items() if known.get(pid) == inode]
    children: dict[int, list[int]] = {}
    for pid in sorted(inodes.keys() - {me, *outside}):
        if fields := stat_fields(pid):
            children.setdefault(int(fields[PARENT]), []).append(pid)
    outside += below(children, [0, *outside])
    _outsiders.clear()
    _outsiders[me] = {pid: inodes[pid] for pid in outside}
    return children


def children() -> list[int]:
    me = os.getpid()
    return _listed_children(me) if HAS_CHILDREN_FILES else _children_by_parent().get(me, [])


def descendants() -> list[int]:
    """Ours, parents first."""
    if not HAS_CHILDREN_FILES:
        return below(_children_by_parent(), [os.getpid()])
    found = children()
    for pid in found:
        found += _listed_children(pid)
    return list(dict.fromkeys(found))


def are_all_asleep() -> bool | None:
    """Whether no thread that descends from us runs or waits for a core. None if unknown."""
    try:
        states = [
            fields[STATE]
            for pid in descendants()
            for thread in list_proc(f"{pid}/task")
            if (fields := stat_fields(f"{pid}/task/{thread}"))
        ]
    except OSError:
        return None
    return b"R" not in states if states else None


def system_seconds() -> float:
    """How much of our descendants' CPU time is known to have been spent in the kernel."""
    try:
        ticks = [int(each) for pid in descendants() for each in stat_fields(pid)[SYSTEM_TIMES]]
    except OSError:
        return 0.0
    return sum(ticks) / _TICKS_PER_SECOND
