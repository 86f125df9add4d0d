"""Running one job on the caller's own descriptors, session and terminal, for `jobsup timeout`.

    caller ── front ── keeper ── job

The *front* is the process that the caller started. It passes its signals to the keeper through a
pipe, and ends as the keeper tells it to. The keeper (`attached_keeper.py`) is a fork of it. Both
are subreapers, so when either dies, the other kills the tree.
"""

import os
import resource
import signal
import sys

assert sys.platform != "win32"

from .attached_keeper import FROM_TERMINAL, Order, keep, say
from .keeper import family

_PASSED_ON = (*family.SHUTDOWN_SIGNALS, signal.SIGUSR1, signal.SIGUSR2)


def _next_signal(numbers: set[int]) -> int:
    if sys.platform == "linux":
        info = signal.sigwaitinfo(numbers)
        typed = info.si_code > 0 and info.si_signo in (signal.SIGINT, signal.SIGQUIT)
        return info.si_signo | FROM_TERMINAL * typed
    return signal.sigwait(numbers)


def _reap() -> bool:
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True


def _die_of(number: int) -> None:
    """A shell tells this from an exit with 128 + `number`: after Ctrl-C, only this ends a loop."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if number != signal.SIGKILL:
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [number])
    signal.raise_signal(number)


def run_attached(order: Order) -> int:
    """Return the exit status, or die of the signal that ended the job."""
    # What the caller ignores, as under nohup, stays ignored, unless the time limit needs it.
    awaited = {int(each) for each in _PASSED_ON if signal.getsignal(each) != signal.SIG_IGN}
    awaited |= {signal.SIGALRM, signal.SIGCHLD, order.signal}
    awaited -= {0, signal.SIGKILL, signal.SIGSTOP}
    for number in awaited:
        signal.signal(number, signal.SIG_DFL)
    family.shared_sessions.add(os.getsid(0))
    family.adopt_orphans()
    not_ours = family.children()  # as after `daemon & exec jobsup timeout ...`
    # The job runs only once both of us have closed the gate's writing end. Until then, a signal
    # such as Ctrl-C simply kills one of us.
    gate, signals, outcome = os.pipe(), os.pipe(), os.pipe()
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD])
    if not (keeper := os.fork()):
        try:
            os.close(signals[1])
            os.write(outcome[1], b"%d" % keep(order, signals[0], gate))
        except Exception as error:
            say(str(error))
        finally:
            os._exit(125)
    signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
    os.close(gate[1])
    os.close(outcome[1])
    interrupted = False
    while not (ended := os.waitpid(keeper, os.WNOHANG))[0]:
        if (received := _next_signal(awaited)) != signal.SIGCHLD:
            interrupted |= received & ~FROM_TERMINAL == signal.SIGINT
            os.write(signals[1], bytes([received]))
    if told := os.read(outcome[0], 16):
        code = int(told)
    else:
        code = os.waitstatus_to_exitcode(ended[1])
        family.sweep(family.ChildEvents(), _reap, spare=not_ours)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])  # No job is left to take it.
    if code < 0 or (interrupted and code == 128 + signal.SIGINT):
        _die_of(-code if code < 0 else signal.SIGINT)
    return 128 - code if code < 0 else code  # PID 1 cannot die of its own signal.
