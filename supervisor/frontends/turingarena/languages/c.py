"""Submissions in C and C++. They share a skeleton, which C++ compiles so that names are mangled."""

from .language import Command, Language, find_program, installed_command


def _language(name: str, compiler: str, standard: str, *extensions: str) -> Language:
    source, skeleton, link = (stem + extensions[0] for stem in ("solution", "skeleton", "link"))

    def compile() -> Command:
        options = ("-O2", f"-std={standard}", "-pipe", "-o", "program")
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


C = _language("C", "gcc", "c11", ".c")
CPP = _language("C++", "g++", "c++17", ".cpp", ".cc", ".cxx")
