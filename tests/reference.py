"""Writing docs/reference.md from the commands' declarations: `python -m tests.reference`."""

import inspect
import re
from collections import Counter

from jobsup.cli.app import COMMANDS, Group, _load
from tests.support import ROOT

PAGE = ROOT / "docs/reference.md"
_OPENING = """\
# Commands and options

This page is generated from the declarations that also give `--help`. An option that many commands
have is described once, [at the end](#shared-options). [Limits](limits.md) says how to write a
`TIME` or a `SIZE`.
"""
# An option that this many commands have, with the same meaning, is shared.
_MANY = 4


def _commands(targets, above):
    for name, target in targets.items():
        if isinstance(target, Group):
            yield from _commands(target.commands, f"{above} {name}")
        else:
            yield f"{above} {name}", _load(name, target)


def _text(help):
    text = " ".join((help or "").split())
    return text.replace("|", "\\|").replace("<", "\\<").replace("*", "\\*")


def _row(parameter):
    """From attributes alone, since versions of Typer word their help differently."""
    choices = getattr(parameter.type, "choices", ())
    choices = ",".join(str(getattr(each, "value", each)) for each in choices)
    if parameter.param_type_name == "argument":
        return f"`{parameter.metavar or parameter.name.upper()}`", _text(parameter.help)
    value = "" if parameter.is_flag else f" {parameter.metavar or choices or 'VALUE'}"
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    default = getattr(parameter.default, "value", parameter.default)
    is_shown = default and isinstance(default, str | int | float) and not parameter.is_flag
    return f"`{names}{value}`".replace("|", "\\|"), _text(
        f"{parameter.help} [default: {default}]" if is_shown else parameter.help
    )


def _table(rows):
    lines = [f"| {name} | {meaning} |\n" for name, meaning in rows]
    return f"\n| | Meaning |\n|---|---|\n{''.join(lines)}" if lines else ""


def reference():
    commands = dict(_commands(COMMANDS, "jobsup"))
    rows = {
        name: [_row(each) for each in command.params if not each.hidden and each.help]
        for name, command in commands.items()
    }
    uses = Counter(row for each in rows.values() for row in each)
    shared = [row for row in uses if uses[row] >= _MANY]
    page = _OPENING
    for name, command in commands.items():
        help = inspect.cleandoc(command.help).replace("\b\n", "")
        page += f"\n## `{name}`\n\n" + (f"```text\n{help}\n```\n" if "\n" in help else f"{help}\n")
        page += _table(row for row in rows[name] if row not in shared)
        if common := [re.findall(r"--[\w-]+", row[0])[-1] for row in rows[name] if row in shared]:
            page += f"\nShared: {', '.join(f'`{each}`' for each in common)}.\n"
    return f"{page}\n## Shared options\n{_table(shared)}"


if __name__ == "__main__":
    PAGE.write_text(reference())
