"""The tree of commands. Only the one that is called gets imported.

A command is `MODULE:FUNCTION`, by default `command`. For that one, the module may also set
`SETTINGS`, the keyword arguments for `Typer.command`. A function returns nothing, or else a Service
to run, as those of `run`, `bench` and the servers do.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from .. import __version__
from .habits import suggest_our_option
from .options import build_command


@dataclass(frozen=True)
class Group:
    help: str
    commands: "Mapping[str, str | Group]"


SERVERS = {
    "why3": "why3:serve_provers",
    "saturnd": "saturnd",
    "turingarena": "turingarena:serve_evaluators",
    "dms": "dms:serve_compiler",
    "dms-scheduler": "dms:serve_scheduler",
    "xsnap": "xsnap",
    "queue": "serve_queue",
}
COMMANDS: dict[str, str | Group] = {
    "run": "run",
    "timeout": "timeout",
    "bench": "bench",
    "benchexec": "benchexec",
    "compare": "compare",
    "results": "results",
    "logs": "logs",
    "report": "report",
    "serve": Group("Serve a protocol, in the foreground.", SERVERS | {"all": "serve_all"}),
    "submit": "submit",
    "list": "queued:list_jobs",
    "wait": "queued:wait",
    "restart": "queued:restart",
    "clean": "queued:clean",
    "status": "controlling:status",
    "top": "top",
    "parallel": "controlling:parallel",
    "pause": "controlling:pause",
    "resume": "controlling:resume",
    "cancel": "controlling:cancel",
    "stop": "controlling:stop",
    "doctor": "doctor",
    "judge": "turingarena:judge",
    "cron": Group(
        "Check a crontab, and look at saturnd's tasks.",
        {
            "check": "cron:check",
            "list": "cron:list_tasks",
            "runs": "cron:runs",
            "logs": "cron:logs",
            "run": "cron:run",
        },
    ),
    "cassini": "cassini",
    "why3": Group("Set Why3 up to use jobsup.", {"libdir": "why3:libdir", "cache": "why3_cache"}),
    "dms": Group("Look at a DMS compile farm.", {"status": "dms_status"}),
    "xsnap": Group(
        "Run JavaScript on the XS engine.",
        {"install": "xsnap:install_engine", "eval": "xsnap:evaluate_script"},
    ),
}


def import_command(target: str) -> tuple[Callable[..., Any], Mapping[str, Any]]:
    """Its function and its settings."""
    name, _, function = target.partition(":")
    module = import_module(f".{name}", __package__)
    if function:
        return getattr(module, function), {}
    return module.command, getattr(module, "SETTINGS", {})


def _load(name: str, target: str | Group) -> Any:
    if isinstance(target, Group):
        group = _LazyGroup(name=name, help=target.help, no_args_is_help=True, rich_markup_mode=None)
        group.targets = target.commands
        return group
    function, settings = import_command(target)
    if function.__annotations__.get("return") is not None:
        from .serving import as_server

        function = as_server(function, has_pools=name in ("run", "bench", "queue", "all"))
    return build_command(name, function, settings)


class _LazyGroup(TyperGroup):
    targets: Mapping[str, str | Group] = COMMANDS

    def list_commands(self, ctx: Any) -> list[str]:
        return list(self.targets)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        return _load(cmd_name, self.targets[cmd_name]) if cmd_name in self.targets else None

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        from .help import write_commands

        commands = {name: _load(name, target) for name, target in self.targets.items()}
        write_commands(commands, formatter, grouped=self.targets is COMMANDS)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            # Without its errno, which Typer would turn into status 1.
            raise BrokenPipeError from None
        except Exception as error:
            # The class of this error has no public name that all versions of Typer share.
            if hasattr(error, "option_name"):
                suggest_our_option(error)
            raise


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jobsup {__version__}")
        raise typer.Exit


app = typer.Typer(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Run jobs under limits. No process outlives its job, and every job gets one true verdict."""


def run_app() -> None:
    # Windows shells leave wildcards to the program, but a job's arguments are not ours to expand.
    app(prog_name="jobsup", windows_expand_args=False)
