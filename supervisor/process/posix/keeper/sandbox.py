"""A keeper's side of the sandbox: entering it, and answering the calls that it passes to us."""

import ctypes
import errno
import fcntl
import os
import resource
import struct
import sys
from io import FileIO

from .messages import SandboxRules
from .procfs import GROUP, PARENT, THREADS, descendants, stat_fields

assert sys.platform != "win32"

libc = ctypes.CDLL(None, use_errno=True)

_PR_SET_NO_NEW_PRIVS = 38
_CAPABILITY_VERSION = 0x20080522
_LANDLOCK_RESTRICT_SELF = 446
_SET_MODE_FILTER = 1
_NEW_LISTENER, _WAIT_KILLABLE_RECV = 1 << 3, 1 << 5
_RECEIVE, _SEND, _IS_VALID = 0xC0502100, 0xC0182101, 0x40082102
_CONTINUE = 1
_O_PATH = getattr(os, "O_PATH", 0)  # macOS has neither this nor the sandbox
_NOTIFICATION = struct.Struct("=QIIiIQ6Q")  # id, thread, flags, call, arch, address, arguments
_RESPONSE = struct.Struct("=QqiI")  # id, value, -errno, flags
_AT_FDCWD, _AT_SYMLINK_NOFOLLOW = -100, 0x100
_SA_RESTART = 0x10000000
_PATH_MAX = 4096


