"""A run's rows as flat tables with the dataset's name, piece by piece."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.store import schemas
from bp_dask.store.changes import Change
from bp_dask.store.history import Comparison
from bp_dask.store.reader import Dataset, read_details, read_rows
from bp_dask.store.store import Store
from bp_dask.store.wording import describe_reasons

_NAME = pa.field("dataset", pa.string())
_KEYS = ["row", "id", "score"]


class View(NamedTuple):
    """A table that need not fit in memory."""

    schema: pa.Schema
    pieces: Iterable[pa.Table]

    @classmethod
    def of(cls, table: pa.Table) -> "View":
        return cls(table.schema, [table])

    def whole(self) -> pa.Table:
        return pa.concat_tables(list(self.pieces) or [self.schema.empty_table()])


def changes(changes: Iterable[Change]) -> View:
    schema = pa.schema({f: pa.int64() if f == "rows" else pa.string() for f in Change._fields})
    return View.of(pa.Table.from_pylist([change._asdict() for change in changes], schema))


def scores(store: Store, datasets: Sequence[Dataset]) -> View:
    columns = [*_KEYS, "outlier", "label"]
    schema = pa.schema([_NAME, *map(schemas.SCORES.field, columns)])
    rows = read_rows(store, "scores", datasets, columns)
    return View(schema, (_named(dataset, table.columns, schema) for dataset, table in rows))


def columns(store: Store, datasets: Sequence[Dataset]) -> View:
    schema = pa.schema([_NAME, *schemas.RESULTS.field("column_roles").type.value_type])
    details = read_details(store, datasets, ["column_roles"])
    rows = [
        {"dataset": dataset["dataset"], **role}
        for dataset in datasets
        if dataset["result"]
        for role in details[dataset["result"]]["column_roles"]
    ]
    return View.of(pa.Table.from_pylist(rows, schema))


def reasons(store: Store, datasets: Sequence[Dataset]) -> View:
    """One row for each column that drove a flagged row's score, the strongest first."""
    fields = schemas.OUTLIERS.field("reasons").type.value_type
    schema = pa.schema([_NAME, *map(schemas.OUTLIERS.field, _KEYS), *fields])

    def pieces() -> Iterator[pa.Table]:
        for dataset, table in read_rows(store, "outliers", datasets, [*_KEYS, "reasons"]):
            lists = table["reasons"].combine_chunks()
            keys = table.select(_KEYS).take(pc.list_parent_indices(lists))
            yield _named(dataset, [*keys.columns, *lists.flatten().flatten()], schema)

    return View(schema, pieces())


def outliers(store: Store, datasets: Sequence[Dataset], cells: bool = True) -> View:
    """The flagged rows with their reasons and then, as text, every column of their sources."""
    rows = read_rows(store, "outliers", datasets, _stored(cells))
    return _flagged(rows, _source_columns(store, datasets) if cells else [])


def new_outliers(comparison: Comparison, datasets: Sequence[Dataset], cells: bool = True) -> View:
    """Like `outliers`, for the rows that were not flagged before."""
    datasets = [dataset for dataset in datasets if comparison.count_new(dataset)]
    rows = comparison.new_outliers(_stored(cells), datasets)
    return _flagged(rows, _source_columns(comparison.store, datasets) if cells else [])


def _stored(cells: bool) -> list[str]:
    return [*_KEYS, "reasons", *(["cells"] if cells else [])]


def _source_columns(store: Store, datasets: Sequence[Dataset]) -> list[str]:
    # With no flagged row at all, the headings are still those that a reader expects.
    shown = [dataset for dataset in datasets if dataset["outliers"]] or datasets[:1]
    return columns(store, shown).whole()["column"].unique().to_pylist()


def _flagged(rows: Iterable[tuple[Dataset, pa.Table]], sources: Sequence[str]) -> View:
    ours = [_NAME, *map(schemas.OUTLIERS.field, _KEYS), pa.field("reasons", pa.string())]
    headings = _free_names(sources, [field.name for field in ours])
    schema = pa.schema([*ours, *((heading, pa.string()) for heading in headings)])

    def pieces() -> Iterator[pa.Table]:
        for dataset, table in rows:
            if not table:
                continue
            cells = _cell_columns(table) if sources else {}
            absent = pa.nulls(len(table), pa.string())
            values = (cells.get(name, absent) for name in sources)
            yield _named(dataset, [*table.select(_KEYS).columns, _in_words(table), *values], schema)

    return View(schema, pieces())


def _cell_columns(table: pa.Table) -> dict[str, pa.Array]:
    # Every row of one dataset has the same keys in the same order.
    entry = pa.struct({"key": pa.string(), "value": pa.string()})
    keys, values = table["cells"].combine_chunks().cast(pa.list_(entry)).flatten().flatten()
    width = len(keys) // len(table)
    return {name: values[index::width] for index, name in enumerate(keys[:width].to_pylist())}


def _free_names(names: Sequence[str], ours: Sequence[str]) -> list[str]:
    """A source's own `score` becomes `source_score`. Case is ignored, as SQL ignores it."""
    taken = {name.casefold() for name in (*ours, *names)}
    free = []
    for name in names:
        if name.casefold() in ours:
            while name.casefold() in taken:
                name = f"source_{name}"
            taken.add(name.casefold())
        free.append(name)
    return free


def _in_words(table: pa.Table) -> pa.Array:
    return pa.array(map(describe_reasons, table["reasons"].to_pylist()), pa.string())


def _named(dataset: Dataset, arrays: Sequence[pa.Array], schema: pa.Schema) -> pa.Table:
    return pa.table([pa.repeat(dataset["dataset"], len(arrays[0])), *arrays], schema=schema)
