"""Importing this module loads all that a worker needs. Only the fork server does so."""

import atexit
import gc
import os
from contextlib import suppress
from importlib import import_module

_MODULES = (
    "distributed",
    "pandas",
    "bp_dask.engine.remote",
    "bp_dask.engine.work",
    "bp_dask.store.build",
    "bp_dask.tables.table",
)


def _leave_compiling_to_the_workers() -> None:
    # They can tell the user why it takes so long.
    raise InterruptedError


gc.disable()
# Whatever fails here fails again on a worker, which reports it.
with suppress(Exception):
    for _name in _MODULES:
        import_module(_name)
    import_module("bp_dask.estimators.detector").warm_up(_leave_compiling_to_the_workers)
# A collection would write to every object's page, which the forks would then no longer share.
gc.freeze()
gc.enable()
# Whoever reads the command's output waits for this process too, and it has nothing to save.
atexit.register(os._exit, 0)
