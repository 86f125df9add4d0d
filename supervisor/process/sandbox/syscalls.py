"""The seccomp filter: the system calls that a confined job may make. Any other gives ENOSYS."""

import errno
import functools
import os
import signal
import socket
import sys
import termios

assert sys.platform == "linux"

# The layouts that the keeper reads from a job's memory are those of these machines.
_MACHINES = ("x86_64", "aarch64", "riscv64")

# Each acts only on the caller, on what it has open, or on what Landlock guards.
_ALLOWED = """
    read readv pread64 preadv preadv2 write writev pwrite64 pwritev pwritev2 lseek sendfile splice
    tee copy_file_range close close_range dup dup2 dup3 pipe pipe2 fcntl flock fsync fdatasync
    ftruncate truncate fadvise64 readahead
    open openat openat2 creat mkdir mkdirat mknod mknodat rmdir unlink unlinkat rename renameat
    renameat2 link linkat symlink symlinkat getdents getdents64 chdir fchdir getcwd umask
    stat lstat fstat newfstatat statx statfs fstatfs access faccessat faccessat2 readlink readlinkat
    brk mmap munmap mremap mprotect madvise mincore msync membarrier
    poll ppoll select pselect6 epoll_create epoll_create1 epoll_ctl epoll_wait epoll_pwait
    epoll_pwait2 eventfd eventfd2 signalfd signalfd4 timerfd_create timerfd_settime timerfd_gettime
    sendto sendmsg recvfrom recvmsg shutdown getsockname getpeername getsockopt
    execve execveat exit exit_group wait4 waitid setsid setpgid getsid getpgid getpgrp getpid
    getppid gettid getuid geteuid getgid getegid getresuid getresgid getgroups setuid setgid
    setreuid setregid setresuid setresgid capget arch_prctl set_tid_address set_robust_list rseq
    futex futex_waitv restart_syscall
    kill tkill tgkill rt_sigqueueinfo rt_tgsigqueueinfo pidfd_open pidfd_send_signal
    rt_sigprocmask rt_sigreturn rt_sigpending rt_sigsuspend rt_sigtimedwait sigaltstack pause
    alarm getitimer setitimer timer_create timer_settime timer_gettime timer_getoverrun timer_delete
    nanosleep clock_nanosleep clock_gettime clock_getres gettimeofday time times getrusage
    getrlimit setrlimit getpriority sched_yield sched_getaffinity sched_getparam sched_getscheduler
    sched_get_priority_max sched_get_priority_min getcpu getrandom uname sysinfo
"""
# Landlock does not guard a file's mode or times, and nothing counts processes: the keeper does.
_ASKED = ["fork", "vfork", "chmod", "fchmod", "fchmodat", "utimensat"]
# Refusals that programs expect, and report better than ENOSYS.
_REFUSED = {
    errno.EACCES: "socket",
    errno.EPERM: "chown fchown lchown fchownat ptrace setpriority",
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


def seccomp_obstacle() -> str | None:
    if (machine := os.uname().machine) not in _MACHINES or sys.maxsize < 1 << 32:
        return f"it needs a 64-bit Python on {', '.join(_MACHINES)}, and this is {machine}"
    try:
        build_filter()
    except (ImportError, OSError, RuntimeError) as error:
        return f"libseccomp 2.5 or later is needed ({error})"
    return None


@functools.cache
def build_filter() -> tuple[bytes, dict[str, int]]:
    """The BPF program, and this machine's numbers for the calls that the keeper needs."""
    import pyseccomp as seccomp
    from pyseccomp import ALLOW, EQ, MASKED_EQ, NE, NOTIFY, Arg

    def number(name: str) -> int:
        """Negative for a call that this machine does not have."""
        return int(seccomp.resolve_syscall(seccomp.Arch.NATIVE, name))

    rules = seccomp.SyscallFilter(seccomp.ERRNO(errno.ENOSYS))
    plain = [(ALLOW, _ALLOWED.split()), (NOTIFY, _ASKED)]
    plain += [(seccomp.ERRNO(code), names.split()) for code, names in _REFUSED.items()]
    for action, names in plain:
        for name in names:
            if number(name) >= 0:
                rules.add_rule(action, name)
    rules.add_rule(NOTIFY, "clone", Arg(0, MASKED_EQ, _NEW_NAMESPACES, 0))
    rules.add_rule(NOTIFY, "rt_sigaction", Arg(0, EQ, signal.SIGCHLD))
    rules.add_rule(ALLOW, "rt_sigaction", Arg(0, NE, signal.SIGCHLD))
    for name in ("prlimit64", "sched_setaffinity"):  # on the caller alone
        rules.add_rule(ALLOW, name, Arg(0, EQ, 0))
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
    needed = [*_ASKED, "clone", "rt_sigaction", "seccomp", "capset", "landlock_restrict_self"]
    return program, {name: number(name) for name in needed}
