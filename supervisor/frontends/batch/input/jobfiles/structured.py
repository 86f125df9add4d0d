"""JSON Lines and TOML job files, which have the same keys."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from .....errors import InputError
from ..template import column_key
from .document import Document
from .stated import (
    LIMIT_KEYS,
    NEED_KEYS,
    StatedJob,
    identifier,
    likely_meant,
    set_limit,
    set_need,
    text,
    whole_number,
    wrong,
)

MAX_TOML_CHARACTERS = 16 << 20
# The TOML parser takes quadratic time over the parts of one dotted key.
_DEEP_KEY = re.compile(
    r"""(?m)^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){32}"""
)
_JOB_HEADER = r"""\s*\[\s*(?:\[\s*["']?jobs?["']?\s*\]|jobs?\s*\.(?:"[^"]*"|[^.\]]*)\])"""

KEYS = (
    "id",
    "command",
    *LIMIT_KEYS,
    "cwd",
    "env",
    "stdin",
    "priority",
    "retries",
    "after",
    *NEED_KEYS,
)
_SPELLINGS = {column_key(key): key for key in KEYS} | {"output": "output_limit"}


def _command(value: object) -> str | list[str]:
    if isinstance(value, list) and value:
        return [text("an argument of command", word) for word in value]
    if isinstance(value, str) and value.strip():
        return text("command", value).strip()
    raise wrong("command", value, "write a list of arguments, or a shell command as a string")


def _environment(value: object) -> dict[str, str]:
    if not isinstance(value, dict):
        raise wrong("env", value, "write a table of names and values")
    for name in value:
        if "=" in text("a name in env", name) or not name:
            raise wrong("a name in env", name, "write a name that is not empty and has no =")
    return {name: text(f"env.{name}", content) for name, content in value.items()}


def _set_field(entry: StatedJob, key: str, value: object) -> None:
    match key:
        case "id":
            entry.id = identifier(key, value)
        case "command":
            entry.command = _command(value)
        case "cwd":
            entry.cwd = text(key, value) or None
        case "stdin":
            entry.stdin = text(key, value) or None
        case "env":
            entry.env = _environment(value)
        case "priority":
            entry.priority = whole_number(key, value)
        case "retries":
            entry.retries = whole_number(key, value)
            if entry.retries < 0:
                raise wrong(key, value, "write 0 or more")
        case "after":
            ids = value if isinstance(value, list) else [value]
            entry.after = [identifier("an id in after", each) for each in ids]
        case "cores" | "needs":
            set_need(entry, key, value)
        case _:
            set_limit(entry, key, value)


def _known_key(written: str) -> str:
    if key := written if written in KEYS else _SPELLINGS.get(column_key(written)):
        return key
    meant = likely_meant(written, KEYS)
    advice = f'did you mean "{meant}"?' if meant else f"the keys are: {', '.join(KEYS)}"
    raise InputError(f'"{written}" is not a key of a job; {advice}')


def _entry(
    document: Document, job: object, line: int, line_of: Callable[[str], int] | None = None
) -> StatedJob:
    if not isinstance(job, dict):
        raise document.error(line, "this is not a job; write one object with a command for each")
    pairs = list(job.items())
    if isinstance(job.get("limits"), dict):
        pairs = [pair for pair in pairs if pair[0] != "limits"] + list(job["limits"].items())
    entry = StatedJob(line)
    seen = set()
    for written, value in pairs:
        try:
            key = _known_key(written)
            if key in seen:
                raise InputError(f"{key} is given twice; keep one")
            seen.add(key)
            if value is not None:
                _set_field(entry, key, value)
        except InputError as error:
            raise document.error(line_of(written) if line_of else line, str(error)) from None
        except (ValueError, RecursionError):
            raise document.error(line, f"{written} is too long or too deeply nested") from None
    if not entry.command:
        raise document.error(line, "the job has no command; add one")
    return entry


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"{key} is given twice; keep one")
        table[key] = value
    return table


_JSON = json.JSONDecoder(object_pairs_hook=_unique_keys)


def read_json_lines(document: Document) -> Iterator[StatedJob]:
    for number, line in document.lines():
        if (line := line.strip()) and not line.startswith(("#", "//")):
            if re.match(r"\[\s*(\{|$)", line):
                problem = "this is a JSON array; make it JSON Lines, as with: jq -c '.[]'"
                raise document.error(number, problem)
            try:
                job = _JSON.decode(line)
            except InputError as error:
                raise document.error(number, str(error)) from None
            except (ValueError, RecursionError) as error:
                reason = getattr(error, "msg", "too long or too deeply nested")
                problem = f"this is not JSON ({reason}); write one whole object on each line"
                raise document.error(number, problem) from None
            yield _entry(document, job, number)


def _load_toml(document: Document) -> dict[str, Any]:
    import tomllib

    if len(document.text) > MAX_TOML_CHARACTERS:
        raise InputError(f"{document.name} is over 16M, the most for TOML; use JSON Lines")
    if deep := _DEEP_KEY.search(document.text):
        raise document.error_at(deep.start(), "the key has over 32 parts; shorten it")
    try:
        return tomllib.loads(document.text)
    except tomllib.TOMLDecodeError as error:
        reason, _, place = str(error).rpartition(" (at ")
        found = re.match(r"line (\d+)", place)
        line = int(found[1]) if found else document.text.rstrip().count("\n") + 1
        raise document.error(line, f"this is not TOML ({reason}); correct it") from None
    except (ValueError, RecursionError):
        raise document.error(1, "a value is too long or too deeply nested") from None


def _line_of_key(document: Document, start: int, key: str) -> int:
    """tomllib keeps no positions, so this looks for the key from its job's line on."""
    pattern = re.compile(rf"""(?:^|[\s{{,.\[])["']?{re.escape(key)}["']?\s*[=.\]]""")
    found = (
        number for number, line in document.lines() if number >= start and pattern.search(line)
    )
    return next(found, start)


def read_toml(document: Document) -> list[StatedJob]:
    tables = _load_toml(document)
    name = "job" if "job" in tables else "jobs"
    jobs = tables.get(name, [])
    for key in tables:
        if key != name or not isinstance(jobs, list | dict):
            problem = f'"{key}" is not a list of jobs; start each job with [[job]]'
            raise document.error(_line_of_key(document, 1, key), problem)
    if isinstance(jobs, dict):
        if not all(isinstance(job, dict) for job in jobs.values()):
            raise document.error(_line_of_key(document, 1, name), "start each job with [[job]]")
        jobs = [{"id": id, **job} for id, job in jobs.items()]
    header = re.compile(_JOB_HEADER)
    starts = [number for number, line in document.lines() if header.match(line)]
    if len(starts) != len(jobs):  # an inline array, or a header inside a string
        starts = [number for number, line in document.lines() if re.search(r"command\s*=", line)]
    if len(starts) != len(jobs):
        starts = [1] * len(jobs)
    return [
        _entry(document, job, start, partial(_line_of_key, document, start))
        for job, start in zip(jobs, starts, strict=True)
    ]
