"""`jobsup cassini`, and the `cassini` script, which starts without Typer or Trio."""

import sys

from ..errors import InputError, JobsupError
from .exits import exit_after
from .stdout import standard_output

# cassini has a grammar and exit statuses of its own, so Typer must let everything through.
SETTINGS = {
    "add_help_option": False,
    "context_settings": {"allow_extra_args": True, "ignore_unknown_options": True},
}


def _run(arguments: list[str]) -> None:
    if sys.platform != "win32":
        from ..frontends.saturnd.cassini import CassiniError, cassini

        try:
            with standard_output() as out:
                out.write(cassini(arguments))
        except JobsupError as error:
            raise CassiniError(str(error)) from None
    else:
        raise InputError("cassini needs FIFOs, which Windows does not have")


def command() -> None:
    """Create, list and remove the tasks of a saturnd daemon."""
    # From sys.argv, because Typer drops a `--`.
    _run(sys.argv[sys.argv.index("cassini", 1) + 1 :])


def main() -> None:
    exit_after("cassini", lambda: _run(sys.argv[1:]))
