"""From a job's argv and environment to what CreateProcess takes.

Windows gives a program one string, which the program splits. cmd.exe, and so every batch file,
splits it by other rules than the rest, and runs parts of it as commands.
"""

import ctypes
import errno
import os
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence

assert sys.platform == "win32"

from . import api

_BATCH_SUFFIXES = (".bat", ".cmd")
_SUFFIXES = (".com", ".exe", *_BATCH_SUFFIXES)
_MAX_PATH = 260
_LONGEST_LINE = 32766
_LONGEST_CMD_LINE = 8191
_PLAIN_FOR_CMD = re.compile(r"[\w#$*+\-./:?@\\]+", re.ASCII)
# Quotes do not protect these: cmd.exe ends the quoting, expands a variable or ends the line.
_UNSAFE_FOR_CMD = re.compile(r'["%\r\n\x1a]')


def environment_block(env: Mapping[str, str]) -> str:
    """The variables as Windows keeps them: sorted and unique, both without regard to case."""
    # Without SystemRoot, many programs cannot open a socket or draw a random number.
    entries = {"SYSTEMROOT": f"SystemRoot={os.path.dirname(_system_directory())}\0"}
    for name, value in env.items():
        # A leading `=` is how Windows itself keeps each drive's directory.
        if not name or "=" in name[1:] or "\0" in name + value:
            raise ValueError(f"the environment variable {name!r} has an illegal name or value")
        entries[name.upper()] = f"{name}={value}\0"
    return "".join(entries[name] for name in sorted(entries))


def _system_directory() -> str:
    buffer = ctypes.create_unicode_buffer(_MAX_PATH)
    api.GetSystemDirectoryW(buffer, len(buffer))
    return buffer.value


def find_program(name: str, cwd: str, path: str) -> str:
    """The absolute path of a program. As on POSIX, a bare name is sought on `path` only."""
    folders = [""] if os.path.dirname(name) else [f.strip('"') for f in path.split(";") if f]
    suffixes = ("",) if name.lower().endswith(_SUFFIXES) else (*_SUFFIXES, "")
    # npm and others put a shell script with no suffix beside the batch file, so that comes last.
    for folder in folders:
        for suffix in suffixes:
            candidate = os.path.abspath(os.path.join(cwd, folder, name + suffix))
            if os.path.isfile(candidate):
                return candidate
    raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))


def _quote_for_cmd(word: str) -> str:
    if unsafe := _UNSAFE_FOR_CMD.search(word):
        raise ValueError(
            f"cmd.exe would interpret the {unsafe[0]!r} in {word[:200]!r}; "
            "run the program itself, or pass the value in a file"
        )
    if _PLAIN_FOR_CMD.fullmatch(word):
        return word
    # A program that the word is passed on to would take a last backslash to escape the quote.
    return '"' + re.sub(r"\\+$", r"\g<0>\g<0>", word) + '"'


def _cmd_line(cmd: str, switches: Sequence[str], command: str) -> str:
    line = " ".join([f'"{cmd}"', *map(_quote_for_cmd, switches), f'"{command}"'])
    if len(line) > _LONGEST_CMD_LINE:
        raise ValueError(f"cmd.exe takes at most {_LONGEST_CMD_LINE} characters")
    return line


def command_line(program: str, arguments: Sequence[str]) -> tuple[str, str]:
    """The file to execute and its command line, for the result of `find_program`.

    In `cmd /c STRING`, the string is shell code and stays as it is, as with `sh -c`. Any other
    argument stays a value, or raises ValueError if it cannot.
    """
    if any("\0" in argument for argument in arguments):
        raise ValueError("embedded null byte")
    # Windows ignores dots and spaces at the end of a name.
    name = os.path.basename(program).lower().rstrip(". ")
    if name.endswith(_BATCH_SUFFIXES):
        cmd = os.path.join(_system_directory(), "cmd.exe")
        words = " ".join(map(_quote_for_cmd, [program, *arguments]))
        return cmd, _cmd_line(cmd, ["/d", "/v:off", "/s", "/c"], words)
    if name == "cmd.exe":
        for count, switch in enumerate(arguments, 1):
            if switch.lower() in ("/c", "/k"):
                switches, rest = arguments[:count], arguments[count:]
                if len(rest) == 1:
                    return program, _cmd_line(program, switches, rest[0])
                words = " ".join(map(_quote_for_cmd, rest))
                return program, _cmd_line(program, ["/s", *switches], words)
        return program, " ".join(map(_quote_for_cmd, [program, *arguments]))
    line = subprocess.list2cmdline([program, *arguments])
    if len(line) > _LONGEST_LINE:
        raise ValueError(f"a command line holds at most {_LONGEST_LINE} characters on Windows")
    return program, line
