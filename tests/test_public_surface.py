"""What programs and scripts rely on, pinned in public_surface.txt.

Adding to it is fine: run this file to add to the list. Removing or changing a line is a break.
"""

import dataclasses
import enum
import importlib
import inspect
import re
from pathlib import Path

import typer

from jobsup.cli.app import app
from jobsup.store.record import Record

PINNED = Path(__file__).with_name("public_surface.txt")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([each.replace(annotation=each.empty) for each in parameters])


def describe_class(name, cls):
    if issubclass(cls, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in cls)
        return
    if issubclass(cls, Exception):
        yield f"{name} extends {cls.__base__.__name__}"
        return
    if dataclasses.is_dataclass(cls):
        yield f"{name}{signature(cls)}"
    for member in [each for each in vars(cls) if each[0] != "_" or each == "__await__"]:
        value = getattr(cls, member)
        yield f"{name}.{member}{signature(value) if inspect.isfunction(value) else ''}"


def library():
    for module in map(importlib.import_module, ("jobsup", "jobsup.queue", "jobsup.xsnap")):
        for name in module.__all__:
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(value):
                yield from describe_class(full, value)
            else:
                yield f"{full}{signature(value)}"


def commands(path, command):
    yield path
    for parameter in command.params:
        if parameter.param_type_name == "option":
            yield from (f"{path} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))
    if hasattr(command, "list_commands"):
        for name in command.list_commands(None):
            yield from commands(f"{path} {name}", command.get_command(None, name))


def surface():
    fields = [f"jobsup run --json: {name}" for name in Record("", (), None).columns()]
    return sorted([*library(), *commands("jobsup", typer.main.get_command(app)), *fields])


def narrowed(line):
    """The line, and what it was before its last optional parameters were added."""
    while True:
        yield line
        head, cut = re.subn(r"(, \*)?(, |(?<=\())\w+=([^(),]|\([^()]*\))*\)$", ")", line)
        if not cut:
            return
        line = head


def test_every_pinned_line_still_holds():
    holding = {earlier for line in surface() for earlier in narrowed(line)}
    assert not set(PINNED.read_text().splitlines()) - holding


def test_the_whole_surface_is_pinned():
    assert not set(surface()) - set(PINNED.read_text().splitlines())


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted({*surface(), *PINNED.read_text().splitlines()})) + "\n")
