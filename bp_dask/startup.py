"""What shortens the start of a process that is ours alone. A caller's process is left as it is."""

import atexit
import gc
import sys
from typing import Any

_pandas_is_hidden = False


def collect_seldom() -> None:
    """Spare the garbage collector its walks through the libraries, as they load and at the end."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def hide_pandas() -> None:
    """Keep Arrow from importing pandas merely to ask whether a list is a Series.

    That takes longer than a small scan. Arrow still imports it for whatever does need it.
    """
    global _pandas_is_hidden
    import pyarrow as pa

    sys.meta_path.insert(0, refusal := _NoPandas())
    try:
        pa.array([])
    finally:
        sys.meta_path.remove(refusal)
    _pandas_is_hidden = True


def allow_nanoseconds(types: Any) -> None:
    """Give Arrow pandas back if there are times in nanoseconds, which Python's own cannot hold."""
    global _pandas_is_hidden
    if _pandas_is_hidden and any("[ns" in str(kind) for kind in set(types)):
        import pyarrow as pa

        pa.nulls(0).to_pandas()
        _pandas_is_hidden = False


class _NoPandas:
    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ImportError(name)
