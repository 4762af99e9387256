"""Recording a run: its lock, its row in `runs` and its rows in `datasets`."""

import contextlib
import platform
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import cache
from importlib import metadata
from typing import Any

import pyarrow as pa

from bp_dask import __version__
from bp_dask.errors import RunError
from bp_dask.store import schemas
from bp_dask.store.index import save_index
from bp_dask.store.lock import Lock
from bp_dask.store.migration import open_for_writing
from bp_dask.store.records import DatasetEntry, to_json
from bp_dask.store.retention import sweep
from bp_dask.store.store import SCRATCH, Store, table_of
from bp_dask.urls import redact

_RUN_FORMAT = "%Y%m%dT%H%M%S.%fZ"
_SAVE_SECONDS = 2.0
_PACKAGES = ("numpy", "numba", "scikit-learn", "pandas", "pyarrow", "dask", "distributed")


class RunWriter:
    """Collects a run's datasets and saves them as they come. Get one from `start_run`."""

    def __init__(
        self, store: Store, lock: Lock, settings: Mapping[str, Any], sources: Sequence[str]
    ) -> None:
        self.store = store
        self._lock = lock
        started = datetime.now(UTC)
        self.run = _next_run(store, started)
        self._record = {
            "run": self.run,
            "started": started,
            "sources": [redact(source) for source in sources],
            "method": settings.get("method"),
            "seed": settings.get("seed"),
            "settings": to_json(_redacted(settings)),
            "versions": _versions(settings.get("method")),
        }
        self._settings = settings
        self._encoded: tuple[dict[str, Any], str] = {}, to_json({})
        self._began = time.monotonic()
        self._next_save = self._began + _SAVE_SECONDS
        self._saved = schemas.DATASETS.empty_table()
        self._pending: list[dict[str, Any]] = []
        self._totals = Counter(datasets=0, failed=0, reused=0, rows=0, outliers=0)

    @property
    def record_url(self) -> str:
        """A file that tells the real store from a folder of the same name on another host."""
        return f"{self.store.url.rstrip('/')}/runs/{self.run}.parquet"

    def add(self, entry: DatasetEntry) -> None:
        """Record one dataset. Call it once for each, in any order."""
        settings = entry.settings or self._settings
        # Most datasets share their settings, and encoding them is the dearest step here.
        if settings != self._encoded[0]:
            self._encoded = dict(settings), to_json(_redacted(settings))
        self._pending.append(
            {
                **vars(entry),
                **(entry.info.as_row() if entry.info else {}),
                "run": self.run,
                "status": "ok" if entry.info else "failed",
                "method": settings.get("method"),
                "settings": self._encoded[1],
                "source": entry.source and redact(entry.source),
                "error": entry.error and redact(entry.error),
            }
        )
        self._totals.update(datasets=1, failed=int(not entry.info), reused=int(entry.reused))
        if entry.info:
            self._totals.update(rows=entry.info.rows, outliers=entry.info.outliers)
            # This total stays null unless some result has severities.
            if entry.info.strong_outliers is not None:
                self._totals.update(strong_outliers=entry.info.strong_outliers)
        if time.monotonic() >= self._next_save:
            self.save("running")

    def datasets(self, columns: Sequence[str]) -> list[dict[str, Any]]:
        """Some columns of the datasets that have been added, while the store is still ours."""
        self._lock.check()
        return self._gathered().select(columns).to_pylist()

    def note(self, **figures: int) -> None:
        """Add figures to the run's own row."""
        self._record |= figures

    def _gathered(self) -> pa.Table:
        if self._pending:
            table = pa.concat_tables([self._saved, table_of(self._pending, schemas.DATASETS)])
            self._saved, self._pending = table.sort_by("dataset"), []
        return self._saved

    def save(self, status: str, error: str | None = None) -> None:
        """Replace the run's two files with all that is known so far."""
        began = time.monotonic()
        if status in ("running", "complete"):
            self._lock.check()
        self.store.write_table(f"datasets/{self.run}", self._gathered())
        record = {**self._record, **self._totals, "status": status, "error": error}
        if status != "running":
            record |= {"finished": datetime.now(UTC), "seconds": time.monotonic() - self._began}
        self.store.write_table(f"runs/{self.run}", table_of([record], schemas.RUNS))
        # Saving takes longer as the run grows; spacing it out keeps the total time linear.
        now = time.monotonic()
        self._next_save = now + max(_SAVE_SECONDS, 30 * (now - began))


@contextlib.contextmanager
def start_run(
    store: Store, settings: Mapping[str, Any], sources: Sequence[str] = ()
) -> Iterator[RunWriter]:
    """Lock the store and record a run, which ends as complete, failed or interrupted."""
    with open_for_writing(store) as lock:
        _close_dead_run(store)
        store.remove_tree(SCRATCH)
        writer = RunWriter(store, lock, settings, sources)
        writer.save("running")
        try:
            yield writer
            writer.save("complete")
        except BaseException as error:
            # The disk may be what failed; the first error is the one to report.
            with contextlib.suppress(RunError):
                if isinstance(error, Exception):
                    writer.save("failed", redact(str(error) or repr(error)))
                else:
                    writer.save("interrupted")
            raise
        # Tidying is never worth failing a finished run for.
        with contextlib.suppress(RunError):
            sweep(store)
            save_index(store)


def _redacted(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {redact(str(key)): _redacted(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_redacted(item) for item in value]
    return value if isinstance(value, int | float | None) else redact(str(value))


def _close_dead_run(store: Store) -> None:
    """We hold the lock, so a run that says it is running was killed."""
    for run in store.stems("runs")[-1:]:
        table = store.read_table(f"runs/{run}")
        if table is not None and (record := table.to_pylist()[0])["status"] == "running":
            record["status"] = "interrupted"
            store.write_table(f"runs/{run}", table_of([record], schemas.RUNS))


def _next_run(store: Store, now: datetime) -> str:
    """The time, moved on if need be so that names sort in order even when a clock is behind."""
    for latest in store.stems("runs")[-1:]:
        with contextlib.suppress(ValueError):
            before = datetime.strptime(latest, _RUN_FORMAT).replace(tzinfo=UTC)
            now = max(now, before + timedelta(microseconds=1))
    return now.strftime(_RUN_FORMAT)


@cache
def _versions(method: str | None) -> str:
    """The versions of the software that decides a result, as JSON."""
    from bp_dask.estimators.settings import ALGORITHM_VERSIONS

    found = {"bp-dask": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    algorithm = ALGORITHM_VERSIONS.get(method or "")
    return to_json({**found, "algorithm": algorithm, "algorithms": ALGORITHM_VERSIONS})
