"""Options that people bring from other tools, and what to write here instead."""

from typing import Any

_INSTEAD = {
    "--wall": ("--timeout", "--time-limit", "--timelimit", "--walltime", "--time"),
    "--cpu": ("--cpu-time", "--cputime"),
    "--memory": ("--mem", "--memlimit", "--memory-limit"),
    "--out": ("--joblog", "--results", "--output", "-o"),
    "--retry-failed": ("--resume-failed",),
    "--replace": ("-i",),
    "--jobs": ("-P", "--max-procs", "--parallel"),
    "--file": ("--csv",),
    "--line-buffer": ("--ungroup", "-u", "--lb"),
    "--grace": ("--kill-after", "--termseq"),
    "--stop-signal": ("--signal",),
    "--cluster": ("--sshlogin", "-S"),
}


def suggest_our_option(error: Any) -> None:
    """Amend Typer's error for an unknown option, if the command has that option by another name."""
    known = error.ctx.command.params if error.ctx else ()
    for ours, others in _INSTEAD.items():
        if error.option_name in others and any(ours in parameter.opts for parameter in known):
            error.possibilities = [ours]
    if error.ctx and error.ctx.command.name == "run":
        from .parallel.options import is_theirs

        if is_theirs(error.option_name):
            error.message += "; jobsup-parallel takes GNU parallel's options"
