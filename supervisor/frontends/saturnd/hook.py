"""The job that --on-failure runs. What a task wrote reaches it only as data."""

import os
from datetime import datetime

from ...base.shell import shell_argv
from ...job import Job, Limits
from .messages import NO_EXIT_CODE
from .output import end_of
from .runs import TaskJob, as_utf8, describe
from .store import KeptRun

# Not the task's limits, which may be why it failed. `mail` delivers in the background.
LIMITS = Limits(wall=300, linger=300)
_OUTPUT_BYTES = 4096
_COMMAND_CHARACTERS = 1000


def _indented(text: str) -> str:
    """`mail` may take a line that starts with ~ as a command, and a lone dot as the end."""
    return "".join(f"  {line}\n" for line in text.splitlines())


def hook_job(command: str, run: KeptRun, mail_to: str | None) -> TaskJob:
    result = run.result
    variables = {
        "JOBSUP_TASK": str(run.task),
        "JOBSUP_COMMAND": run.command[:_COMMAND_CHARACTERS],
        "JOBSUP_VERDICT": result.verdict,
        "JOBSUP_EXIT_CODE": "" if run.exit_code == NO_EXIT_CODE else str(run.exit_code),
        "JOBSUP_STDOUT": end_of(result.stdout, _OUTPUT_BYTES),
        "JOBSUP_STDERR": end_of(result.stderr, _OUTPUT_BYTES),
    } | ({} if mail_to is None else {"MAILTO": mail_to})
    time = datetime.fromtimestamp(run.time).astimezone().isoformat(" ")
    report = f"Task {run.task}, {time}: {' '.join(describe(result).splitlines())}\n"
    for title in ("command", "stdout", "stderr"):
        if text := variables[f"JOBSUP_{title.upper()}"]:
            report += f"\n{title}:\n{_indented(text)}"
    env = {**os.environ, **{name: as_utf8(value) for name, value in variables.items()}}
    return TaskJob(run.task, command, Job(shell_argv(command), limits=LIMITS, env=env), report)
