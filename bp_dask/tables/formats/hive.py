"""Hive's own text: cells between Ctrl-A characters, with no header, quotes or other lines."""

import io
from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa
from pyarrow import csv

from bp_dask import limits
from bp_dask.failures import parsing
from bp_dask.tables.cells import Cells

_BLOCK = 2**22


def read_hive(data: bytes, name: str) -> Cells:
    return Cells(name, pa.Table.from_batches(list(hive_batches(io.BytesIO(data), data))))


def hive_batches(stream: BinaryIO, head: bytes) -> Iterator[pa.RecordBatch]:
    """Yield the rows as text. `head` holds the stream's first line."""
    width = head[:_BLOCK].partition(b"\n")[0].count(b"\x01") + 1
    limits.check_columns(width)
    names = [f"column_{number}" for number in range(1, width + 1)]
    with parsing("Hive text"):
        yield from csv.open_csv(
            stream,
            csv.ReadOptions(use_threads=False, block_size=_BLOCK, column_names=names),
            csv.ParseOptions(delimiter="\x01", quote_char=False),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=["\\N"],
                strings_can_be_null=True,
            ),
        )
