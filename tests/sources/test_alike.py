"""The same table gives the same scores from wherever it lives."""

import sqlite3
from contextlib import closing

import dask.config
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

import bp_dask
from tests.sources.writing import iceberg_files, iceberg_table, position_deletes

ROWS = 1500


class Stream:
    """Offers its rows once, and nothing else."""

    def __init__(self, table):
        self._reader = table.to_reader(100)

    def __arrow_c_stream__(self, requested_schema=None):
        return self._reader.__arrow_c_stream__(requested_schema)


def random_table(seed):
    rng = np.random.default_rng(seed)

    def holed(values):
        return pa.array(values, mask=rng.random(ROWS) < 0.03)

    return pa.table(
        {
            "id": [f"k{number}" for number in range(ROWS)],
            "Net amount": holed(rng.standard_t(3, ROWS) * 10.0 ** rng.integers(-3, 6)),
            "weight": rng.lognormal(size=ROWS),
            "count": holed(rng.poisson(rng.integers(2, 50), ROWS)),
            "kind": holed(
                rng.choice(["red", "grün", "a rather long name"], ROWS, p=[0.8, 0.19, 0.01])
            ),
            "shop": rng.choice(["north", "south"], ROWS, p=[0.9, 0.1]),
            "paid": holed(rng.random(ROWS) < 0.9),
            "day": (19_000 + rng.integers(0, 90, ROWS)).astype("M8[D]"),
        }
    )


def homes(table, folder, postgres):
    """Write the table everywhere, in lakes among rows that have been deleted."""
    extra = table[:50].set_column(0, "id", pa.array(["gone"] * 50))
    pq.write_table(table, folder / "t.parquet")
    write_deltalake(folder / "delta", pa.concat_tables([extra, table]), partition_by="shop")
    DeltaTable(folder / "delta").delete("id = 'gone'")
    groups = {"write.parquet.row-group-limit": "40"}
    iceberg = iceberg_table(folder / "iceberg", pa.concat_tables([extra, table]), **groups)
    position_deletes(iceberg, iceberg_files(iceberg)[0], range(50))
    for number in range(3):
        (folder / "hive").mkdir(exist_ok=True)
        pq.write_table(table.slice(number * 500, 500), folder / f"hive/00000{number}_0")
    with closing(sqlite3.connect(folder / "t.sqlite")) as connection, connection:
        connection.execute(
            'CREATE TABLE t (id, "Net amount", weight, count INT, kind, shop, paid BOOLEAN, day)'
        )
        rows = [
            (*values, str(day)) for *values, day in zip(*table.to_pydict().values(), strict=True)
        ]
        connection.executemany("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
    with duckdb.connect(folder / "t.duckdb") as connection:
        connection.from_arrow(table).create("t")
    with postgres.connect() as connection, connection.cursor() as cursor:
        cursor.adbc_ingest("t", table)
    postgres.run("ALTER TABLE t ALTER count TYPE numeric")
    frame = pl.from_arrow(table)
    coded = frame.cast({"kind": pl.Categorical, "shop": pl.Enum(["south", "north"])})
    coded.write_ipc(folder / "polars.arrow")
    coded.write_parquet(folder / "polars.parquet")
    files = ["t.parquet", "delta", "iceberg", "hive", "t.sqlite/t", "t.duckdb/t"]
    return {
        **{name: folder / name for name in (*files, "polars.arrow", "polars.parquet")},
        "postgres": f"{postgres.url}/t",
        "polars": frame,
        "lazy": coded.lazy().cast({"count": pl.Int128}),
        "relation": duckdb.from_arrow(table),
        "stream": Stream(table),
    }


@pytest.mark.parametrize(
    ("seed", "memory", "on_cluster"), [(0, None, False), (1, "800kB", False), (2, "1MB", True)]
)
def test_the_same_scores(tmp_path, postgres, request, seed, memory, on_cluster):
    sources = homes(random_table(seed), tmp_path, postgres)
    expected = bp_dask.scan(sources["t.parquet"], tmp_path / "expected", workers=0, id="id")
    assert expected.scores().outlier.any()
    where = {"workers": 0}
    if on_cluster:
        where = {"client": request.getfixturevalue("client")}
        sources = {name: sources[name] for name in ("delta", "iceberg", "postgres")}
        assert_alike(bp_dask.scan(sources, tmp_path / "whole", id="id", **where), expected, sources)
    with dask.config.set({"bp.task-memory": memory}):
        results = bp_dask.scan(sources, tmp_path / "out", id="id", **where)
    assert_alike(results, expected, sources)
    assert ((results.datasets().parts > 1) == bool(memory)).all()


def assert_alike(results, expected, sources):
    def by_id(scores):
        return scores.set_index("id").sort_index()[["score", "outlier"]]

    assert results.datasets().error.dropna().tolist() == []
    scores = results.scores()
    for name in sources:
        own = by_id(scores[scores.dataset == name])
        pd.testing.assert_frame_equal(own, by_id(expected.scores()), rtol=1e-6, obj=name)
