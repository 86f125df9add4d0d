"""The seccomp filter: the system calls that a confined job may make. Any other gives ENOSYS."""

import errno
import fcntl
import functools
import os
import signal
import socket
import sys
import termios
from typing import Any

from ...base.descriptors import SHORTAGES
from .versions import SIGNALS, TRUNCATION

assert sys.platform == "linux"

# The layouts that the keeper reads from a job's memory are those of these machines.
_MACHINES = ("x86_64", "aarch64", "riscv64")

# Each acts only on the caller, on what it has open, or on what Landlock guards.
_ALLOWED = """
    read readv pread64 preadv preadv2 write writev pwrite64 pwritev pwritev2 lseek sendfile splice
    tee copy_file_range close close_range dup dup2 dup3 pipe pipe2 flock fsync fdatasync
    ftruncate fadvise64 readahead
    creat mkdir mkdirat mknod mknodat rmdir unlink unlinkat rename renameat
    renameat2 link linkat symlink symlinkat getdents getdents64 chdir fchdir getcwd umask
    stat lstat fstat newfstatat statx statfs fstatfs access faccessat faccessat2 readlink readlinkat
    brk mmap munmap mremap mprotect madvise mincore msync membarrier
    poll ppoll select pselect6 epoll_create epoll_create1 epoll_ctl epoll_wait epoll_pwait
    epoll_pwait2 eventfd eventfd2 signalfd signalfd4 timerfd_create timerfd_settime timerfd_gettime
    sendto sendmsg recvfrom recvmsg shutdown getsockname getpeername getsockopt
    execve execveat exit exit_group wait4 waitid setsid getsid getpgid getpgrp getpid
    getppid gettid getuid geteuid getgid getegid getresuid getresgid getgroups setuid setgid
    setreuid setregid setresuid setresgid capget arch_prctl set_tid_address set_robust_list rseq
    futex futex_waitv restart_syscall pidfd_open
    rt_sigprocmask rt_sigreturn rt_sigpending rt_sigsuspend rt_sigtimedwait sigaltstack pause
    alarm getitimer setitimer timer_create timer_settime timer_gettime timer_getoverrun timer_delete
    nanosleep clock_nanosleep clock_gettime clock_getres gettimeofday time times getrusage
    getrlimit setrlimit getpriority sched_yield sched_getaffinity sched_getparam sched_getscheduler
    sched_get_priority_max sched_get_priority_min getcpu getrandom uname sysinfo
"""
# The keeper counts processes, and guards what Landlock does not: a file's mode, owner and times.
_ASKED = ["fork", "vfork", "chmod", "fchmod", "fchmodat", "utimensat"]
_ASKED += ["chown", "fchown", "lchown", "fchownat"]
# Where Landlock is too old to guard these, the keeper does.
_SIGNALLING = ["kill", "tkill", "tgkill", "rt_sigqueueinfo", "rt_tgsigqueueinfo"]
# F_DUPFD to F_GETFL, the locks, F_DUPFD_CLOEXEC and a pipe's size: none aims a signal.
_QUIET_FCNTLS = [0, 1, 2, 3, 5, 6, 7, 36, 37, 38, 1030, 1031, 1032]
# Refusals that programs expect, and report better than ENOSYS.
_REFUSED = {
    errno.EACCES: "socket",
    errno.EPERM: "ptrace setpriority",
    errno.EOPNOTSUPP: """getxattr lgetxattr fgetxattr listxattr llistxattr flistxattr
        setxattr lsetxattr fsetxattr removexattr lremovexattr fremovexattr fallocate""",
}
_TCGETS2 = 0x802C542A
_IOCTLS = [
    *(termios.TCGETS, _TCGETS2, termios.TIOCGWINSZ, termios.TIOCGPGRP),
    *(termios.FIONREAD, termios.FIONBIO, termios.FIOCLEX, termios.FIONCLEX),
]
# PR_SET_PDEATHSIG, PR_GET_DUMPABLE, PR_SET_NAME, PR_GET_NAME, PR_CAPBSET_READ
_PRCTLS = [1, 3, 15, 16, 23]
_NEW_NAMESPACES = 0x7E020000
_SOCKET_TYPE = 0xF


def seccomp_obstacle(landlock: int) -> str | None:
    if (machine := os.uname().machine) not in _MACHINES or sys.maxsize < 1 << 32:
        return f"it needs a 64-bit Python on {', '.join(_MACHINES)}, and this is {machine}"
    try:
        build_filter(landlock)
    except (ImportError, OSError, RuntimeError) as error:
        if isinstance(error, OSError) and error.errno in SHORTAGES:
            raise
        return f"libseccomp 2.5 or later is needed ({error})"
    return None


