"""What GNU parallel makes of the jobs' ends: its job log, `--halt`, and its exit status."""

import math
import os
import re
from collections import Counter
from contextlib import suppress

from ...errors import InputError
from ...frontends.batch import log
from ...frontends.batch.jobs import Halt
from ...frontends.batch.output.writer import StreamWriter
from ...job import NOT_RUN, STDOUT, Verdict
from ...store.record import Record
from .options import Options

_HEADING = b"Seq\tHost\tStarttime\tJobRuntime\tSend\tReceive\tExitval\tSignal\tCommand\n"
_LOG_LINE = re.compile(rb"(\d+)(?:\t[^\t]+){5}\t(-?\d+\t\d+)\t(.*)\n?")
_SHORT_HALTS = {"0": "never", "1": "soon,fail=1", "2": "now,fail=1"}
_SHORT_HALTS |= {"-1": "soon,success=1", "-2": "now,success=1"}
_MOST_FAILURES = 101


def _exit_and_signal(record: Record) -> tuple[int, int]:
    """A job that we ended has -1, as one that GNU parallel has timed out, whatever it returned."""
    by_itself = record.verdict in (Verdict.OK, Verdict.FAILED, Verdict.SIGNALLED)
    return (record.exit_code or 0) if by_itself else -1, record.signal or 0


def _logged(script: str) -> bytes:
    return os.fsencode(script).replace(b"\n", b"\0")


class JobLog:
    """A job gets its line after its output is printed, and none if it never got to its end."""

    def __init__(self, options: Options, writer: StreamWriter) -> None:
        self._writer = writer
        self._path = options.get("--joblog", "").removeprefix("+")
        self.done: dict[int, int] = {}
        """The numbers of the jobs to skip, each with a hash of its command."""
        self._has_warned = False
        adds = options.get("--joblog", "").startswith("+")
        if self._path and options.has("--resume", "--resume-failed"):
            with suppress(FileNotFoundError), open(self._path, "rb") as file:
                adds = bool(file.readline())
                for number, line in enumerate(file, 2):
                    if not (found := _LOG_LINE.fullmatch(line)):
                        raise InputError(f"{self._path}:{number}: this is no line of a job log")
                    if found[2] == b"0\t0" or "--resume-failed" not in options:
                        self.done[int(found[1])] = hash(found[3])
        self._fd = None
        if self._path and "--dry-run" not in options:
            flags = os.O_WRONLY | os.O_CREAT | (os.O_APPEND if adds else os.O_TRUNC)
            self._fd = STDOUT if self._path == "-" else os.open(self._path, flags, 0o666)
            writer.write(self._fd, [] if adds else [_HEADING])

    def skips(self, number: int, script: str) -> bool:
        if number not in self.done:
            return False
        if not (self._has_warned or self.done[number] == hash(_logged(script)) or "{%}" in script):
            self._has_warned = True
            advice = "--resume goes by the number, and skips it; to run it, start a new job log"
            log.warning("job %d had another command in %s: %s", number, self._path, advice)
        return True

    def add(self, number: int, script: str, record: Record, sent: int, received: int) -> None:
        if self._fd is not None and record.verdict not in NOT_RUN:
            times = f"{record.started_at:.3f}", f"{record.wall_seconds:10.3f}"
            fields = number, ":", *times, sent, received, *_exit_and_signal(record), script
            self._writer.write(self._fd, [_logged("\t".join(map(str, fields))) + b"\n"])


class Outcome:
    def __init__(self, options: Options) -> None:
        text = re.sub(r"^(\d+%)$", r"soon,fail=\1", options.get("--halt", "0"))
        options["--halt"] = _SHORT_HALTS.get(text, text)
        rule = r"never.*|(now|soon)[,=](fail|success|done)[,=]([1-9]\d{0,9})(%?)"
        when, self._counted, limit, share = options.match("--halt", rule).groups("")
        self.when = Halt[when.upper()] if when else None
        self.needs_total = bool(share)
        self._limit = float(limit or 0)
        self._total = 0
        self._counts: Counter[str] = Counter()
        self._status: int | None = None

    def expect(self, total: int | None, earlier: int) -> None:
        """Jobs that a resume skips count as successes."""
        self._counts.update(success=earlier, done=earlier)
        if self.needs_total:
            self._total = total or 1
            self._limit *= self._total / 100

    def job_ended(self, script: str, record: Record) -> Halt | None:
        kinds = "success" if record.verdict is Verdict.OK else "fail", "done"
        self._counts.update(kinds, attempts=record.attempts)
        is_due = self._counted in kinds and self._counts[self._counted] >= self._limit
        if self._status is not None or not is_due:
            return None
        code, signal = _exit_and_signal(record)
        if self._counted == "success":
            self._status = 0
        elif self._limit == 1:
            self._status = code % 256 or (signal and 128 + signal)
        elif self.needs_total:
            self._status = math.ceil(self._counts["fail"] / self._total * 100)
        else:  # As there, done=N gives the highest status if no job has failed.
            self._status = min(self._counts["fail"] or _MOST_FAILURES, _MOST_FAILURES)
        log.info("starting no more jobs (--halt), since this is %s: %s", record.verdict, script)
        return self.when

    def status(self, counts: Counter[Verdict]) -> int:
        if self._status is not None:
            return self._status
        failures = counts.total() - counts[Verdict.OK]
        if self.needs_total:
            return math.ceil(failures / max(1, failures, self._counts["attempts"]) * 100)
        return min(failures, _MOST_FAILURES)
