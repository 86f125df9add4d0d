"""A worker's environment as its owner gave it, without what Dask and Python have added."""

import os

import dask.config

from ..base.environment import restore_variables, undo_locale_coercion

_NANNYS_OWN = {"PYTHONHASHSEED": "6640"}
_BOOKKEEPING = ("DASK_INTERNAL_INHERIT_CONFIG", "DASK_PARENT", "__DASK_PARENT_PID")


def job_environment(*, under_nanny: bool) -> dict[str, str]:
    env = {name: value for name, value in os.environ.items() if name not in _BOOKKEEPING}
    command = os.getppid() if under_nanny else os.getpid()
    undo_locale_coercion(env, command)
    if under_nanny:
        defaults = dask.config.get("distributed.nanny.pre-spawn-environ") | _NANNYS_OWN
        added = [name for name, value in defaults.items() if env.get(name) == str(value)]
        restore_variables(env, added, command)
    return env
