"""Finding this process's cgroups, of either version, and reading their files."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

_SELF = Path("/proc/self")
_MOUNT = re.compile(r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$", re.MULTILINE)


@dataclass(frozen=True)
class Cgroup:
    name: str
    """Its path as the kernel gives it, which is / for the top of a container."""
    folders: list[Path]
    """Its own, and then those above it, as far as they are mounted."""
    mount_options: list[str]

    def is_ordinary(self) -> bool:
        """Of version 2, and neither threaded nor the machine's own root, which has no type."""
        return read_words(self.folders[0] / "cgroup.type") == ["domain"]

    def holds_only_us(self) -> bool:
        return read_words(self.folders[0] / "cgroup.procs") == [str(os.getpid())]


def _unescaped(word: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), word)


def own_cgroups() -> dict[str, Cgroup]:
    """By version 1's controllers, and under "" that of version 2."""
    try:
        memberships = os.fsdecode((_SELF / "cgroup").read_bytes())
        mounts = _MOUNT.findall(os.fsdecode((_SELF / "mountinfo").read_bytes()))
    except OSError:
        return {}
    found: dict[str, Cgroup] = {}
    for controllers, name in re.findall(r"^\d+:([^:]*):(.*)$", memberships, re.MULTILINE):
        wanted = controllers.split(",")
        for root, point, kind, listed in mounts:
            options = listed.split(",")
            fits = wanted[0] in options if controllers else kind == "cgroup2"
            # A container may be shown only the part that begins at its own group.
            if fits and Path(name).is_relative_to(_unescaped(root)):
                below = Path(name).relative_to(_unescaped(root))
                if ".." not in below.parts:
                    folders = [_unescaped(point) / each for each in (below, *below.parents)]
                    found |= dict.fromkeys(wanted, Cgroup(name, folders, options))
    return found


def read_words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def limit_files(*names: str) -> dict[Path, list[int]]:
    """The numbers in those of the named files that set a limit on us, our own group's first."""
    groups, found = own_cgroups(), {}
    for name in names:
        group = groups.get(name.partition(".")[0]) or groups.get("")
        for folder in group.folders if group else ():
            # No limit is "max" in version 2, and -1 or a huge number in version 1.
            if (words := read_words(folder / name)) and words[0].isdigit():
                found[folder / name] = [*map(int, words)]
    return found


def oom_counter() -> Path:
    """The nearest file that counts the kernel's OOM kills among our processes."""
    groups = own_cgroups()
    group = groups.get("memory") or groups.get("")
    for folder in group.folders if group else ():
        for path in (folder / "memory.events", folder / "memory.oom_control"):
            if "oom_kill" in read_words(path):
                return path
    return Path("/proc/vmstat")
