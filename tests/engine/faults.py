"""Make chosen tables misbehave on a worker. `dask worker --preload` loads this file.

Tests and workers talk through files in the folder that the variable FAULTS names.
"""

import ctypes
import os
import signal
import time
from pathlib import Path


def dask_setup(_worker):
    from bp_dask.sources.files import Files

    folder, read = Path(os.environ["FAULTS"]), Files.read

    def read_with_faults(source, *arguments):
        with (folder / "reads").open("a") as log:
            log.write(f"{source.name} {os.getpid()}\n")
        fault = folder / source.name
        while (kind := _kind(fault)) == "hold":
            time.sleep(0.02)
        if kind == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        elif kind == "freeze":
            # Calls through PyDLL keep the interpreter's lock, so the worker falls silent.
            ctypes.PyDLL(None).sleep(600)
        elif kind == "raise":
            raise RuntimeError("a fault")
        elif kind == "grow":
            with open(source.url, "a") as file:
                file.write("extra,1,2,3,4,0\n")
        return read(source, *arguments)

    Files.read = read_with_faults


def _kind(fault):
    try:
        return fault.read_text()
    except FileNotFoundError:
        return None
