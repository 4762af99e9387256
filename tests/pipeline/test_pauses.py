import numpy as np
import pyarrow as pa

from bp_dask.pipeline import partitions
from bp_dask.tables.cells import Cells


def table_of(rows):
    return partitions.InMemory(Cells("t", pa.table({"x": np.zeros(rows)})))


def test_only_a_small_table_waits_for_others():
    assert len(list(table_of(100).pause())) == 1
    assert not list(table_of(100_000).pause())


def test_a_pause_is_no_part_of_a_tables_seconds(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(partitions.time, "perf_counter", lambda: now[0])
    table = table_of(100)
    now[0] += 2
    for _ in table.pause():
        now[0] += 50
    now[0] += 1
    assert table.seconds == 3
