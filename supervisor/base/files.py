"""Directories private to the user, locks on them, and files that appear whole or not at all."""

import errno
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader, BufferedWriter

from ..errors import InputError, JobsupError

LOCKED_FILES: set[tuple[int, int]] = set()
"""The device and inode of each file on which SQLite holds a lock for this process."""


def status_of(path: "str | os.PathLike[str]") -> os.stat_result | None:
    """None only if there is no such file. `Path.exists` may also say so of a failing disk."""
    try:
        return os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None


def open_named_file(path: "str | os.PathLike[str]") -> BufferedReader:
    """Open a file that a job or a user has named, unless it is one of our open databases.

    To close any descriptor of a file drops every POSIX lock that the process has on it. Another
    program would then take the database for unused, and delete its log.
    """
    status = os.stat(path)
    if (status.st_dev, status.st_ino) in LOCKED_FILES:
        raise OSError(errno.EBUSY, "this jobsup is writing it", os.fspath(path))
    return open(path, "rb")


def default_state(name: str) -> str:
    """Where a server keeps its state when it is given no --state."""
    import platformdirs

    # With no home, platformdirs raises this, or in older versions leaves the ~ in the path.
    with suppress(RuntimeError):
        state = (platformdirs.user_state_path("jobsup", False) / name).absolute()
        if "~" not in state.parts:
            return str(state)
    raise InputError("this user has no home to keep the state in; give --state DIR")


def _unmapped_owner(folder: str) -> int | None:
    """The uid under which a user namespace shows root, along with every other outside user.

    So it is trusted only for the system's own directories, and for those above our home.
    """
    try:
        with open("/proc/self/uid_map") as ranges, open("/proc/sys/kernel/overflowuid") as shown:
            uid = int(shown.read())
            mapped = any(int(a) <= uid < int(a) + int(n) for a, _, n in map(str.split, ranges))
    except OSError:
        return None
    systems = folder.count("/") < 2 or folder in ("/run/user", "/var/tmp", "/dev/shm", "/var/lib")
    systems |= os.path.expanduser("~").startswith(f"{folder}/")
    return uid if systems and not mapped else None


def private_directory(path: "str | os.PathLike[str]") -> None:
    """Create a directory with mode 0700. Refuse one that another user could tamper with."""
    path = os.path.abspath(path)
    chain = [path]
    while (parent := os.path.dirname(chain[-1])) != chain[-1]:
        chain.append(parent)
    for folder in reversed(chain):
        try:
            if not os.path.isdir(folder):
                with suppress(FileExistsError):
                    os.mkdir(folder, 0o700)
            status = os.stat(folder)
            owners = {status.st_uid, os.lstat(folder).st_uid}
        except OSError as error:
            raise InputError(f"cannot create {folder}: {error.strerror}") from None
        if not stat.S_ISDIR(status.st_mode):
            raise InputError(f"{folder} is not a directory; move it, or choose another path")
        if sys.platform != "win32":
            # Whoever owns a directory above ours, or a link on the way, can swap ours.
            if owners - {os.geteuid(), 0, _unmapped_owner(folder)} or (
                folder == path and status.st_uid != os.geteuid()
            ):
                raise InputError(f"{folder} belongs to another user; choose another directory")
            # In a sticky directory such as /tmp, others cannot rename what is ours.
            others = 0o022 if folder == path else 0 if status.st_mode & stat.S_ISVTX else 0o002
            if status.st_mode & others:
                raise InputError(f"other users can write to {folder}; run: chmod go-w {folder}")


@contextmanager
def exclusive_lock(path: "str | os.PathLike[str]", busy: str) -> Iterator[None]:
    """Hold a lock file, or raise InputError(busy). The system frees it however we die."""
    try:
        fd = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise InputError(f"cannot open {os.fspath(path)}: {error.strerror}") from None
    try:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(fd, msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Wine's C runtime sets no errno for a lock that is held.
            if error.errno and not isinstance(error, BlockingIOError | PermissionError):
                raise JobsupError(
                    f"cannot lock {os.fspath(path)}: {error.strerror}; choose a directory on a "
                    "file system that has file locks, or mount this one with them"
                ) from None
            raise InputError(busy) from None
        yield
    finally:
        os.close(fd)


def sync_to_disk(fd: int) -> None:
    """As `os.fsync`, which on macOS stops at the drive's cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # Network file systems do not have it.
            fcntl.fcntl(fd, fcntl.F_FULLFSYNC)
            return
    os.fsync(fd)


@contextmanager
def atomic_write(
    path: "str | os.PathLike[str]", *, mode: int = 0o666, durable: bool = False
) -> Iterator[BufferedWriter]:
    """Write beside `path` and rename on success. `durable` also survives a power cut."""
    folder = os.path.dirname(os.path.abspath(path))
    draft = os.path.join(folder, f".jobsup-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            if durable:
                file.flush()
                sync_to_disk(file.fileno())
        os.replace(draft, path)
    except BaseException:
        with suppress(OSError):
            os.unlink(draft)
        raise
    if durable and sys.platform != "win32":
        fd = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)
