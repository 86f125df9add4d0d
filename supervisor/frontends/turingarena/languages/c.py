"""Submissions in C and C++. They share a skeleton, which C++ compiles so that names are mangled."""

from .language import Command, Language, find_program, installed_command


def _language(name: str, compiler: str, *extensions: str) -> Language:
    source, skeleton, link = (stem + extensions[0] for stem in ("solution", "skeleton", "link"))

    def compile() -> Command:
        # No -std, which would hide `strdup` and `M_PI`. A student's own `main` is never called.
        options = ("-O2", "-Dmain=jobsup_unused_main", "-pipe", "-o", "program")
        program = find_program(compiler, name)
        return installed_command(program, *options, source, skeleton, link, "-lm")

    return Language(
        name=name,
        extensions=extensions,
        source_name=source,
        skeleton={skeleton: "skeleton.c.j2", link: "link.c.j2"},
        compile=compile,
        products=("program",),
        run=lambda build, _: Command((str(build / "program"),), compile().toolchain),
    )


C = _language("C", "gcc", ".c")
CPP = _language("C++", "g++", ".cpp", ".cc", ".cxx", ".c++", ".C")
