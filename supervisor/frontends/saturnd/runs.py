"""One run of a task: the job for it, and turning its result into the record that is kept."""

from __future__ import annotations

import getpass
import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from ...base.shell import shell_argv
from ...core.accepted import AcceptedJob, Observer
from ...job import STDERR, STDOUT, Job, Limits, Result, Verdict
from ...process.interface import Setup
from ...store.record import record_of
from .config import Clock
from .crontab import CrontabEntry
from .forward import ForwardedStream, Forwarder
from .history import argv_text
from .messages import Task
from .output import KeptOutput, end_of

log = logging.getLogger("jobsup.saturnd")

_LOGGED_BYTES = 400
_LIMIT_OPTIONS = {
    Verdict.CPU_LIMIT: "--cpu or JOBSUP_CPU",
    Verdict.WALL_LIMIT: "--wall or JOBSUP_WALL",
    Verdict.MEMORY_LIMIT: "--memory or JOBSUP_MEMORY",
    Verdict.OUTPUT_LIMIT: "--output-limit or JOBSUP_OUTPUT_LIMIT",
}


@dataclass(frozen=True, slots=True)
class TaskJob:
    """What either kind of task, or the hook, comes down to."""

    task: int
    command: str
    """For people to read."""
    job: Job
    input: str = ""


def as_utf8(text: str) -> str:
    """What reaches a program as this text in UTF-8, whatever the daemon's locale."""
    return os.fsdecode(text.encode(errors="surrogateescape"))


def job_of_task(task: Task, limits: Limits) -> TaskJob:
    return TaskJob(task.id, argv_text(task.argv), Job(task.argv, limits=limits))


def job_of_entry(id: int, entry: CrontabEntry, limits: Limits) -> TaskJob:
    variables = {**entry.variables, "SHELL": entry.shell}
    home = os.path.expanduser("~")  # It stays "~" under an arbitrary id with no HOME.
    env = {**os.environ, "HOME": "/" if home == "~" else home}
    env |= {name: as_utf8(value) for name, value in variables.items()}
    with suppress(KeyError, OSError):  # as in a container that runs under an arbitrary id
        env["LOGNAME"] = getpass.getuser()
    script, input = entry.script_and_input()
    limits = replace(limits, **entry.limits)
    job = Job(
        shell_argv(as_utf8(script), env["SHELL"]), limits=limits, cwd=env["HOME"] or "/", env=env
    )
    return TaskJob(id, entry.command, job, input)


def _open_input(text: str) -> int:
    # In memory where it can be, so that the hook can report a full disk.
    if sys.platform == "linux":
        file = open(os.memfd_create("stdin"), "w+b")  # noqa: SIM115
    else:
        file = tempfile.TemporaryFile()  # noqa: SIM115
    with file:
        file.write(text.encode(errors="surrogateescape"))
        file.seek(0)
        return os.dup(file.fileno())


def describe(result: Result) -> str:
    """The verdict, with its cause."""
    cause = record_of("", (), result).cause()
    return f"{result.verdict} ({cause})" if cause else result.verdict


def describe_with_output(result: Result) -> str:
    name, data = ("stderr", result.stderr) if result.stderr else ("stdout", result.stdout)
    ending = end_of(data, _LOGGED_BYTES)
    return describe(result) + (ending and f"; its {name} ends: {ending}")


def _notes(result: Result, limits: Limits, streams: Iterable[KeptOutput]) -> Iterator[str]:
    """What was done to the run."""
    if result.verdict in _LIMIT_OPTIONS:
        yield f"it went over the limit of {_LIMIT_OPTIONS[result.verdict]}"
    if result.leftovers:
        yield (
            f"killed {result.leftovers} process{'es' * (result.leftovers > 1)} that it left "
            f"running for over {limits.linger:g}s (--linger or JOBSUP_LINGER); run a server in the "
            "foreground, as in `@reboot SERVER`, or start it with `systemd-run --user`"
        )
    if cut := sum(stream.size for stream in streams if stream.dropped):
        yield f"kept only the start and the end of {cut:,} bytes; send them to a file to keep all"


class RunObserver(Observer):
    """Raises OSError if the run's stdin cannot be made."""

    warns_of_leftovers = False

    def __init__(
        self,
        name: str,
        task: TaskJob,
        clock: Clock,
        deliver: Callable[[int, Result], None],
        forwarder: Forwarder | None,
    ) -> None:
        self.setup = Setup(fds={0: _open_input(task.input)} if task.input else {})
        self._command = task.command
        self._forwarder = forwarder
        self._forwarded: dict[int, ForwardedStream] = {}
        self._name = name
        self._clock = clock
        self._deliver = deliver
        self._time = int(clock.now())
        self._kept = {STDOUT: KeptOutput(), STDERR: KeptOutput()}

    def starting(self, accepted: AcceptedJob) -> Job:
        self._time = int(self._clock.now())
        if to := self._forwarder:
            self._forwarded = {fd: ForwardedStream(to, fd, accepted.id) for fd in self._kept}
            log.info("%s: started: %.1000s", self._name, self._command, extra={"job": accepted.id})
        return accepted.job

    def output(self, stream: int, data: bytes) -> None:
        self._kept[stream].add(data)
        if self._forwarded:
            self._forwarded[stream].add(data)

    def finished(self, accepted: AcceptedJob, result: Result) -> Result:
        for fd in self.setup.fds.values():
            os.close(fd)
        stdout, stderr = self._kept[STDOUT], self._kept[STDERR]
        kept = replace(result, stdout=stdout.value(), stderr=stderr.value())
        for stream in self._forwarded.values():
            stream.add(b"", is_last=True)
        if self._forwarder:
            level = logging.INFO if result.ok else logging.WARNING
            log.log(level, "%s: %s", self._name, describe(result), extra={"job": accepted.id})
        elif not result.ok:
            log.warning("%s: %s", self._name, describe_with_output(kept))
        notes = list(_notes(result, accepted.job.limits, (stdout, stderr)))
        if lost := sum(stream.dropped for stream in self._forwarded.values()):
            notes.append(f"did not forward {lost:,} lines, as their reader is too slow or gone")
        for note in notes:
            log.warning("%s: %s", self._name, note)
        # The protocol has no other way to tell the user, so these end the run's stderr.
        for note in filter(None, [result.detail, *notes]):
            stderr.add_line(f"saturnd: {note}")
        self._deliver(self._time, replace(kept, stderr=stderr.value()))
        return result
