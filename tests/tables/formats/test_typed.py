"""Types that other programs write, and small files that stand for too much."""

import json
import random
import uuid
from datetime import datetime, timedelta

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from pyarrow import feather

from bp_dask.errors import DatasetError
from bp_dask.pipeline.encode import build_table
from bp_dask.sources.discovery import discover
from bp_dask.sources.source import Cutting
from bp_dask.tables.options import ReadOptions
from tests.tables.files import cells_of, parquet

KEYS = [uuid.UUID(int=random.Random(n).getrandbits(128)) for n in range(3)]
MOMENTS = [datetime(9999, 12, 31), datetime(1, 1, 1), datetime(2024, 5, 6, 7, 8, 9, 123456)]


def whole_and_in_pieces(path):
    """A file's table, which must be the same whether its pieces point into it or are copied."""
    [source] = discover(path).sources
    whole = source.read(ReadOptions()).data

    def keep(data):
        (file := path.with_name(f"{random.getrandbits(60)}.kept")).write_bytes(data)
        return str(file)

    for copy in (False, True):
        cuts = [cut() for cut in source.cuts(Cutting(ReadOptions(), 2**20, keep, copy))]
        pieces = [piece for cut in cuts for piece in cut.pieces]
        assert pa.concat_tables(piece.cells(piece.fetch()).data for piece in pieces) == whole
        assert pieces[0].schema.types == whole.schema.types
    return whole


def test_sparks_timestamps_do_not_wrap_round(tmp_path):
    data = parquet({"t": MOMENTS}, use_deprecated_int96_timestamps=True, store_schema=False)
    (tmp_path / "a.parquet").write_bytes(data)
    assert whole_and_in_pieces(tmp_path / "a.parquet")["t"].to_pylist() == MOMENTS


def test_duckdbs_uuids_and_intervals(tmp_path):
    spans = ["'90 minutes'", "'1 month 2 days 0.5 seconds'", "NULL"]
    rows = ", ".join(f"('{k}'::UUID, {s}::INTERVAL)" for k, s in zip(KEYS, spans, strict=True))
    query = f"SELECT k, s, {{'inner': s}} AS o FROM (VALUES {rows}) t(k, s)"
    duckdb.sql(f"COPY ({query}) TO '{tmp_path}/a.parquet'")
    feather.write_feather(pa.table(duckdb.sql(query).arrow()), tmp_path / "a.feather")
    expected = [timedelta(minutes=90), timedelta(days=32, seconds=0.5), None]
    for name in ("a.parquet", "a.feather"):
        table = whole_and_in_pieces(tmp_path / name)
        assert table.to_pydict() == {"k": list(map(str, KEYS)), "s": expected, "o.inner": expected}


@pytest.mark.parametrize("kind", [pa.uuid(), pa.binary(16)])
def test_uuids_as_ids(kind):
    keys = pa.array([None, *(key.bytes for key in KEYS)], pa.binary(16)).cast(kind)
    cells = cells_of("a.parquet", parquet({"id": keys, "x": [1.5, 2, 7, 1]}))
    assert build_table(cells, ReadOptions(id="id")).ids.to_pylist() == [None, *map(str, KEYS)]


@pytest.mark.parametrize("kind", ["DATE", "TIMESTAMP", "TIMESTAMPTZ"])
def test_duckdbs_infinite_dates_are_missing(tmp_path, kind):
    dates = f"SELECT unnest(['infinity', '2024-01-31', '-infinity'])::{kind} AS a"
    duckdb.sql(dates).write_parquet(str(path := tmp_path / "a.parquet"))
    cells = cells_of(path.name, path.read_bytes())
    assert cells.data["a"].is_null().to_pylist() == [True, False, True]


def test_a_sparse_table_is_no_bomb():
    flags = pa.array(np.arange(120_000) % 40_000 == 7)
    data = parquet({f"f{i}": flags for i in range(300)})
    assert len(data) < 500_000
    assert cells_of("a.parquet", data).data.shape == (120_000, 300)


def test_one_long_text_among_many_short_ones_is_no_bomb():
    texts = ["x" * 500_000, *["a", "b"] * 5_000]
    for options in ({}, {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}):
        assert (
            cells_of("a.parquet", parquet({"t": texts}, **options)).data["t"].to_pylist() == texts
        )


@pytest.mark.parametrize(
    "document",
    [
        {"type": "Topology", "objects": {}, "arcs": [[[0, 0], [1, 2]], [[5, 5], [1, 1], [2, 2]]]},
        {"type": "Topology", "objects": {}, "arcs": [[[0, 0], [1, 2]], [[5, 5], [1, 1]]]},
        {"type": "Polygon", "coordinates": [[[0, 0], [1, 2], [0, 0]], [[5, 5]]]},
        {"edges": [[1, 2, 3], [4], [5, 6], [7, 8, 9, 1], []]},
        [[[1, 2], [3, 4]], [[5, 6], [7, 8]]],
    ],
)
def test_json_that_is_not_a_table(document):
    with pytest.raises(DatasetError, match="not a table"):
        cells_of("a.json", json.dumps(document))
