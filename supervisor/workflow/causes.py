"""What to tell a person about a job that was not ok, beyond its verdict."""

import os
import re
import shutil
from dataclasses import fields, replace

from ..base.files import open_named_file
from ..base.settings import setting_of
from ..job import Job, Limits, Result, Verdict

_LIMITS = {f"{limit.name}-limit": limit for limit in fields(Limits)}
_NOT_FOUND = 127


def with_cause(job: Job, result: Result) -> Result:
    cause = ""
    if limit := _LIMITS.get(result.verdict):
        setting, value = setting_of(limit), getattr(job.limits, limit.name)
        if setting.quantity is not None and value is not None:
            flag = setting.flags[-1]
            cause = f"it reached {flag} {setting.quantity.show(value)}; give more, or {flag} none"
    elif result.verdict is Verdict.START_FAILED and "cannot run" in result.detail:
        cause = _fault_of_program(job)
    elif result.verdict is Verdict.FAILED and result.exit_code == _NOT_FOUND:
        cause = _fault_of_program(job)  # as with #!/usr/bin/env
    return (
        replace(result, detail="; ".join(filter(None, (result.detail, cause)))) if cause else result
    )


def _fault_of_program(job: Job) -> str:
    """The system says "No such file" of a script whose interpreter it cannot find."""
    name = os.fsdecode(job.argv[0])
    try:
        if os.path.dirname(name):
            path: str | None = os.path.join(job.cwd or "", name)
        else:
            path = shutil.which(name, path=(job.env or os.environ).get("PATH"))
        if path is None or not os.path.isfile(path):
            return "for a whole command line, add --shell" if re.search(r"[\s;&|<>]", name) else ""
        with open_named_file(path) as file:
            line = file.readline(256)
    except (OSError, ValueError):
        return ""
    if not (interpreter := re.match(rb"#!\s*(\S+)", line)):
        return ""
    if line.endswith(b"\r\n"):
        return f"the #! line of {name} ends in CRLF; convert the file, as with dos2unix"
    if interpreter[1].startswith(b"/") and not os.path.exists(interpreter[1]):
        return f"its #! line names {os.fsdecode(interpreter[1])}, which does not exist"
    return ""
