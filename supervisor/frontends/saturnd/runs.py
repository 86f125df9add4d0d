"""One run of a task or the hook: its job, and turning its result into the record that is kept."""

import getpass
import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime

from ...base.shell import shell_argv
from ...core.accepted import AcceptedJob, Observer
from ...job import STDERR, STDOUT, Job, Limits, Result, Verdict
from ...process.interface import Setup
from ...store.record import record_of
from .config import Clock, log
from .crontab import CrontabEntry
from .forward import ForwardedStream, Forwarder
from .history import argv_text
from .store import KeptRun
from .wire import NO_EXIT_CODE, Task

# Not the task's limits, which may be why it failed. `mail` delivers in the background.
_HOOK_LIMITS = Limits(wall=300, linger=300)
_HOOK_OUTPUT_BYTES = 4096
_HOOK_COMMAND_CHARACTERS = 1000
_LOGGED_BYTES = 400
# Most clients take a string in one read(), so the reply, with its 6-byte header, must fit the
# largest pipe that a user can have.
MAX_OUTPUT = (1 << 20) - 6
_START = MAX_OUTPUT // 2
_GAP = b"\n[saturnd: dropped %d bytes here]\n"
_ROOM_FOR_GAP = len(_GAP) + 20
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


class KeptOutput:
    """What is kept of one stream of a run: all of it, or else its start and its end."""

    def __init__(self) -> None:
        self.size = 0
        self._data = bytearray()

    def add(self, chunk: bytes) -> None:
        self.size += len(chunk)
        self._data += chunk
        if len(self._data) > 2 * MAX_OUTPUT:
            del self._data[_START : _START - MAX_OUTPUT]

    def add_line(self, text: str) -> None:
        start = "\n" if self._data and not self._data.endswith(b"\n") else ""
        self.add(f"{start}{text}\n".encode(errors="backslashreplace"))

    @property
    def dropped(self) -> int:
        return self.size - MAX_OUTPUT + _ROOM_FOR_GAP if self.size > MAX_OUTPUT else 0

    def value(self) -> bytes:
        if not self.dropped:
            return bytes(self._data)
        end = self._data[_START + _ROOM_FOR_GAP - MAX_OUTPUT :]
        return b"".join([self._data[:_START], _GAP % self.dropped, end])


def _end_of(data: bytes, size: int) -> str:
    """As text that an environment variable can hold."""
    text = data[-size:].replace(b"\0", b"").decode(errors="replace").rstrip()
    return f"...{text}" if len(data) > size else text


def _as_utf8(text: str) -> str:
    """What reaches a program as this text in UTF-8, whatever the daemon's locale."""
    return os.fsdecode(text.encode(errors="surrogateescape"))


def job_of_task(task: Task, limits: Limits) -> TaskJob:
    return TaskJob(task.id, argv_text(task.argv), Job(task.argv, limits=limits))


def job_of_entry(id: int, entry: CrontabEntry, limits: Limits) -> TaskJob:
    variables = {**entry.variables, "SHELL": entry.shell}
    home = os.path.expanduser("~")  # It stays "~" under an arbitrary id with no HOME.
    env = {**os.environ, "HOME": "/" if home == "~" else home}
    env |= {name: _as_utf8(value) for name, value in variables.items()}
    with suppress(KeyError, OSError):  # as in a container that runs under an arbitrary id
        env["LOGNAME"] = getpass.getuser()
    script, input = entry.script_and_input()
    limits = replace(limits, **entry.limits)
    job = Job(
        shell_argv(_as_utf8(script), env["SHELL"]), limits=limits, cwd=env["HOME"] or "/", env=env
    )
    return TaskJob(id, entry.command, job, input)


def _indented(text: str) -> str:
    """`mail` may take a line that starts with ~ as a command, and a lone dot as the end."""
    return "".join(f"  {line}\n" for line in text.splitlines())


def job_of_hook(command: str, run: KeptRun, mail_to: str | None) -> TaskJob:
    """The job that --on-failure runs. What a task wrote reaches it only as data."""
    result = run.result
    variables = {
        "JOBSUP_TASK": str(run.task),
        "JOBSUP_COMMAND": run.command[:_HOOK_COMMAND_CHARACTERS],
        "JOBSUP_VERDICT": result.verdict,
        "JOBSUP_EXIT_CODE": "" if run.exit_code == NO_EXIT_CODE else str(run.exit_code),
        "JOBSUP_STDOUT": _end_of(result.stdout, _HOOK_OUTPUT_BYTES),
        "JOBSUP_STDERR": _end_of(result.stderr, _HOOK_OUTPUT_BYTES),
    } | ({} if mail_to is None else {"MAILTO": mail_to})
    time = datetime.fromtimestamp(run.time).astimezone().isoformat(" ")
    report = f"Task {run.task}, {time}: {' '.join(describe(result).splitlines())}\n"
    for title in ("command", "stdout", "stderr"):
        if text := variables[f"JOBSUP_{title.upper()}"]:
            report += f"\n{title}:\n{_indented(text)}"
    env = {**os.environ, **{name: _as_utf8(value) for name, value in variables.items()}}
    job = Job(shell_argv(command), limits=_HOOK_LIMITS, env=env)
    return TaskJob(run.task, command, job, report)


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


@dataclass(eq=False)
class RunObserver(Observer):
    """Raises OSError if the run's stdin cannot be made."""

    warns_of_leftovers = False

    name: str
    task: TaskJob
    clock: Clock
    deliver: Callable[[int, Result], None]
    forwarder: Forwarder | None

    def __post_init__(self) -> None:
        self.setup = Setup(fds={0: _open_input(self.task.input)} if self.task.input else {})
        self._forwarded: dict[int, ForwardedStream] = {}
        self._time = int(self.clock.now())
        self._kept = {STDOUT: KeptOutput(), STDERR: KeptOutput()}

    def starting(self, accepted: AcceptedJob) -> Job:
        self._time = int(self.clock.now())
        if to := self.forwarder:
            self._forwarded = {fd: ForwardedStream(to, fd, accepted.id) for fd in self._kept}
            command = self.task.command
            log.info("%s: started: %.1000s", self.name, command, extra={"job": accepted.id})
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
        if self.forwarder:
            level = logging.INFO if result.ok else logging.WARNING
            log.log(level, "%s: %s", self.name, describe(result), extra={"job": accepted.id})
        elif not result.ok:
            name, data = ("stderr", kept.stderr) if kept.stderr else ("stdout", kept.stdout)
            said = (ending := _end_of(data, _LOGGED_BYTES)) and f"; its {name} ends: {ending}"
            log.warning("%s: %s%s", self.name, describe(result), said)
        notes = list(_notes(result, accepted.job.limits, (stdout, stderr)))
        if lost := sum(stream.dropped for stream in self._forwarded.values()):
            notes.append(f"did not forward {lost:,} lines, as their reader is too slow or gone")
        for note in notes:
            log.warning("%s: %s", self.name, note)
        # The protocol has no other way to tell the user, so these end the run's stderr.
        for note in filter(None, [result.detail, *notes]):
            stderr.add_line(f"saturnd: {note}")
        self.deliver(self._time, replace(kept, stderr=stderr.value()))
        return result
