"""`jobsup timeout`: coreutils' command line, read without Typer, since scripts call it in loops."""

import getopt
import re
import signal
import sys
from typing import Any

from ..base.units import parse_duration, parse_size
from ..errors import InputError

# Flags, the name of the value if there is one, and help. `timeout.py` shows them.
OPTIONS = [
    (["-s", "--signal"], "SIGNAL", "Send this at the limit.  [default: TERM]"),
    (["-k", "--kill-after"], "DURATION", "Also send KILL, this long after the first signal."),
    (["-p", "--preserve-status"], "", "Exit as the command did, even at a limit."),
    (["-f", "--foreground"], "", "Signal the other processes only once the first has ended."),
    (["-v", "--verbose"], "", "Tell of each signal sent, and of the limit reached."),
    (["--cpu"], "TIME", "CPU time for the whole tree, such as 10s."),
    (["--memory"], "SIZE", "Resident memory for the whole tree, such as 512M."),
]
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
_NEVER = 1e15
# What C's strtod reads, and a unit.
_DURATION = r"(?ai)^\s*([-+]?)(0x[\da-f.]+(?:p[-+]?\d+)?|[\d.]+(?:e[-+]?\d+)?|inf(?:inity)?)(.?)\Z"


def _duration(text: str, name: str) -> float:
    try:
        [(sign, number, unit)] = re.findall(_DURATION, text)
        is_hex = "x" in number.lower()
        is_zero = not number.lower().partition("p" if is_hex else "e")[0].strip("0x.")
        if is_zero or sign != "-":
            seconds = (float.fromhex(number) if is_hex else float(number)) * _SECONDS[unit]
            return 0 if is_zero or seconds > _NEVER else max(seconds, 1e-9)  # 1e-999 is not 0.
    except OverflowError:
        return 0
    except (ValueError, KeyError):
        pass
    raise InputError(f'{name} is "{text}"; write a number, with s, m, h or d, or 0 for no limit')


def _signal(text: str, name: str) -> int:
    word = text.upper().removeprefix("SIG")
    known = {key[3:]: int(each) for key, each in signal.Signals.__members__.items()} | {"EXIT": 0}
    number = known.get(word, -1)
    if re.fullmatch("[0-9]{1,9}", word):
        number = int(word) & (0xFF if int(word) >= 0xFF else 0x7F)  # as in an exit status
    elif re.fullmatch(r"RTMIN\+[0-9]{1,2}|RTMAX-[0-9]{1,2}", word) and "RTMIN" in known:
        number = known[word[:5]] + int(word[5:])
    if number and number not in signal.valid_signals():
        raise InputError(f'{name} is "{text}"; write a signal\'s name or number, such as INT or 9')
    return number


_READERS = {"signal": _signal, "kill-after": _duration, "cpu": parse_duration, "memory": parse_size}


def read_line(arguments: list[str]) -> dict[str, Any] | str:
    """The fields of an Order, or else `--help` or `--version`."""
    names = {flag: flags[-1][2:] for flags, _, _ in OPTIONS for flag in flags}
    short = "".join(flags[0][1] + ":" * bool(value) for flags, value, _ in OPTIONS if flags[1:])
    long = [flags[-1][2:] + "=" * bool(value) for flags, value, _ in OPTIONS]
    options, words = getopt.getopt(arguments, short + "h", [*long, "help", "version"])
    given: dict[str, Any] = {}
    for flag, text in options:
        if (name := names.get(flag)) is None:
            return flag
        given[name.replace("-", "_")] = _READERS[name](text, flag) if name in _READERS else True
    if len(words) < 2:
        raise InputError("give a duration and a command, as in `jobsup timeout 10s make`")
    return given | {"wall": _duration(words[0], "the duration"), "argv": words[1:]}


def run_line(arguments: list[str]) -> str:
    """Run the job and exit, or return the flag that asks for something else."""
    try:
        if isinstance(given := read_line(arguments), str):
            return given
        if sys.platform != "win32":
            from ..process.posix.attached import run_attached
            from ..process.posix.attached_keeper import Order

            sys.exit(run_attached(Order(**given)))
        raise InputError("Windows has no signals to send; use `jobsup run --wall`")
    except (InputError, OSError, getopt.GetoptError) as error:
        failure = InputError(f"timeout: {error}")
        failure.exit_status = 125
        raise failure from None
