"""`jobsup-cc`: preprocess here, compile on a server, and fall back on the compiler itself."""

import os
import select
import stat
import sys

assert sys.platform != "win32"

from ...errors import InputError, JobsupError
from . import wire
from .address import SCHEDULER_PORT, SCHEDULER_VARIABLE, format_address, parse_address
from .client import Unavailable, compile_remotely
from .flags import is_allowed, is_flag_pattern
from .identity import QUESTION, Identity, from_answer
from .plan import NO_QUOTES, KeepLocal, Plan
from .source import clang_may_miss_a_warning, makes_errors, text_to_send, with_source_lines

TYPE_CHECKING = False
if TYPE_CHECKING:
    import signal
    from typing import NoReturn
else:
    import _signal as signal

USAGE = f"usage: {SCHEDULER_VARIABLE}=HOST[:PORT] jobsup-cc COMPILER [ARGUMENT...]"

_FLAGS_VARIABLE = "JOBSUP_DMS_ALLOW_FLAGS"
# Python ignores these, and a program that it starts would inherit that.
_IGNORED_SIGNALS = (signal.SIGPIPE, signal.SIGXFSZ)
# These change what the compiler writes, or which programs it runs.
_LOCAL_VARIABLES = (
    *("DEPENDENCIES_OUTPUT", "SUNPRO_DEPENDENCIES", "GCC_EXEC_PREFIX", "COMPILER_PATH"),
    "CCC_OVERRIDE_OPTIONS",
)


def _say(message: str) -> None:
    print(f"jobsup-cc: {message}", file=sys.stderr, flush=True)


def _switch(name: str, default: bool) -> bool:
    value = os.environ.get(name, "")
    if value not in ("", "0", "1"):
        raise InputError(f"{name} is {value!a}; write 0 or 1")
    return value == "1" if value else default


def _added_flags() -> tuple[str, ...]:
    patterns = tuple(os.environ.get(_FLAGS_VARIABLE, "").split())
    for pattern in patterns:
        if not is_flag_pattern(pattern):
            raise InputError(f"{_FLAGS_VARIABLE} has {pattern!a}; write -fsome or -fsome-*")
    return patterns


def _become(argv: list[str]) -> "NoReturn":
    """Hand this process to the compiler: its output, signals and exit status are then exact."""
    for number in _IGNORED_SIGNALS:
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execvp(argv[0], argv)
    except OSError as error:
        raise InputError(f"cannot run {argv[0]}: {error.strerror}") from None


def _output_of(argv: list[str], step: str, *, in_english: bool = False) -> tuple[bytes, bytes]:
    """The local compiler's stdout and stderr. Held back, they do not show twice in a fallback."""
    (text, text_end), (warnings, warnings_end) = os.pipe(), os.pipe()
    actions = [(os.POSIX_SPAWN_DUP2, text_end, 1), (os.POSIX_SPAWN_DUP2, warnings_end, 2)]
    env = {**os.environb, b"LC_ALL": b"C"} if in_english else os.environb
    try:
        pid = os.posix_spawnp(argv[0], argv, env, file_actions=actions, setsigdef=_IGNORED_SIGNALS)
    except OSError:
        raise KeepLocal("the compiler does not start") from None
    os.close(text_end)
    os.close(warnings_end)
    chunks: dict[int, list[bytes]] = {text: [], warnings: []}
    open_pipes = [text, warnings]
    while open_pipes:
        for pipe in select.select(open_pipes, [], [])[0]:
            chunks[pipe].append(os.read(pipe, wire.CHUNK))
            if not chunks[pipe][-1]:
                open_pipes.remove(pipe)
                os.close(pipe)
    if os.waitpid(pid, 0)[1]:
        raise KeepLocal(f"{step} failed")
    return b"".join(chunks[text]), b"".join(chunks[warnings])


def _is_script(compiler: str) -> bool:
    for folder in [""] if "/" in compiler else os.get_exec_path():
        if os.access(path := os.path.join(folder, compiler), os.X_OK):
            try:
                with open(path, "rb", buffering=0) as file:
                    return file.read(2) == b"#!"
            except OSError:
                pass
    return False


def _identify(compiler: str) -> Identity:
    if _is_script(compiler):
        raise KeepLocal(f"{compiler} is a script, and may add flags that a server would not get")
    answer = _output_of([compiler, QUESTION], f"{compiler} {QUESTION}", in_english=True)[1]
    if (identity := from_answer(answer)) is None:
        raise KeepLocal(f"{compiler} is neither gcc nor clang")
    return identity


