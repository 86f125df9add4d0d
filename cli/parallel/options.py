"""GNU parallel's options, in its spellings and units. One that is not listed here is refused."""

import os
import re
import shlex
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress

from ...errors import InputError

# The help is also the declaration: an option's spellings, then a word in capitals if it takes a
# value. The code knows an option by its first spelling.
THEIRS = """\
  --arg-file -a FILE         Read a group of values from FILE. Repeatable.
  --null -0                  Values end with NUL, not newline.
  --delimiter -d TEXT        Values end with TEXT.
  --no-run-if-empty -r       Skip blank values.
  --colsep -C REGEX          Split each value into columns.
  --header TEXT              With :, the first line names the columns, or heads each block.
  --link --xapply            Go through the groups in step; short ones start again.
  --shuf                     Run the jobs in a random order.
  -I TEXT                    Use TEXT in place of {}.
  --quote -q                 Quote the command's words for the shell.
  --max-args -n N            Give each job up to N values.
  --max-replace-args -N N    The same, repeating the word around {}. With --pipe, N records.
  --xargs                    Give each job as many values as fit.
  -m                         The same, but share the last ones among the slots.
  -X                         As -m, repeating the word around {}.
  --pipe --spreadstdin       Cut stdin into blocks, and give one to each job as its stdin.
  --block --block-size SIZE  About this much to a block.  [default: 1M]
  --recstart TEXT            A record begins with TEXT.
  --recend TEXT              A record ends with TEXT.  [default: a newline]
  --round-robin --round      Start one job for each slot, and give them the blocks in turn.
  --jobs -j -P --max-procs N  Jobs at once: 4, +1, -1, 50%, or 0 for as many as can be.
  --delay TIME               Start jobs at least this far apart.
  --timeout TIME             End a job after this long.
  --retries N                Try a job up to N times in all.
  --halt --halt-on-error WHEN  Such as now,fail=1 or soon,success=20%.
  --workdir --wd DIR         Run each job in DIR, which is made if need be.
  --tmpdir --tempdir DIR     Set TMPDIR.
  --keep-order -k            Print in the order of the input.
  --line-buffer --line-buffered --lb  Print each line as soon as it is written.
  --ungroup -u               Let the jobs write straight to stdout and stderr.
  --tag                      Start each line with the job's values.
  --tagstring TEXT           Start each line with TEXT, which may have placeholders.
  -v                         Print each command before its output.
  --verbose -t               Print each command on stderr as it starts.
  --dry-run --dr             Print the commands in place of running them.
  --progress                 Show progress on stderr.
  --bar --eta                The same, after reading all values to count the jobs.
  --joblog --jl FILE         Log each job in FILE; +FILE adds to it.
  --resume                   Skip the jobs whose numbers are in the job log.
  --resume-failed            Skip only those of them that succeeded.
  --results --result --res DIR  Put each job's output in files under DIR.
  --plain                    Ignore $PARALLEL and parallel's config files.
  --gnu --will-cite --no-notice --nn --group  Accepted; they change nothing.
  --env NAME                 Accepted; jobs have the whole environment.
  --version -V               Print the version.
  --help -h                  Print this.
"""
OURS = """\
  --cpu TIME                 CPU time for a job's whole tree, such as 10s.
  --wall TIME                Elapsed time for a job.
  --memory SIZE              Resident memory for a job's whole tree, such as 512M.
  --linger TIME              How long other processes may outlast a job's first.  [default: 2s]
  --grace TIME               The time between SIGTERM and the kill.  [default: 0.35s]
  --out DIR                  Keep results and output in a run directory.
"""
# Together, these mean something in GNU parallel that is not done here, or would lose output.
_CLASHES = {
    "--pipe": "--arg-file --colsep --no-run-if-empty --results --shuf --xargs -m -X",
    "--round-robin": "--retries --halt --memory --resume --resume-failed",
    "--results": "--dry-run --line-buffer --out",
    "--ungroup": "--out",
    "--shuf": "--resume --resume-failed",
}
_NUMBER = r"(?!0\d)(\d{1,15}\.?\d*|\.\d+)"
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}


def _key(spelling: str) -> str:
    """Long options are the same in any case, and with or without their inner dashes."""
    return spelling.replace("-", "").lower() if spelling.startswith("--") else spelling[1:]


def _declared(help: str) -> Iterator[tuple[str, tuple[str, bool]]]:
    for line in help.splitlines():
        words = line.split("  ")[1].split()
        yield from ((_key(each), (words[0], words[-1][0] != "-")) for each in words if "-" in each)


_THEIRS, _OURS = dict(_declared(THEIRS)), dict(_declared(OURS))


