"""Tables to scan, and results made without a detector, for the tests of the store."""

import contextlib
import resource
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from click.testing import CliRunner

import bp_dask
from bp_dask.cli.main import main
from bp_dask.store import schemas
from bp_dask.store.records import DatasetEntry, Result, ResultInfo, Rows, digest
from bp_dask.store.runs import start_run


def orders(rows=200, seed=0, planted=(7,), prefix="A"):
    """Plain orders. The `planted` rows have a price far above the others."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "order": [f"{prefix}{row:04d}" for row in range(rows)],
            "price": rng.uniform(40, 60, rows).round(2),
            "weight": rng.uniform(2, 4, rows).round(3),
            "days": rng.uniform(1, 9, rows).round(1),
        }
    )
    for row in planted:
        frame.loc[row, "price"] = 900.5 + 40 * row + seed
    return frame


def scan(sources, out, **options):
    return bp_dask.scan(sources, out, workers=0, **options)


def save(folder, **frames):
    """Write each frame as NAME.csv, and return the folder."""
    folder.mkdir(exist_ok=True)
    for name, frame in frames.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    return folder


def cli(*arguments, code=0):
    result = CliRunner().invoke(main, [str(each) for each in arguments], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def made_up(name, rows=5):
    """A result with no flagged row, whose scores follow from its name."""
    key = digest(name)
    scores = np.random.default_rng(int(key[:8], 16)).random(rows)
    columns = {"row": np.arange(rows), "score": scores, "outlier": np.zeros(rows, bool)}
    table = pa.table({**columns, "id": pa.nulls(rows), "label": pa.nulls(rows)})
    every, flagged = (pa.schema(list(each)[2:]) for each in (schemas.SCORES, schemas.OUTLIERS))
    stored = Rows(table.select(every.names).cast(every), flagged.empty_table())
    return Result(ResultInfo(key, rows, 2, 0), stored)


def record(store, *names, rows=5):
    """Add a complete run with one made-up result for each name, each in a batch of its own."""
    with start_run(store, {"method": "bp"}) as run:
        for name in names:
            [info] = store.write([made_up(name, rows)])
            run.add(DatasetEntry(name, info))
    return run.run


def snapshot(folder):
    """Every file below a folder, with its bytes."""
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@contextlib.contextmanager
def room_for(size):
    """The kernel refuses to grow any file beyond `size` bytes, as it does on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
