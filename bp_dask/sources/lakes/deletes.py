"""The ways in which a lake deletes rows without rewriting their file."""

import json
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bp_dask.failures import accessing, parsing
from bp_dask.sources.lakes.schema import Field, projected
from bp_dask.sources.listing import open_file
from bp_dask.tables.formats.arrow import flattened

_VECTOR_MAGIC = b"\xd1\xd3\x39\x64"


class Vector(NamedTuple):
    """A deletion vector of so many `rows`: a bitmap, which Delta and Iceberg store alike.

    It stands at `offset` in the file at `url`, or else is `inline`.
    """

    rows: int
    url: str = ""
    offset: int = 0
    inline: bytes = b""

    def positions(self) -> np.ndarray:
        with accessing():  # A worker may lack it.
            from pyroaring import BitMap64

        data = self.inline
        if self.url:
            with accessing(), open_file(self.url) as file:
                file.seek(self.offset)
                data, checksum = file.read(int.from_bytes(file.read(4), "big")), file.read(4)
        with parsing("a deletion vector"):
            if self.url and zlib.crc32(data).to_bytes(4, "big") != checksum:
                raise ValueError("its checksum is wrong")
            if not data.startswith(_VECTOR_MAGIC):
                raise ValueError("its format is unknown")
            bitmap = BitMap64.deserialize(data[4:])
            if len(bitmap) != self.rows:
                raise ValueError(f"it has {len(bitmap):,} of its {self.rows:,} rows")
            return np.asarray(bitmap.to_array(), np.int64)


def puffin_vectors(url: str) -> dict[str, Vector]:
    """Return the deletion vectors in an Iceberg Puffin file, by the paths of their data files."""
    with accessing(), open_file(url) as file:
        end = file.seek(-12, 2)
        file.seek(end - (size := int.from_bytes(file.read(4), "little")))
        footer = file.read(size)
    with parsing("a Puffin file"):
        return {
            about["referenced-data-file"]: Vector(int(about["cardinality"]), url, blob["offset"])
            for blob in json.loads(footer)["blobs"]
            if "referenced-data-file" in (about := blob.get("properties", {}))
        }


class Positions(NamedTuple):
    """The rows of the file `target` that an Iceberg file of position deletes lists."""

    url: str
    target: str

    def positions(self) -> np.ndarray:
        with accessing():
            file = open_file(self.url)
        with file, parsing("Parquet"):
            rows = pq.read_table(
                file, columns=["pos"], filters=pc.field("file_path") == self.target
            )
            return rows["pos"].to_numpy()


class Equalities(NamedTuple):
    """An Iceberg file of equality deletes: rows with one of its values in `fields` are gone."""

    url: str
    fields: tuple[Field, ...]

    def values(self) -> pa.Table:
        with accessing():
            file = open_file(self.url)
        with file, parsing("Parquet"):
            stored = pq.ParquetFile(file, coerce_int96_timestamp_unit="us").read()
            batches = stored.to_batches() or [pa.RecordBatch.from_pylist([], stored.schema)]
            return _keys(batches, self.fields)


Delete = Vector | Positions | Equalities


class Deleted:
    """The deleted rows of one data file. Files that share deletes may share a `cache`."""

    def __init__(self, deletes: Sequence[Delete], cache: dict[Any, pa.Table]) -> None:
        listed = [each.positions() for each in deletes if not isinstance(each, Equalities)]
        self._positions = np.sort(np.concatenate([np.empty(0, np.int64), *listed]))
        values: dict[tuple[Field, ...], list[pa.Table]] = {}
        for each in deletes:
            if isinstance(each, Equalities):
                if each not in cache:
                    cache[each] = each.values()
                values.setdefault(each.fields, []).append(cache[each])
        self._values = {fields: pa.concat_tables(tables) for fields, tables in values.items()}

    def among(self, batch: pa.RecordBatch, start: int) -> np.ndarray:
        """Mark the deleted rows of a batch as it is stored, from position `start` of its file."""
        gone = np.zeros(len(batch), bool)
        first, last = np.searchsorted(self._positions, [start, start + len(batch)])
        gone[self._positions[first:last] - start] = True
        for fields, values in self._values.items():
            gone |= _is_in(_keys([batch], fields), values)
        return gone


def _keys(batches: Sequence[pa.RecordBatch], fields: Sequence[Field]) -> pa.Table:
    return flattened(pa.Table.from_batches([projected(batch, fields, {}) for batch in batches]))


def _is_in(rows: pa.Table, values: pa.Table) -> np.ndarray:
    """Whether each row is one of `values`. Unlike in a join, null equals null."""
    codes = np.zeros(len(rows) + len(values), np.int64)
    for column in pa.concat_tables([rows, values]).columns:
        array = column.combine_chunks()
        own = getattr(array, "storage", array).dictionary_encode("encode")
        both = codes * len(own.dictionary) + own.indices.to_numpy()
        codes = np.unique(both, return_inverse=True)[1]
    return np.isin(codes[: len(rows)], codes[len(rows) :])
