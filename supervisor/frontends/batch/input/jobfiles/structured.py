"""JSON Lines and TOML job files, which have the same keys."""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from .....errors import InputError
from ..template import column_key
from .document import Document
from .stated import KEYS, StatedJob, likely_meant, set_field

MAX_TOML_CHARACTERS = 16 << 20
# The TOML parser takes quadratic time over the parts of one dotted key.
_DEEP_KEY = re.compile(
    r"""(?m)^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){32}"""
)
_JOB_HEADER = r"""\s*\[\s*(?:\[\s*["']?jobs?["']?\s*\]|jobs?\s*\.(?:"[^"]*"|[^.\]]*)\])"""
_SPELLINGS = {column_key(key): key for key in KEYS} | {"output": "output_limit"}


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
                set_field(entry, key, value)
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
