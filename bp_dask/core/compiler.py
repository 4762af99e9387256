"""How the core is compiled: once per machine, without the GIL, and with or without a cache."""

import hashlib
import logging
import pickle
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import filelock
import numba
from numba.core import caching, serialize, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from bp_dask.wording import COMPILING

# The argument types of entries. A writable array is also accepted where a read-only one is named.
MATRIX = types.Array(types.float64, 2, "C", readonly=True)
FLOATS = types.Array(types.float64, 1, "C", readonly=True)
INTEGERS = types.Array(types.int64, 1, "C", readonly=True)
STOP = types.Array(types.uint8, 1, "C", readonly=True)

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
    with _loading, _jit_enabled():
        missing = [each for each in _entries if not each.load(compile=False)]
        if missing:
            (on_compile or _announce)()
            with _machine_lock(missing[0].cache_folder):
                for each in _entries:  # `on_compile` may have imported more.
                    each.load(compile=True)


class Entry:
    """A compiled function that loads on its first call."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        # numba's cache misses edits to callees in other files, so its name covers all of them.
        function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
        self._dispatcher = _compile(function, no_cfunc_wrapper=True)
        with suppress(RuntimeError):  # No folder is writable: each process compiles for itself.
            self._dispatcher.enable_caching()
            self._dispatcher._cache._cache_file.__class__ = _CheckedFiles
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
        if not self._loaded and (self._load_cached() or (compile and self._compile())):
            self._dispatcher.disable_compile()
            self._loaded = True
        return self._loaded

    def _load_cached(self) -> bool:
        # numba's own way first imports all that compiling needs, which takes a third of a second.
        dispatcher = self._dispatcher
        with suppress(Exception), global_compiler_lock:
            rtsys.initialize(dispatcher.targetctx)
            if found := dispatcher._cache._load_overload(self._arguments, dispatcher.targetctx):
                dispatcher.add_overload(found)
                return True
        return False

    def _compile(self) -> bool:
        try:
            self._dispatcher.compile(self._arguments)
        except OSError:
            # A full disk fails the write to the cache after the function is ready.
            if not self._dispatcher.signatures:
                raise
        return True


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # Sums may be reordered and fused, but infinities must keep their meaning.
    usual: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
    with _loading, _jit_enabled():
        return numba.njit(function, nogil=True, **usual, **options)


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging other code. Ours uses vectors, which Python lacks."""
    config: Any = numba.config
    disabled, config.DISABLE_JIT = config.DISABLE_JIT, False
    try:
        yield
    finally:
        config.DISABLE_JIT = disabled


class _CheckedFiles(caching.IndexDataCacheFile):
    """A cache in which a damaged file counts as a missing one.

    numba does not flush what it writes, so a power cut can leave a file empty, cut or with a hole.
    It would raise for the first two at every start, and run the third as machine code.
    """

    def save(self, key: Any, data: Any) -> None:
        packed = serialize.dumps(data)
        super().save(key, (zlib.crc32(packed), packed))

    def load(self, key: Any) -> Any:
        with suppress(Exception):
            checksum, packed = super().load(key)
            if zlib.crc32(packed) == checksum:
                return pickle.loads(packed)
        return None

    def _load_index(self) -> Any:
        with suppress(Exception):
            return super()._load_index()
        return {}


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
    logging.getLogger("bp_dask").warning(COMPILING)


@cache
def _digest(folder: Path) -> str:
    """Of all the code that an entry in a folder can call: its neighbours, and the core's."""
    sources = sorted({*Path(__file__).parent.glob("*.py"), *folder.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]
