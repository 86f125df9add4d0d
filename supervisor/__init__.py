"""A job supervisor: no process outlives its job, and every job gets one true verdict.

The names in `__all__` are the library. They load on first use, because the compiler wrapper
and the Why3 server cannot afford to import Trio with this package.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .core.handle import JobHandle
    from .core.supervisor import Supervisor, open_supervisor
    from .job import Job, Limits, Result, Verdict

__version__ = "0.2.0"
__all__ = ["Job", "JobHandle", "Limits", "Result", "Supervisor", "Verdict", "open_supervisor"]

_HOMES = {
    "Job": "job",
    "JobHandle": "core.handle",
    "Limits": "job",
    "Result": "job",
    "Supervisor": "core.supervisor",
    "Verdict": "job",
    "open_supervisor": "core.supervisor",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from importlib import import_module

        value = globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
        return value
