"""A job supervisor: no process outlives its job, and every job gets one true verdict.

The names in `__all__` are the library. They load on first use, because the compiler wrapper
and the Why3 server cannot afford to import Trio with this package.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .core.calls import JobError
    from .core.executor import Executor
    from .core.supervisor import JobHandle, Supervisor, open_supervisor, run
    from .job import Job, Limits, Result, Sandbox, Verdict

__version__ = "0.3.0"
__all__ = [
    "Executor",
    "Job",
    "JobError",
    "JobHandle",
    "Limits",
    "Result",
    "Sandbox",
    "Supervisor",
    "Verdict",
    "open_supervisor",
    "run",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from importlib import import_module

        homes = dict.fromkeys(("Job", "Limits", "Result", "Sandbox", "Verdict"), ".job")
        homes |= {"Executor": ".core.executor", "JobError": ".core.calls"}
        home = homes.get(name, ".core.supervisor")
        value = globals()[name] = getattr(import_module(home, __name__), name)
        return value
