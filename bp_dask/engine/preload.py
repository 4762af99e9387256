"""Importing this module loads all that a worker needs. Only the fork server does so."""

import atexit
import gc
import os
from contextlib import suppress


def _leave_compiling_to_the_workers() -> None:
    # They can tell the user why it takes so long.
    raise InterruptedError


gc.disable()
# Whatever fails here fails again on a worker, which reports it.
with suppress(Exception):
    import pandas  # noqa: F401

    from bp_dask.engine import whole  # noqa: F401
    from bp_dask.engine.tasks import dispatch  # noqa: F401
    from bp_dask.estimators.detector import warm_up
    from bp_dask.pipeline import scan  # noqa: F401
    from bp_dask.sources import parsing  # noqa: F401

    warm_up(_leave_compiling_to_the_workers)
# A collection would write to every object's page, which the forks would then no longer share.
gc.freeze()
gc.enable()
# Whoever reads the command's output waits for this process too, and it has nothing to save.
atexit.register(os._exit, 0)
