"""Building `xsnap-worker` from its npm package, into the user's cache."""

import hashlib
import os
import re
import shutil
import sys
import tarfile
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager
from pathlib import Path

import trio
from rich.console import Console
from rich.progress import Progress

assert sys.platform != "win32"

from ...base.files import atomic_write, exclusive_lock, private_directory
from ...core.accepted import Capture
from ...core.api import Client, Core
from ...errors import InputError, JobsupError
from ...job import Job, Limits
from ...process.host import usable_cores
from ...process.interface import Setup
from .program import VERSION, cached_program

PACKAGE = f"@agoric/xsnap@{VERSION}"
SHA256 = "ba82e67dc4bf31a4f0084cd7eb251d0a9c9a671c914494d1f6c2fe61272ceceb"

_SYSTEM = "mac" if sys.platform == "darwin" else "lin"
_MAKEFILE = "xsnap-worker.mk"
# The makefile prints this before each file that it compiles, and before it links.
_STEP_MARK = b": cc "
_LOCK_RETRY_SECONDS = 0.2
_LINES_OF_FAILURE = 15


class _Steps(Capture):
    def __init__(self, advance: Callable[[int], None]) -> None:
        super().__init__()
        self._advance = advance

    def output(self, stream: int, data: bytes) -> None:
        super().output(stream, data)
        self._advance(data.count(_STEP_MARK))


def _find_compiler() -> str:
    """Also checks for the other tools, so that one message names all that are missing."""
    absent = [tool for tool in ("npm", "make") if not shutil.which(tool)]
    chosen = os.environ.get("CC", "").strip()
    candidates = [chosen] if chosen else ["cc", "gcc", "clang"]
    compiler = next((each for each in candidates if shutil.which(each.split()[0])), "")
    if not compiler:
        absent.append(f"a C compiler ({', '.join(candidates)})")
    if absent:
        raise InputError(f"building xsnap-worker needs what is not on PATH: {', '.join(absent)}")
    return compiler


@asynccontextmanager
async def _sole_builder(folder: Path, console: Console) -> AsyncIterator[None]:
    with ExitStack() as stack:
        waiting = False
        while True:
            busy = "Waiting for another `jobsup xsnap install`"
            try:
                stack.enter_context(exclusive_lock(folder / "lock", busy))
                break
            except InputError as error:
                if str(error) != busy:
                    raise
            if not waiting:
                console.print(busy)
                waiting = True
            await trio.sleep(_LOCK_RETRY_SECONDS)
        yield


async def _run(client: Client, argv: list[str], cwd: Path, observer: Capture) -> None:
    # A make that runs us must not steer this one.
    env = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    job = Job(argv, cwd=cwd, env=env, limits=Limits(wall=3600))
    result = await client.run(job, observer, setup=Setup(merge_stderr=True))
    if not result.ok:
        lines = result.stdout.decode(errors="replace").splitlines()[-_LINES_OF_FAILURE:]
        said = result.detail or "\n".join(lines)
        raise JobsupError(f"{argv[0]} could not make xsnap-worker ({result.verdict}):\n{said}")


async def _fetch(client: Client, scratch: Path) -> Path:
    await _run(client, ["npm", "pack", "--ignore-scripts", PACKAGE], scratch, Capture())
    tarball = scratch / f"agoric-xsnap-{VERSION}.tgz"
    if (digest := hashlib.sha256(tarball.read_bytes()).hexdigest()) != SHA256:
        raise JobsupError(
            f"npm gave {PACKAGE} with the SHA-256 digest {digest}, not {SHA256}; "
            "nothing was built: check which registry npm uses"
        )
    with tarfile.open(tarball) as archive:
        # Filters came with Python 3.11.4. The digest vouches for the paths without one.
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(scratch)
    return scratch / "package"


async def _build(client: Client, package: Path, compiler: str, console: Console) -> Path:
    project = package / "xsnap-native" / "xsnap"
    folder = project / "makefiles" / _SYSTEM
    steps = len(re.findall(r"\$\(TMP_DIR\)/[\w-]+\.o\b", (folder / _MAKEFILE).read_text())) + 1
    argv = ["make", f"-j{usable_cores()}", "-f", _MAKEFILE, "GOAL=release"]
    argv += [f"CC={compiler}", f"XSNAP_VERSION={VERSION}"]
    # Relative paths, because make cannot take one that holds a space.
    argv += ["MODDABLE=../../../../moddable", "BUILD_DIR=../../build", "TLS_DIR=../../sources"]
    console.print(f"Building xsnap-worker with {compiler}")
    with Progress(console=console, disable=not console.is_terminal) as progress:
        bar = progress.add_task("Compiling", total=steps)

        def advance(count: int) -> None:
            progress.advance(bar, count)
            if count and progress.disable:
                console.print(f"Compiling {progress.tasks[0].completed:.0f}/{steps}")

        await _run(client, argv, folder, _Steps(advance))
    return project / "build" / "bin" / _SYSTEM / "release" / "xsnap-worker"


async def install(core: Core, config: None) -> None:
    """Build the cached worker, unless another process does so meanwhile."""
    compiler = _find_compiler()
    target = cached_program()
    private_directory(target.parent)
    console = Console(stderr=True, highlight=False, markup=False)
    async with _sole_builder(target.parent, console), core.client("xsnap") as client:
        if os.access(target, os.X_OK):
            return
        with tempfile.TemporaryDirectory(prefix="jobsup-xsnap-") as scratch:
            console.print(f"Fetching {PACKAGE}")
            built = await _build(client, await _fetch(client, Path(scratch)), compiler, console)
            with atomic_write(target, mode=0o755, durable=True) as file:
                file.write(built.read_bytes())
