"""Submissions in C."""

from .language import Command, Language, find_program, installed_command


def _compile() -> Command:
    return installed_command(
        find_program("gcc", "C"),
        *("-O2", "-std=c11", "-pipe", "-o", "program", "solution.c", "skeleton.c", "link.c", "-lm"),
    )


C = Language(
    name="C",
    extensions=(".c",),
    source_name="solution.c",
    skeleton={"skeleton.c": "skeleton.c.j2", "link.c": "link.c.j2"},
    compile=_compile,
    products=("program",),
    run=lambda build, _: Command((str(build / "program"),), _compile().toolchain),
)
