"""How the core is compiled: once per machine, without the GIL, and with or without a cache."""

import hashlib
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import filelock
import numba
from numba.core import event, types

_COMPILING = "Compiling the core. This happens once per machine and can take half a minute."

# The argument types of entries. A writable array is also accepted where a read-only one is named.
MATRIX = types.Array(types.float64, 2, "C", readonly=True)
FLOATS = types.Array(types.float64, 1, "C", readonly=True)
INTEGERS = types.Array(types.int64, 1, "C", readonly=True)
STOP = types.Array(types.uint8, 1, "C", readonly=True)

# Sums may be reordered and fused, but infinities must keep their meaning.
_compile: Callable[..., Any] = partial(
    numba.njit, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"}
)
_entries: list["Entry"] = []
_loading = threading.RLock()


def internal(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only compiled code calls."""
    return _compile(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `internal`, for the body of an inner loop."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def spliced(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `internal`, for a function with one caller and much code beneath it.

    numba optimises all the code beneath a function again; this is never compiled on its own.
    """
    return _compile(function, inline="always")


def entry(*arguments: Any) -> Callable[[Callable[..., Any]], "Entry"]:
    """Compile a function that Python calls, for exactly these argument types."""
    return lambda function: Entry(function, arguments)


def load_entries(on_compile: Callable[[], None] | None = None) -> None:
    """Load every imported entry. If any has to be compiled, call `on_compile` first."""
    with _loading:
        missing = [each for each in _entries if not each.load(compile=False)]
        if missing:
            (on_compile or _announce)()
            with _machine_lock(missing[0].cache_folder):
                for each in missing:
                    each.load(compile=True)


class Entry:
    """A compiled function that loads on its first call."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        # numba's cache misses edits to callees in other files, so its name covers all of them.
        function.__qualname__ += f"_{_SOURCE_DIGEST}"
        self._dispatcher = _compile(function, no_cfunc_wrapper=True)
        with suppress(RuntimeError):  # No folder is writable: each process compiles for itself.
            self._dispatcher.enable_caching()
        self._arguments = arguments
        self._loaded = False
        _entries.append(self)

    def __call__(self, *arguments: Any) -> Any:
        if not self._loaded:
            load_entries()
        return self._dispatcher(*arguments)

    @property
    def cache_folder(self) -> str | None:
        return self._dispatcher.stats.cache_path

    def load(self, compile: bool) -> bool:
        """Return whether the function is ready, after trying the cache and perhaps compiling."""
        if not self._loaded:
            try:
                with ExitStack() as stack:
                    if not compile:
                        refusal = _Refusal(self._dispatcher)
                        stack.enter_context(event.install_listener("numba:compile", refusal))
                    self._dispatcher.compile(self._arguments)
            except _NotCachedError:
                return False
            except OSError:
                # A full disk fails the write to the cache after the function is ready.
                if not self._dispatcher.signatures:
                    raise
            self._dispatcher.disable_compile()
            self._loaded = True
        return True


class _NotCachedError(Exception):
    pass


class _Refusal(event.Listener):
    """Stops numba where it finds nothing in the cache and would start to compile."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"] is self._dispatcher:
            raise _NotCachedError

    def on_end(self, ended: event.Event) -> None:
        pass


@contextmanager
def _machine_lock(folder: str | None) -> Iterator[None]:
    """Let one process compile while the others wait to read its cache."""
    with ExitStack() as stack:
        if folder:
            # Without the lock the work is merely done twice.
            with suppress(OSError, NotImplementedError):
                stack.enter_context(filelock.FileLock(Path(folder, "compile.lock"), timeout=300))
        yield


def _announce() -> None:
    logging.getLogger("bp_dask").warning(_COMPILING)


def _digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


_SOURCE_DIGEST = _digest()