def _check(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result


def syscall(*arguments: int | bytes) -> int:
    return _check(libc.syscall(*(ctypes.c_long(a) if isinstance(a, int) else a for a in arguments)))


def _tree_size() -> int:
    """The threads of all our descendants, zombies included."""
    return sum(max(1, int(fields[THREADS])) for fields in map(stat_fields, descendants()) if fields)


def _is_descendant(pid: int) -> bool:
    """Of a process or a thread. Raises ProcessLookupError if there is none."""
    me, at = os.getpid(), pid
    while True:
        if fields := stat_fields(at):
            at = int(fields[PARENT])
            if at in (me, 0):
                return at == me
        elif at == pid:
            raise ProcessLookupError(errno.ESRCH, "no such process")
        elif _exists(at):
            return False  # /proc hides it, so it is another user's.
        else:
            at = pid  # An ancestor has just ended, and its children have a new parent.


def _exists(pid: int) -> bool:
    try:
        os.getsid(pid)
    except OSError:
        return False
    return True


def _check_signal(call: str, target: int) -> None:
    """A group that holds one of the job's processes holds no other: see setpgid in `_decide`."""
    if target > 0:
        allowed = _is_descendant(target)
    elif call != "kill" or target == -1:
        allowed = False
    else:
        groups = (int(fields[GROUP]) for fields in map(stat_fields, descendants()) if fields)
        allowed = target == 0 or -target in groups
        if not allowed:
            os.kill(target, 0)  # For its error, if there is no such group.
    if not allowed:
        raise PermissionError(errno.EPERM, "outside the sandbox")


def _check_same_owner(target: int, user: int, group: int) -> None:
    """`tar -p` and `cp -p` give a file the owner that it has. No other chown is allowed."""
    status = os.fstat(target)
    for wanted, present in ((user, status.st_uid), (group, status.st_gid)):
        if ctypes.c_uint(wanted).value not in (present, ctypes.c_uint(-1).value):
            raise PermissionError(errno.EPERM, "a confined job cannot change a file's owner")


def _as_seen_by(thread: int, path: bytes) -> bytes:
    """To us, these would name our own descriptors. glibc changes a mode through the first."""
    for prefix in (b"/proc/self/fd/", b"/proc/thread-self/fd/", b"/dev/fd/"):
        if path.startswith(prefix):
            return b"/proc/%d/fd/%b" % (thread, path[len(prefix) :])
    return path


def entry_failure(number: int | None) -> str:
    if number == errno.EBUSY:
        return "a parent process holds the one seccomp listener that Linux allows"
    if number == errno.E2BIG:
        return "jobsup is already inside as many Landlock sandboxes as Linux allows"
    return f"a process cannot enter it: {os.strerror(number) if number else 'it was killed'}"


class JobSandbox:
    """One job's sandbox."""

    def __init__(self, ruleset: int, encoded: bytes) -> None:
        rules = SandboxRules.decode(encoded)
        self.listener: int | None = None
        """Readable when the job waits for an answer."""
        self._ruleset = ruleset
        self._program = ctypes.create_string_buffer(rules.program, len(rules.program))
        self._calls = rules.calls
        self._names = {number: name for name, number in rules.calls.items()}
        self._flags = _NEW_LISTENER | _WAIT_KILLABLE_RECV * rules.waits_killably
        self._limit = rules.processes
        self._writable = tuple(path.rstrip(b"/") + b"/" for path in rules.writable)
        self._at_most = 1  # never below the number of processes and threads
        self._forking: set[int] = set()  # threads whose last fork may not have happened yet

    def enter(self) -> int:
        """In the job's first process: confine it for good, and return the listener."""
        _check(libc.prctl(_PR_SET_NO_NEW_PRIVS, *map(ctypes.c_ulong, (1, 0, 0, 0))))
        syscall(self._calls["capset"], struct.pack("Ii", _CAPABILITY_VERSION, 0), bytes(24))
        syscall(_LANDLOCK_RESTRICT_SELF, self._ruleset, 0)
        program = struct.pack("HP", len(self._program) // 8, ctypes.addressof(self._program))
        try:
            return syscall(self._calls["seccomp"], _SET_MODE_FILTER, self._flags, program)
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
            # A vendor's kernel can have a newer Landlock than seccomp.
            return syscall(self._calls["seccomp"], _SET_MODE_FILTER, _NEW_LISTENER, program)

    def answer(self) -> None:
        assert self.listener is not None
        notification = bytearray(_NOTIFICATION.size)
        try:
            fcntl.ioctl(self.listener, _RECEIVE, notification)
            id, thread, _, call, _, _, *arguments = _NOTIFICATION.unpack(notification)
            try:
                flags = self._decide(id, thread, self._names[call], arguments)
                response = _RESPONSE.pack(id, 0, 0, flags)
            except (OSError, OverflowError) as error:
                response = _RESPONSE.pack(id, 0, -(getattr(error, "errno", 0) or errno.EFAULT), 0)
            fcntl.ioctl(self.listener, _SEND, response)
        except (FileNotFoundError, InterruptedError):
            pass  # The caller was killed or interrupted meanwhile.

    def _decide(self, id: int, thread: int, call: str, arguments: list[int]) -> int:
        """_CONTINUE to let the call go on, 0 if we have done its work. OSError refuses it."""
        if call in ("clone", "fork", "vfork"):
            self._admit(thread)
            return _CONTINUE
        if call == "rt_sigaction":
            if arguments[1]:
                self._add_restart_flag(id, thread, arguments[1])
            return _CONTINUE
        if call == "setpgid":
            # Ours is the only group in the job's session that is not the job's.
            if ctypes.c_int(arguments[1]).value == os.getpgrp():
                raise PermissionError(errno.EPERM, "outside the sandbox")
            return _CONTINUE
        if call.endswith(("kill", "sigqueueinfo")):
            _check_signal(call, ctypes.c_int(arguments[0]).value)
            return _CONTINUE
        if call == "sched_setaffinity":
            if not _is_descendant(ctypes.c_int(arguments[0]).value):
                raise PermissionError(errno.EPERM, "outside the sandbox")
            return _CONTINUE
        # The job could swap the path after a check, so we act ourselves, on the file we checked.
        if call in ("chmod", "truncate", "chown", "lchown"):
            arguments.insert(0, _AT_FDCWD)
        elif call in ("fchmod", "fchown"):
            arguments.insert(1, 0)
        folder, path, value = arguments[:3]
        flags = {"utimensat": arguments[3], "fchownat": arguments[4]}.get(call, 0)
        follow = call != "lchown" and not flags & _AT_SYMLINK_NOFOLLOW
        target = self._open_writable(id, thread, ctypes.c_int(folder).value, path, follow)
        try:
            name = b"/proc/self/fd/%d" % target
            if call == "utimensat":
                times = self._read(id, thread, value, 32).ljust(32, b"\0") if value else None
                _check(libc.utimensat(_AT_FDCWD, name, times, 0))
            elif "chown" in call:
                _check_same_owner(target, value, arguments[3])
            elif call == "truncate" and sys.platform == "linux":
                if 0 <= resource.prlimit(thread, resource.RLIMIT_FSIZE)[0] < value:
                    raise OSError(errno.EFBIG, "over the job's limit")
                os.truncate(name, value)
            else:
                os.chmod(name, value & 0o1777)
        finally:
            os.close(target)
        return 0

    def _admit(self, thread: int) -> None:
        self._forking.discard(thread)
        if self._at_most >= self._limit:
            # A thread that sleeps or is gone has finished its fork.
            self._forking = {t for t in self._forking if stat_fields(t)[:1] in ([b"R"], [b"D"])}
            self._at_most = len(self._forking) + _tree_size()
            if self._at_most >= self._limit:
                raise BlockingIOError(errno.EAGAIN, "too many processes")
        self._at_most += 1
        self._forking.add(thread)

    def _add_restart_flag(self, id: int, thread: int, action: int) -> None:
        """Make a SIGCHLD handler restart calls.

        A fork that waits for us can be interrupted, which no program expects: dash would give
        up whenever one command of a pipeline ended before the next had started.
        """
        try:
            with self._memory(id, thread) as memory:
                memory.seek(action + 8)
                flags = int.from_bytes(memory.read(8), sys.byteorder)
                memory.seek(action + 8)
                memory.write((flags | _SA_RESTART).to_bytes(8, sys.byteorder))
        except OSError:
            pass  # The kernel reports a bad address itself.

    def _memory(self, id: int, thread: int) -> FileIO:
        assert self.listener is not None
        memory = FileIO(f"/proc/{thread}/mem", "r+")
        try:
            # If the caller still waits, the number was still its own when we opened that.
            fcntl.ioctl(self.listener, _IS_VALID, struct.pack("Q", id))
        except OSError:
            memory.close()
            raise
        return memory

    def _read(self, id: int, thread: int, address: int, size: int) -> bytes:
        with self._memory(id, thread) as memory:
            return os.pread(memory.fileno(), size, address)

    def _open_writable(self, id: int, thread: int, folder: int, address: int, follow: bool) -> int:
        """The file that the job names, if it lies where the job may write."""
        path = b"/proc/%d/%b" % (thread, b"cwd" if folder == _AT_FDCWD else b"fd/%d" % folder)
        if address and (name := self._read(id, thread, address, _PATH_MAX).split(b"\0")[0]):
            path = os.path.join(path, _as_seen_by(thread, name))
        target = os.open(path, _O_PATH if follow else _O_PATH | os.O_NOFOLLOW)
        try:
            if not (os.readlink(b"/proc/self/fd/%d" % target) + b"/").startswith(self._writable):
                raise PermissionError(errno.EPERM, "outside the sandbox")
        except OSError:
            os.close(target)
            raise
        return target
