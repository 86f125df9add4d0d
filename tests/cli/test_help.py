"""`--help` of every command, apart from cassini, which writes its own."""

import re

import pytest
from typer.testing import CliRunner

from jobsup.cli.app import COMMANDS, Group, app


def paths(commands):
    for name, target in commands.items():
        yield name
        if isinstance(target, Group):
            yield from (f"{name} {rest}" for rest in paths(target.commands))


def help_of(path):
    shown = CliRunner().invoke(app, [*path.split(), "--help"], terminal_width=80)
    assert shown.exit_code == 0, shown.output
    return shown.output


@pytest.mark.parametrize("path", ["", *(each for each in paths(COMMANDS) if each != "cassini")])
def test_no_summary_is_cut_and_no_notation_leaks(path):
    assert not re.search(r"[a-z,]\.\.\.$|x[<>]=|<=x", help_of(path), re.MULTILINE)


def test_every_command_and_every_option_of_run_has_a_heading():
    assert "\nCommands:" not in help_of("") and "\nRun jobs:\n  run " in help_of("")
    assert "\nOptions:" not in help_of("run") and "\nLimits:\n  --cpu " in help_of("run")
