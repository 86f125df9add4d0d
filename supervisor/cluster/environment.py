"""A worker's environment as its owner gave it, without what Dask and Python have added."""

import os
from functools import cache

import dask.config
import psutil

_NANNYS_OWN = {"PYTHONHASHSEED": "6640"}
_BOOKKEEPING = ("DASK_INTERNAL_INHERIT_CONFIG", "DASK_PARENT", "__DASK_PARENT_PID")
# Under the C locale, Python exports LC_CTYPE as one of these.
_COERCED = ("C.UTF-8", "C.utf8", "UTF-8")


@cache
def _given(under_nanny: bool) -> dict[str, str]:
    """What the worker's command was started with."""
    try:
        return psutil.Process(os.getppid() if under_nanny else None).environ()
    except psutil.Error:
        return {}


def job_environment(*, under_nanny: bool) -> dict[str, str]:
    env = {name: value for name, value in os.environ.items() if name not in _BOOKKEEPING}
    added = ["LC_CTYPE"] if env.get("LC_CTYPE") in _COERCED else []
    if under_nanny:
        defaults = dask.config.get("distributed.nanny.pre-spawn-environ") | _NANNYS_OWN
        added += [name for name, value in defaults.items() if env.get(name) == str(value)]
    for name in added:
        del env[name]
        if name in _given(under_nanny):
            env[name] = _given(under_nanny)[name]
    return env
