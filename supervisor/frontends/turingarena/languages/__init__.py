"""The languages of submissions, and what the driver needs to know of each.

To add one, write its `Language` and its template, and list it in LANGUAGES. `link.py` gives the
lines that a skeleton speaks.
"""

import functools
import os
import shutil
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath

import jinja2

from ....job import Limits
from ..faults import Cause, Fault
from ..interface.program import Interface

# Not the whole prefix, which for a program in ~/bin is the home directory.
_INSTALLED = ("bin", "conf", "include", "lib*", "*-linux-*")
# Few threads whatever the machine, and no statistics file in /tmp.
_JVM = ("-XX:+UseSerialGC", "-XX:-UsePerfData", "-XX:ActiveProcessorCount=1")
# What a JVM holds beside its heap. The heap must fill, and be collected, before the limit is met.
_BESIDE_HEAP = 48 << 20
# The JVM does not start with a smaller heap.
_SMALLEST_HEAP = 8 << 20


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


def _installed_command(program: str, *arguments: str) -> Command:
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


def _c_language(name: str, compiler: str, *extensions: str) -> Language:
    """C and C++ share a skeleton, which C++ compiles so that names are mangled."""
    source, skeleton, link = (stem + extensions[0] for stem in ("solution", "skeleton", "link"))

    def compile() -> Command:
        # No -std, which would hide `strdup` and `M_PI`. A student's own `main` is never called.
        options = ("-O2", "-Dmain=jobsup_unused_main", "-pipe", "-o", "program")
        program = find_program(compiler, name)
        return _installed_command(program, *options, source, skeleton, link, "-lm")

    return Language(
        name=name,
        extensions=extensions,
        source_name=source,
        skeleton={skeleton: "skeleton.c.j2", link: "link.c.j2"},
        compile=compile,
        products=("program",),
        run=lambda build, _: Command((str(build / "program"),), compile().toolchain),
    )


C = _c_language("C", "gcc", ".c")
CPP = _c_language("C++", "g++", ".cpp", ".cc", ".cxx", ".c++", ".C")


def _python(*arguments: str) -> Command:
    """Submissions are run by our own interpreter, but outside its virtual environment."""
    program = os.path.realpath(getattr(sys, "_base_executable", sys.executable))
    return _installed_command(program, "-I", "-B", "-X", "utf8", *arguments)


PYTHON = Language(
    name="Python",
    extensions=(".py",),
    source_name="solution.py",
    skeleton={"skeleton.py": "skeleton.py.j2"},
    compile=lambda: _python("-S", "-m", "py_compile", "solution.py"),
    products=("*.py",),
    run=lambda build, _: _python(str(build / "skeleton.py")),
    integers=None,
)


def _compile_java() -> Command:
    return _installed_command(
        find_program("javac", "Java"),
        *(f"-J{option}" for option in (*_JVM, "-XX:TieredStopAtLevel=1")),
        *("-encoding", "UTF-8", "-proc:none", "-d", "."),
        *("Solution.java", "Skeleton.java", "JobsupLink.java"),
    )


def _run_java(build: Path, limits: Limits) -> Command:
    # The `java` on the path may be older than the compiler.
    beside = Path(find_program("javac", "Java")).resolve().with_name("java")
    heap = []
    if limits.memory:
        heap = [f"-Xmx{max(limits.memory - _BESIDE_HEAP, _SMALLEST_HEAP) >> 20}m"]
    return _installed_command(
        str(beside) if beside.exists() else find_program("java", "Java"),
        *(*_JVM, *heap, "-Xss256m", "--add-opens=java.base/java.io=ALL-UNNAMED"),
        *("-cp", str(build), "JobsupLink"),
    )


JAVA = Language(
    name="Java",
    extensions=(".java",),
    source_name="Solution.java",
    skeleton={"Skeleton.java": "Skeleton.java.j2", "JobsupLink.java": "JobsupLink.java.j2"},
    compile=_compile_java,
    products=("*.class",),
    run=_run_java,
)

LANGUAGES = (C, CPP, PYTHON, JAVA)


def find_language(name: str, source: PurePath) -> Language:
    """The language of that name, or, for an empty name, the one that the extension shows."""
    # As it is written first, since to gcc `.C` is C++.
    for suffix in (source.suffix, source.suffix.lower()):
        for language in LANGUAGES:
            if language.name.lower() == name.lower() if name else suffix in language.extensions:
                return language
    known = ", ".join(f"{language.name} ({language.extensions[0]})" for language in LANGUAGES)
    raise Fault(Cause.LANGUAGE, f"cannot run {name or source.name}; the languages are {known}")
