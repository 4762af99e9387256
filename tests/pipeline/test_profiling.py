"""A profile is small, and the same however its table is cut."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from bp_dask.history.profile import MEDIAN, TOP_COUNT, Field, Precedent, from_bytes
from bp_dask.history.series import dated_parts
from bp_dask.pipeline import profiling
from bp_dask.pipeline.encode import build_table
from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.values import Values
from tests.history.feeds import day, orders, profile_of


def in_parts(frame, cuts, precedent=None, dated=None):
    data = pa.Table.from_pandas(frame, preserve_index=False)
    columns = build_table(Cells("feed", data)).columns
    profiler = profiling.Profiler(columns, len(data), precedent, dated)
    parts = ((start, data[start:stop]) for start, stop in pairwise([0, *cuts, len(data)]))
    samples = [(0, profiler.sample(list(map(Values, part.columns)), at)) for at, part in parts]
    list(profiler.gather(samples))
    return profiler.profile()


@pytest.mark.parametrize("sample_rows", [50, 4096])
@pytest.mark.parametrize("how", ["whole", "grown", "dated"])
def test_partitions_change_nothing(monkeypatch, sample_rows, how):
    monkeypatch.setattr(profiling, "SAMPLE_ROWS", sample_rows)
    frame = pd.concat(orders(night).assign(dt=str(day(night))) for night in (0, 1, 1, 2))
    frame = frame.assign(price=frame.price.where(frame.price < 20), paid=frame.quantity > 2)
    [old] = from_bytes(profile_of(frame[:600]))
    precedent = Precedent(tables=[(600, old.probes, 0)]) if how == "grown" else None
    dated = dated_parts([f"dt={day(night)}/p" for night in range(3)]) if how == "dated" else None
    whole = in_parts(frame, [], precedent, dated)
    for seed in range(3):
        cuts = np.unique(np.random.default_rng(seed).integers(1, len(frame), 1 + 4 * seed)).tolist()
        assert in_parts(frame, cuts, precedent, dated) == whole
    expected = {"whole": [800], "grown": [200], "dated": [200, 400, 200]}
    assert [each.rows for each in from_bytes(whole)] == expected[how]


def test_the_figures_are_those_of_the_cells():
    frame = pd.concat([orders(0, 151), orders(0, 151)[:50]], ignore_index=True)
    frame.loc[:9, "quantity"], frame.loc[10:12, "note"], frame.loc[13, "note"] = 0, " N/A", None
    stored = profile_of(frame)
    [profile] = from_bytes(stored)
    figures = dict(zip(profile.names, profile.figures, strict=True))
    assert profile.repeats == pytest.approx(frame.duplicated().mean())
    assert figures["price"][MEDIAN] == pytest.approx(frame.price.median())
    assert figures["price"][Field.SIZE] == pytest.approx(np.log(frame.price).mean())
    assert figures["quantity"][Field.ZERO] == 10
    assert figures["note"][[Field.PLACEHOLDER, Field.BLANK]].tolist() == [3, 1]
    assert figures["order"][Field.DISTINCT] == 151
    assert figures["carrier"][TOP_COUNT][:3].tolist() == frame.carrier.value_counts().tolist()
    assert len(stored) < 1000 * len(frame.columns)


def test_repeats_are_estimated_beyond_the_sample(monkeypatch):
    monkeypatch.setattr(profiling, "SAMPLE_ROWS", 500)
    frame = pd.DataFrame({"x": np.random.default_rng(0).random(8000)})
    for table in (frame, pd.concat([frame, frame[:4000]]), pd.concat([frame, frame[:4000] * 0])):
        [profile] = from_bytes(profile_of(table))
        assert profile.repeats == pytest.approx(table.duplicated().mean(), rel=0.25)
