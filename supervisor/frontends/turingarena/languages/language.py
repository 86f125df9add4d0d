"""What the driver needs to know of a language. `link.py` gives the lines that a skeleton speaks."""

from __future__ import annotations

import functools
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import jinja2

from ....job import Limits
from ..faults import Cause, Fault
from ..interface.program import Interface

# Not the whole prefix, which for a program in ~/bin is the home directory.
_INSTALLED = ("bin", "conf", "include", "lib*", "*-linux-*")


@dataclass(frozen=True)
class Command:
    argv: tuple[str, ...]
    """Begins with an absolute path."""
    toolchain: tuple[str, ...] = ()
    """What it must be able to read besides the system's own directories."""


@dataclass(frozen=True, kw_only=True)
class Language:
    name: str
    extensions: tuple[str, ...]
    source_name: str
    """What the submission is called while it is built."""
    skeleton: Mapping[str, str]
    """The files written beside it, and the template of each."""
    compile: Callable[[], Command]
    """Runs in the directory that holds those files."""
    products: tuple[str, ...]
    """Patterns for the files to keep afterwards."""
    run: Callable[[Path, Limits], Command]
    """Takes the directory of those products."""
    integers: range | None = range(-(2**31), 2**31)
    """The values that it can be given. None for any."""


def find_program(name: str, needed_for: str) -> str:
    if (path := shutil.which(name)) is None:
        raise Fault(Cause.START, f"{name} is not installed, and {needed_for} needs it")
    return str(Path(path).absolute())


@functools.cache
def _installation(program: str) -> tuple[str, ...]:
    prefix = Path(program).resolve().parent.parent
    found = (path for pattern in _INSTALLED for path in prefix.glob(pattern))
    return (program, *(str(path) for path in found if path.is_dir()))


def installed_command(program: str, *arguments: str) -> Command:
    """A command that may read the installation that its program belongs to."""
    return Command((program, *arguments), _installation(program))


_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
    auto_reload=False,
)


def render_skeleton(language: Language, interface: Interface) -> dict[str, bytes]:
    # The grammar admits only identifiers as names, so none of them can be taken for code.
    return {
        name: _templates.get_template(template).render(methods=interface.methods).encode()
        for name, template in language.skeleton.items()
    }
