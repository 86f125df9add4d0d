"""What `jobsup-cc` asks of the compiler on this machine."""

import os
import select
import sys

from .framing import CHUNK
from .identity import QUESTION, Identity, from_answer
from .plan import KeepLocal

assert sys.platform != "win32"

TYPE_CHECKING = False
if TYPE_CHECKING:
    import signal
else:
    import _signal as signal

# Python ignores these, and a program that it starts would inherit that.
IGNORED_SIGNALS = (signal.SIGPIPE, signal.SIGXFSZ)


def output_of(argv: list[str], step: str, *, in_english: bool = False) -> tuple[bytes, bytes]:
    """Its stdout and stderr. Held back, they are not shown twice after a fallback."""
    (text, text_end), (warnings, warnings_end) = os.pipe(), os.pipe()
    actions = [(os.POSIX_SPAWN_DUP2, text_end, 1), (os.POSIX_SPAWN_DUP2, warnings_end, 2)]
    env = {**os.environb, b"LC_ALL": b"C"} if in_english else os.environb
    try:
        pid = os.posix_spawnp(argv[0], argv, env, file_actions=actions, setsigdef=IGNORED_SIGNALS)
    except OSError:
        raise KeepLocal("the compiler does not start") from None
    os.close(text_end)
    os.close(warnings_end)
    chunks: dict[int, list[bytes]] = {text: [], warnings: []}
    open_pipes = [text, warnings]
    while open_pipes:
        for pipe in select.select(open_pipes, [], [])[0]:
            chunks[pipe].append(os.read(pipe, CHUNK))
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


def identify(compiler: str) -> Identity:
    if _is_script(compiler):
        raise KeepLocal(f"{compiler} is a script, and may add flags that a server would not get")
    answer = output_of([compiler, QUESTION], f"{compiler} {QUESTION}", in_english=True)[1]
    if (identity := from_answer(answer)) is None:
        raise KeepLocal(f"{compiler} is neither gcc nor clang")
    return identity
