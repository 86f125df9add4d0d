"""Submissions in C++. The skeleton is that of C, compiled as C++ so that its names are mangled."""

from .language import Command, Language, find_program, installed_command


def _compile() -> Command:
    return installed_command(
        find_program("g++", "C++"),
        *("-O2", "-std=c++17", "-pipe", "-o", "program"),
        *("solution.cpp", "skeleton.cpp", "link.cpp"),
    )


CPP = Language(
    name="C++",
    extensions=(".cpp", ".cc", ".cxx"),
    source_name="solution.cpp",
    skeleton={"skeleton.cpp": "skeleton.c.j2", "link.cpp": "link.c.j2"},
    compile=_compile,
    products=("program",),
    run=lambda build, _: Command((str(build / "program"),), _compile().toolchain),
)