def _guard_signals(rules: Any) -> None:
    from pyseccomp import ALLOW, EQ, MASKED_EQ, NE, NOTIFY, Arg

    for name in _SIGNALLING:
        rules.add_rule(NOTIFY, name)
    rules.add_rule(ALLOW, "setpgid", Arg(1, EQ, 0))
    rules.add_rule(NOTIFY, "setpgid", Arg(1, NE, 0))
    for command in _QUIET_FCNTLS:
        rules.add_rule(ALLOW, "fcntl", Arg(1, EQ, command))
    # On a terminal, O_ASYNC aims SIGIO at whoever is in the foreground.
    rules.add_rule(ALLOW, "fcntl", Arg(1, EQ, fcntl.F_SETFL), Arg(2, MASKED_EQ, os.O_ASYNC, 0))


def _guard_truncation(rules: Any, opens: dict[str, int]) -> None:
    """`opens` has the position of each call's flags. Those of openat2 are out of our sight."""
    from pyseccomp import ALLOW, ERRNO, MASKED_EQ, NOTIFY, Arg

    rules.add_rule(NOTIFY, "truncate")
    for name, flags in opens.items():
        rules.add_rule(ALLOW, name, Arg(flags, MASKED_EQ, os.O_TRUNC, 0))
        # O_TRUNC empties a file in every mode, and Landlock checks only those that write.
        for mode in range(4):
            action = ALLOW if mode in (os.O_WRONLY, os.O_RDWR) else ERRNO(errno.EACCES)
            rules.add_rule(action, name, Arg(flags, MASKED_EQ, os.O_TRUNC | 3, os.O_TRUNC | mode))


@functools.cache
def build_filter(landlock: int) -> tuple[bytes, dict[str, int]]:
    """The BPF program, and this machine's numbers for the calls that the keeper needs."""
    import pyseccomp as seccomp
    from pyseccomp import ALLOW, EQ, MASKED_EQ, NE, NOTIFY, Arg

    def number(name: str) -> int:
        """Negative for a call that this machine does not have."""
        return int(seccomp.resolve_syscall(seccomp.Arch.NATIVE, name))

    rules = seccomp.SyscallFilter(seccomp.ERRNO(errno.ENOSYS))
    plain = [(ALLOW, _ALLOWED.split()), (NOTIFY, _ASKED)]
    plain += [(seccomp.ERRNO(code), names.split()) for code, names in _REFUSED.items()]
    if landlock >= SIGNALS:
        plain.append((ALLOW, [*_SIGNALLING, "pidfd_send_signal", "setpgid", "fcntl"]))
    else:
        _guard_signals(rules)
    if landlock >= TRUNCATION:
        plain.append((ALLOW, ["open", "openat", "openat2", "truncate"]))
    else:
        _guard_truncation(rules, {"openat": 2} | ({"open": 1} if number("open") >= 0 else {}))
    for action, names in plain:
        for name in names:
            if number(name) >= 0:
                rules.add_rule(action, name)
    rules.add_rule(NOTIFY, "clone", Arg(0, MASKED_EQ, _NEW_NAMESPACES, 0))
    rules.add_rule(NOTIFY, "rt_sigaction", Arg(0, EQ, signal.SIGCHLD))
    rules.add_rule(ALLOW, "rt_sigaction", Arg(0, NE, signal.SIGCHLD))
    for name in ("prlimit64", "sched_setaffinity"):  # on the caller alone
        rules.add_rule(ALLOW, name, Arg(0, EQ, 0))
    rules.add_rule(NOTIFY, "sched_setaffinity", Arg(0, NE, 0))  # A thread names itself by its id.
    for request in _IOCTLS:
        rules.add_rule(ALLOW, "ioctl", Arg(1, EQ, request))
    for option in _PRCTLS:
        rules.add_rule(ALLOW, "prctl", Arg(0, EQ, option))
    # Not a datagram pair, which could send to any socket on the machine.
    for kind in (socket.SOCK_STREAM, socket.SOCK_SEQPACKET):
        family = Arg(0, EQ, socket.AF_UNIX)
        rules.add_rule(ALLOW, "socketpair", family, Arg(1, MASKED_EQ, _SOCKET_TYPE, kind))

    with open(os.memfd_create("filter"), "w+b", buffering=0) as file:
        rules.export_bpf(file)
        file.seek(0)
        program = file.readall()
    needed = [*_ASKED, *_SIGNALLING, "setpgid", "truncate", "clone", "rt_sigaction"]
    needed += ["seccomp", "capset", "sched_setaffinity"]
    return program, {name: number(name) for name in needed}
