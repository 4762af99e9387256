"""Removing old runs, and whatever an interrupted write left behind."""

import os
import re
from datetime import UTC, datetime, timedelta

from bp_dask.errors import UsageError
from bp_dask.store import schemas
from bp_dask.store.files import TEMPORARY_SUFFIX
from bp_dask.store.index import save_index
from bp_dask.store.migration import open_for_writing
from bp_dask.store.records import model_key
from bp_dask.store.store import ROW_TABLES, Store

# The names that we give. A file that somebody else has put here is left alone.
_BATCH = re.compile("[0-9a-f]{32}")
_PART = re.compile(r"([0-9a-f]{32})-\d+\.parquet")
_RUN = re.compile(r"(\d{8}T\d{6}\.\d{6}Z)\.parquet")


def prune(
    out: str | os.PathLike[str], keep_runs: int | None = None, keep_days: float | None = None
) -> list[str]:
    """Remove the runs that neither rule keeps and the results only they use; return their names.

    `keep_runs` counts complete runs, so a string of failures cannot push out the last good one.
    That run, and any after it, always stay.
    """
    if (keep_runs is not None and keep_runs < 1) or (keep_days is not None and keep_days < 0):
        raise UsageError("keep_runs must be at least 1, and keep_days at least 0.")
    store = Store(out)
    if (keep_runs is None and keep_days is None) or not store.exists():
        return []
    with open_for_writing(store) as lock:
        runs = store.read_runs().to_pylist()
        complete = [run["run"] for run in runs if run["status"] == "complete"]
        oldest = min(complete[-(keep_runs or 1) :], default="")
        now = datetime.now(UTC)
        old = [
            run["run"]
            for run in runs
            if run["run"] < oldest
            and (keep_days is None or now - run["started"] > timedelta(days=keep_days))
        ]
        kept = [run for run in runs if run["run"] not in old]
        # Read first: if a kept run cannot be read, nothing is removed.
        batches, models = _in_use(store, [run["run"] for run in kept])
        lock.check()
        for run in old:
            store.remove(f"runs/{run}.parquet")
        # An unfinished run may have results that it never recorded and that the next will reuse.
        if kept and kept[-1]["status"] == "complete":
            unused = set(filter(_BATCH.fullmatch, store.stems("results"))) - batches
            list(store.map(store.remove, [f"results/{batch}.parquet" for batch in unused]))
            for name in store.names("models"):
                if (key := re.fullmatch(r"([0-9a-f]{32})\.npz", name)) and key[1] not in models:
                    store.remove(f"models/{name}")
        sweep(store)
        save_index(store)
    return old


def sweep(store: Store) -> None:
    """Remove the files that no record of completion claims. The caller holds the lock."""
    batches, runs = set(store.stems("results")), set(store.stems("runs"))
    owners = dict.fromkeys(("datasets", "incidents"), (_RUN, runs))
    owners |= dict.fromkeys(ROW_TABLES, (_PART, batches))
    # The top folder is passed over: a report or an export, which need no lock, may be on its way.
    for table in ("models", *schemas.TABLES):
        names = store.names(table)
        unclaimed = [name for name in names if name.endswith(TEMPORARY_SUFFIX)]
        if table in owners:
            pattern, known = owners[table]
            unclaimed += [n for n in names if (m := pattern.fullmatch(n)) and m[1] not in known]
        list(store.map(store.remove, [f"{table}/{name}" for name in unclaimed]))


def _in_use(store: Store, runs: list[str]) -> tuple[set[str], set[str | None]]:
    batches: set[str] = set()
    models: set[str | None] = set()
    for run in runs:
        table = store.read_table(f"datasets/{run}", ["batch", "settings"])
        if table is None:
            continue
        batches.update(table["batch"].unique().to_pylist())
        models.update(map(model_key, table["settings"].unique().to_pylist()))
    return batches, models