def is_theirs(spelling: str) -> bool:
    return _key(spelling) in _THEIRS


def _look_up(spelling: str) -> tuple[str, bool]:
    """The option's first spelling, and whether it takes a value. Theirs can be shortened."""
    key = _key(spelling)
    longer = {option for name, option in _THEIRS.items() if len(key) > 1 and name.startswith(key)}
    if found := _THEIRS.get(key) or _OURS.get(key) or (len(longer) == 1 and longer.pop()):
        return found
    raise unsupported(spelling)


def unsupported(what: str) -> InputError:
    return InputError(f"{what} is not supported; see --help, or leave this line to GNU parallel")


def unescape(text: str) -> str:
    r"""With \t, \n, \r and octal escapes replaced."""
    named = {"t": 9, "n": 10, "r": 13}
    return re.sub(
        r"\\([tnr]|[0-3][0-7]{2}|[0-7])",
        lambda found: os.fsdecode(bytes([named.get(found[1]) or int(found[1], 8)])),
        text,
    )


class Options(dict[str, str]):
    """The last value of each option that was given, or "" if it takes none."""

    def __init__(self, *lines: Sequence[str]) -> None:
        self.files: list[str] = []
        """Those of every --arg-file."""
        self.words: list[str] = []
        """The command and its groups of values."""
        for line in map(deque, lines):
            while line and line[0].startswith("-") and line[0] != "-":
                if (word := line.popleft()) == "--":
                    break
                self._take(word, line)
            self.words += line
        for name, others in _CLASHES.items():
            for other in others.split():
                if name in self and other in self:
                    raise unsupported(f"{name} with {other}")

    def _take(self, word: str, rest: deque[str]) -> None:
        is_long = word.startswith("--")
        spelling, sign, value = word.partition("=") if is_long else (word[:2], word[2:], word[2:])
        name, takes_value = _look_up(spelling)
        if takes_value and not sign and rest:
            value = rest.popleft()
        elif takes_value and not value:
            raise InputError(f"{spelling} needs a value")
        elif sign and not takes_value:
            if is_long or value.startswith("-"):
                raise InputError(f"{spelling} takes no value")
            rest.appendleft(f"-{value}")  # as in -kj4
            value = ""
        if name == "-v" and name in self:
            raise unsupported("a second -v")
        self[name] = value
        if name == "--arg-file":
            self.files.append(value)

    def has(self, *names: str) -> bool:
        return any(name in self for name in names)

    def match(self, name: str, pattern: str, default: str = "") -> re.Match[str]:
        if found := re.fullmatch(pattern, self.get(name, default), re.ASCII):
            return found
        raise unsupported(f'{name} "{self[name]}"')

    def count(self, name: str, default: int) -> int:
        """1k is 1,000, and 1K or 1ki is 1,024."""
        number, unit, binary = self.match(
            name, _NUMBER + "(?i:([kmgt])(i?))?", str(default)
        ).groups("")
        power = " kmgt".index(unit.lower() or " ")
        return int(float(number) * int((1024 if binary or unit.isupper() else 1000) ** power))

    def seconds(self, name: str) -> float:
        text = self.match(name, f"(?i)(?:{_NUMBER}[dhms])*{_NUMBER}?", "0")[0].lower()
        return sum(float(n) * _SECONDS[unit] for n, unit in re.findall(f"{_NUMBER}(.?)", text))

    @property
    def values_per_job(self) -> int | None:
        """From -N or -n."""
        name = next(filter(self.has, ("--max-replace-args", "--max-args")), None)
        return None if name is None else self.count(name, 0)


def read_options(arguments: Sequence[str]) -> Options:
    """The config files come first, then $PARALLEL, and then the command line."""
    if "--plain" in (options := Options(arguments)):
        return options
    env, home = os.environ, os.path.expanduser("~")
    shared = [env.get("XDG_CONFIG_HOME", ""), *env.get("XDG_CONFIG_DIRS", "").split(":")]
    folders = [env.get("PARALLEL_HOME"), *(f"{each}/parallel" for each in shared if each)]
    paths = [f"{each}/config" for each in ("/etc/parallel", *folders, f"{home}/.parallel") if each]
    saved: list[str] = []
    try:
        for path in (*paths, f"{home}/.parallelrc"):
            with suppress(OSError), open(path, errors="surrogateescape") as file:
                saved += (w for line in file if line.strip()[:1] != "#" for w in shlex.split(line))
        return Options(saved, shlex.split(env.get("PARALLEL", "")), arguments)
    except ValueError as error:
        raise InputError(f"with $PARALLEL and parallel's config files: {error}") from None
