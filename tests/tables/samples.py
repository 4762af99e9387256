"""Small tables for the tests of text and columns."""

import numpy as np
import pyarrow as pa

from bp_dask.pipeline.encode import build_table, read_table
from bp_dask.tables.cells import Cells
from bp_dask.tables.options import ReadOptions
from tests.tables.files import source_of

NOISE = np.random.default_rng(0).normal(size=40).round(4).tolist()


def read(text, plan=None, **options):
    data = text.encode() if isinstance(text, str) else text
    return read_table(source_of("t.csv", data), ReadOptions(**options), plan)


def cells(columns):
    return Cells("t", pa.table(columns))


def build(columns, /, plan=None, **options):
    return build_table(cells(columns), ReadOptions(**options), plan)


def beside_noise(values, name="v", **options):
    """A table of these values, and a second column that is always a feature."""
    return build({name: values, "noise": np.resize(NOISE, len(values))}, **options)


def roles(table):
    return {column.name: column.role for column in table.columns}
