"""The tree of commands. Only the one that is called gets imported.

A command is `MODULE:FUNCTION`, by default `command`. The module may also set `SETTINGS`, the
keyword arguments for `Typer.command`. For `run`, `bench` and under `serve`, it returns a Service.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from .. import __version__
from .habits import suggest_our_option
from .options import build_command
from .serve import SERVERS, module_of


@dataclass(frozen=True)
class Group:
    help: str
    commands: "Mapping[str, str | Group]"


COMMANDS: dict[str, str | Group] = {
    "run": "run",
    "timeout": "timeout",
    "bench": "bench",
    "benchexec": "benchexec",
    "compare": "compare",
    "results": "results",
    "logs": "logs",
    "report": "report",
    "serve": Group(
        "Serve a protocol, in the foreground.",
        {name: module_of(name) for name in (*SERVERS, "all")},
    ),
    "submit": "submit",
    "list": "queued:list_jobs",
    "wait": "wait",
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
    "judge": "judge",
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
    "why3": Group("Set Why3 up to use jobsup.", {"libdir": "why3_libdir", "cache": "why3_cache"}),
    "dms": Group("Look at a DMS compile farm.", {"status": "dms_status"}),
    "xsnap": Group(
        "Run JavaScript on the XS engine.",
        {"install": "xsnap:install_engine", "eval": "xsnap:evaluate_script"},
    ),
}


def _load(name: str, target: str | Group) -> Any:
    if isinstance(target, Group):
        return _lazy_group(target.commands)(
            name=name, help=target.help, no_args_is_help=True, rich_markup_mode=None
        )
    target, _, attribute = target.partition(":")
    module = import_module(target if "." in target else f".{target}", __package__)
    function = getattr(module, attribute or "command")
    if target in ("run", "bench") or ".serve." in target:
        from .serving import as_server

        function = as_server(function, has_pools=name in ("run", "bench", "queue", "all"))
    return build_command(name, function, getattr(module, "SETTINGS", {}))


def _lazy_group(targets: Mapping[str, str | Group]) -> type[TyperGroup]:
    class LazyGroup(TyperGroup):
        def list_commands(self, ctx: Any) -> list[str]:
            return list(targets)

        def get_command(self, ctx: Any, cmd_name: str) -> Any:
            return _load(cmd_name, targets[cmd_name]) if cmd_name in targets else None

        def format_commands(self, ctx: Any, formatter: Any) -> None:
            from .help import write_commands

            commands = {name: _load(name, target) for name, target in targets.items()}
            write_commands(commands, formatter, grouped=targets is COMMANDS)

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

    return LazyGroup


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jobsup {__version__}")
        raise typer.Exit


app = typer.Typer(
    cls=_lazy_group(COMMANDS),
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