def _check_surroundings(plan: Plan) -> None:
    for name in _LOCAL_VARIABLES:
        if name in os.environ:
            raise KeepLocal(f"{name} is set")
    try:
        source = os.stat(plan.source)
    except OSError:
        raise KeepLocal("its source cannot be read") from None
    if not stat.S_ISREG(source.st_mode):
        raise KeepLocal("its source could not be read a second time")
    if os.path.lexists(plan.output):
        # Renaming would replace /dev/null, or a link, where the compiler writes through it.
        output = os.lstat(plan.output)
        if not stat.S_ISREG(output.st_mode) or os.path.samestat(source, output):
            raise KeepLocal("its output is not a plain file of its own")


def _add_what_a_server_cannot_see(plan: Plan, family: str) -> None:
    """These go first, so that the user's own flags win."""
    coloured = os.environ.get("TERM", "dumb") != "dumb" and os.environ.get("GCC_COLORS") != ""
    if coloured and os.isatty(2):
        plan.remote.insert(1, "-fdiagnostics-color=always")
    # gcc writes the directory into the preprocessed text.
    if family == "clang" and any(flag.startswith("-g") for flag in plan.remote):
        # As clang does, this keeps a symbolic link by which the shell came here.
        here = os.environ.get("PWD", "")
        is_here = os.path.isabs(here) and os.path.realpath(here) == os.getcwd()
        directory = f"-fdebug-compilation-dir={here if is_here else os.getcwd()}"
        if not is_allowed(directory):
            raise KeepLocal("the name of this directory cannot go on a compile line")
        plan.remote.insert(1, directory)


def _write_object(path: str, content: bytes) -> None:
    from ...base.files import atomic_write

    try:
        with atomic_write(path) as file:
            file.write(content)
    except OSError as error:
        raise KeepLocal(f"cannot write {path}: {error.strerror}") from None


def _distribute(argv: list[str], added: tuple[str, ...], fallback: bool, verbose: bool) -> int:
    identity = _identify(argv[0])
    plan = Plan(argv, identity.family, added)
    _add_what_a_server_cannot_see(plan, identity.family)
    plan.remote.insert(1, identity.flag())
    if not (setting := os.environ.get(SCHEDULER_VARIABLE)):
        raise Unavailable(f"{SCHEDULER_VARIABLE} is not set")
    scheduler = parse_address(setting, SCHEDULER_PORT, SCHEDULER_VARIABLE)
    text, warnings = _output_of(plan.preprocess, "preprocessing")
    if warnings:
        # This step does not obey the pragmas that turn a warning off, or into an error.
        raise KeepLocal("preprocessing gave a warning")
    text, own = text_to_send(plan, identity.family, text)
    if len(text) > wire.MAX_CONTENT:
        raise KeepLocal("it is too large to send")
    by_pragma = makes_errors(text)
    strict = by_pragma or plan.is_strict()
    if strict and (
        clang_may_miss_a_warning(b"\n".join(own.values()))
        if identity.family == "clang"
        else by_pragma or plan.asks_for_missed_warnings()
    ):
        _output_of(plan.check, "the check for warnings")
    request = wire.encode_request(plan.remote, {plan.sent: text})
    server, reply = compile_remotely(scheduler, request, plan.returned, identity)
    if reply.exit_code == 0:
        _write_object(plan.output, reply.files[plan.returned])
    elif fallback or strict:
        # The fault may lie in that server's compiler or limits, so ours has the last word.
        raise KeepLocal(f"it ended with {reply.exit_code} on {format_address(server)}")
    if verbose:
        _say(f"compiled {plan.source} on {format_address(server)}")
    said = reply.stderr
    if said and identity.family == "gcc" and NO_QUOTES not in argv:
        said = with_source_lines(said, own)
    for stream, data in ((sys.stdout, reply.stdout), (sys.stderr, said)):
        if data:
            stream.buffer.write(data)
            stream.buffer.flush()
    return reply.exit_code


def run_compiler(argv: list[str]) -> int:
    """The compiler's exit status. To compile locally, it replaces this process instead."""
    if argv in (["--help"], ["-h"]):
        print(USAGE, flush=True)
        return 0
    if not argv or not argv[0] or argv[0].startswith("-"):
        raise InputError(f"name the compiler first; {USAGE}")
    fallback = _switch("JOBSUP_DMS_FALLBACK", True)
    verbose = _switch("JOBSUP_DMS_VERBOSE", False)
    added = _added_flags()
    try:
        # Planned once before the compiler is asked what it is, so that a link step pays nothing.
        plan = Plan(argv, added=added)
        _check_surroundings(plan)
        return _distribute(argv, added, fallback, verbose)
    except KeepLocal as reason:
        if verbose:
            _say(f"running locally: {reason}")
    except Unavailable as reason:
        if not fallback:
            raise JobsupError(
                f"cannot distribute {plan.source}, and JOBSUP_DMS_FALLBACK is 0: {reason}"
            ) from None
        _say(f"warning: compiling {plan.source} locally: {reason}")
    return _become(argv)
