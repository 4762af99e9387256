"""Surveys of partitions merge into that of the whole table."""

import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from bp_dask.pipeline.encode import build_table, encode_partition, table_of
from bp_dask.pipeline.partitions import Partition
from bp_dask.pipeline.survey import examine
from bp_dask.tables.columns.decision import decide
from bp_dask.tables.columns.survey import merge
from bp_dask.tables.options import ReadOptions
from tests.tables.samples import cells


@pytest.mark.parametrize("cuts", [[0, 120], [0, 1, 60, 60, 119, 120], list(range(0, 121, 8))])
def test_partitions_give_what_the_whole_gives(cuts):
    rng = np.random.default_rng(0)
    whole = cells(
        {
            "n": np.arange(120),
            "stray": [*map(str, rng.normal(size=119)), "oops"],
            "late": [None] * 70 + rng.normal(size=50).tolist(),
            "steps": np.arange(120) // 60,
            "comma": ["1.234"] * 60 + ["2.000"] * 59 + ["0,5"],
            "kind": ["a"] * 100 + ["b"] * 19 + ["c"],
            "codes": ["1", "2"] * 45 + ["3+"] * 30,
            "ok": ["yes"] * 60 + ["no"] * 59 + ["?"],
            "when": [f"2024-01-{1 + i % 28:02}" for i in range(120)],
            "key": [f"k{i}" for i in range(120)],
            "label": [0] * 119 + [1],
        }
    )
    options = ReadOptions(label="label", id="key")
    pieces = [replace(whole, data=whole.data[a:b]) for a, b in pairwise(cuts)]
    parts = [Partition(lambda piece=piece: piece, {}) for piece in pieces]
    surveys = [pickle.loads(pickle.dumps(examine(part, options))) for part in parts]
    expected = build_table(whole, options)
    unranged = (
        c
        if c.role in ("category", "constant")
        else c.having(low=None, fill=None, high=None, typical="")
        for c in expected.columns
    )
    assert decide(merge(surveys), options) == replace(expected.decision, columns=tuple(unranged))
    for part in parts:
        encode_partition(part, expected.decision, [])
    tables = [table_of(part, expected.decision) for part in parts]
    assert np.vstack([table.X for table in tables]).tolist() == expected.X.tolist()
    assert np.concatenate([table.labels for table in tables]).tolist() == expected.labels.tolist()
