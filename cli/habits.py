"""Options that people bring from other tools, and what to write here instead."""

_INSTEAD = {
    "--wall": ("--timeout", "--time-limit", "--timelimit", "--walltime", "--time"),
    "--cpu": ("--cpu-time", "--cputime"),
    "--memory": ("--mem", "--memlimit", "--memory-limit"),
    "--out": ("--joblog", "--results", "--output", "-o"),
    "--retry-failed": ("--resume-failed",),
    "--replace": ("-i",),
    "--jobs": ("-P", "--max-procs", "--parallel"),
    "--file": ("--colsep", "--csv"),
    "--line-buffer": ("--ungroup", "-u", "--lb"),
    "--grace": ("--kill-after", "--termseq"),
    "--stop-signal": ("--signal",),
    "--cluster": ("--sshlogin", "-S"),
}


def our_option_for(theirs: str) -> str | None:
    return next((ours for ours, others in _INSTEAD.items() if theirs in others), None)
