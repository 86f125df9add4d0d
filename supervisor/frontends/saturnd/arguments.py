"""cassini's command line, which follows getopt so that a task's command keeps its own options."""

import getopt
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from .timing import Timing
from .wire import Create, GetOutput, GetRuns, List, Remove, Request, Stream, Terminate

USAGE = """\
Usage: cassini [-p DIR] [--json] [ACTION]

Talk to a saturnd cron daemon, such as `jobsup serve saturnd`.

Actions:
  -l      List the tasks. This is the default.
  -c [-m MINUTES] [-H HOURS] [-d DAYS] COMMAND [ARGUMENT]...
          Create a task and print its id. All that follows COMMAND belongs to it.
  -r ID   Remove a task, and stop it if it is running.
  -x ID   Print the time and exit code of each of its runs.
  -o ID   Print the stdout of its last run.
  -e ID   Print the stderr of its last run.
  -q      Terminate the daemon.

Options:
  -p, --pipes-dir DIR  The daemon's pipes.  [default: /tmp/USER/saturnd/pipes]
  --json               Print a JSON line for each task, with its next run, or for each run.
  -h, --help           Show this message and exit.

MINUTES (0-59), HOURS (0-23) and DAYS (0-7 from Sunday to Sunday, or names) default to *.
Each is a list of values, ranges and steps: 0,30  9-17  */5  mon-fri
"""

_ACTIONS = ("-l", "-c", "-r", "-x", "-o", "-e", "-q")
_TIMING_FLAGS = ("-m", "-H", "-d")


@dataclass(frozen=True, slots=True)
class Invocation:
    request: Request
    pipes_dir: Path | None
    json: bool


def _task_id(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 20 and int(text) < 1 << 64):
        raise InputError(f'the task id is "{text}"; give a number from the list of `cassini -l`')
    return int(text)


def _create(options: dict[str, str], command: Sequence[str]) -> Create:
    if not command or not command[0]:
        raise InputError("-c needs a command, as in: cassini -c -m 0 -H 9 echo hello")
    timing = Timing.parse(*(options.get(flag, "*") for flag in _TIMING_FLAGS))
    return Create(timing, tuple(map(os.fsencode, command)))


def _request(action: str, options: dict[str, str], command: Sequence[str]) -> Request:
    if action == "-c":
        return _create(options, command)
    if strays := [*(flag for flag in _TIMING_FLAGS if flag in options), *command]:
        raise InputError(f'"{strays[0]}" makes sense only with -c; see `cassini -h`')
    match action:
        case "-r":
            return Remove(_task_id(options[action]))
        case "-x":
            return GetRuns(_task_id(options[action]))
        case "-o" | "-e":
            if "--json" in options:
                raise InputError(f"{action} prints raw bytes; leave out --json")
            stream = Stream.STDOUT if action == "-o" else Stream.STDERR
            return GetOutput(_task_id(options[action]), stream)
        case "-q":
            return Terminate()
    return List()


def parse_arguments(arguments: Sequence[str]) -> Invocation | None:
    """None asks for the usage text."""
    try:
        pairs, command = getopt.getopt(
            list(arguments), "hlcqp:m:H:d:r:x:o:e:", ["help", "json", "pipes-dir="]
        )
    except getopt.GetoptError as error:
        raise InputError(f"{error}; see `cassini -h`") from None
    options = {"-p" if flag == "--pipes-dir" else flag: value for flag, value in pairs}
    if "-h" in options or "--help" in options:
        return None
    actions = [flag for flag, _ in pairs if flag in _ACTIONS] or ["-l"]
    if len(actions) > 1:
        raise InputError(f"{actions[0]} and {actions[1]} are two actions; give one at a time")
    return Invocation(
        _request(actions[0], options, command),
        Path(options["-p"]) if "-p" in options else None,
        "--json" in options,
    )
