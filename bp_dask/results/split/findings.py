"""The rows of a dataset that are to be set aside, each with its severity and its reasons."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.errors import DatasetError
from bp_dask.results.describing import describe_reasons
from bp_dask.store.reader import Dataset, read_rows
from bp_dask.store.store import Store

_ADDED = ("bp_severity", "bp_reasons")
_STORED = ("row", "severity", "reasons", "cells")
_CELLS = pa.list_(pa.struct({"key": pa.string(), "value": pa.string()}))
_SCHEMA = pa.schema(zip(_STORED, [pa.int64(), pa.string(), pa.string(), _CELLS], strict=True))
_BATCH_ROWS = 2**14


class Findings(NamedTuple):
    """In the order of their rows. `names` are those of the two columns that they are given."""

    names: tuple[str, ...]
    table: pa.Table = _SCHEMA.empty_table()

    @property
    def rows(self) -> np.ndarray:
        return self.table["row"].to_numpy()

    def between(self, start: int, stop: int | None = None) -> "Findings":
        """Those of a run of rows, which then count from 0."""
        rows = self.rows
        first = int(np.searchsorted(rows, start))
        last = len(rows) if stop is None else int(np.searchsorted(rows, stop))
        table = self.table[first:last].set_column(0, "row", pa.array(rows[first:last] - start))
        return self._replace(table=table)

    def notes(self) -> Iterator[tuple[int, str | None, str]]:
        """Each one's row, severity and reasons."""
        return zip(*(self.table[name].to_pylist() for name in _STORED[:3]), strict=True)

    def cells(self) -> Iterator[list[str | None]]:
        """What the scan saw in each of the rows."""
        for batch in self.table.select(["cells"]).to_batches(_BATCH_ROWS):
            yield from ([cell["value"] for cell in row] for row in batch["cells"].to_pylist())


def added_names(columns: Iterable[str]) -> tuple[str, ...]:
    """Names that no column has, in any case, and that no nested column starts with."""
    taken = {name.casefold().partition(".")[0] for name in columns}
    names, number = _ADDED, 1
    while taken.intersection(names):
        number += 1
        names = (f"{_ADDED[0]}_{number}", f"{_ADDED[1]}_{number}")
    return names


def stored_findings(
    store: Store, datasets: Sequence[Dataset]
) -> Iterator[tuple[Dataset, pa.Table]]:
    """The flagged rows, a stored part at a time, for `chosen`."""
    return read_rows(store, "outliers", datasets, _STORED)


def chosen(stored: pa.Table, accepted: Collection[int], strong_only: bool) -> pa.Table:
    """Those of some flagged rows that move, with their reasons in words."""
    moves = pc.invert(pc.is_in(stored["row"], pa.array(accepted, pa.int64())))
    if strong_only:
        moves = pc.and_(moves, pc.equal(stored["severity"], "strong"))
    stored = stored.filter(moves).sort_by("row")
    words = [
        describe_reasons(reasons)
        for batch in stored.select(["reasons"]).to_batches(_BATCH_ROWS)
        for reasons in batch["reasons"].to_pylist()
    ]
    columns = [stored["row"], stored["severity"], words, stored["cells"].cast(_CELLS)]
    return pa.table(columns, schema=_SCHEMA)


def dealt(
    names: tuple[str, ...], tables: Iterable[pa.Table], sizes: Sequence[int]
) -> Iterator[Findings]:
    """Deal findings that come in order to runs of rows of these sizes, holding few at a time."""
    held, rest, start = Findings(names), iter(tables), 0
    for size in sizes:
        while not len(held.table) or held.rows[-1] < start + size:
            if (table := next(rest, None)) is None:
                break
            later = held.table[int(np.searchsorted(held.rows, start)) :]
            held = Findings(names, pa.concat_tables([later, table]))
        yield held.between(start, start + size)
        start += size


def misaligned(what: str) -> DatasetError:
    """The error for a source that is as it was, but is not read as the scan read it."""
    return DatasetError(
        f"is not read now as it was by the scan: {what}. Scan it again with this version of "
        "bp-dask, into a new store"
    )
