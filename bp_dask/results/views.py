"""A run's rows as flat tables with the dataset's name, piece by piece."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.history.changes import Change, Comparison
from bp_dask.results.causes import every_cause, find_causes
from bp_dask.results.describing import describe_reasons
from bp_dask.store import schemas
from bp_dask.store.reader import Dataset, read_details, read_rows
from bp_dask.store.store import Store

_NAME = pa.field("dataset", pa.string())
_KEYS = ["row", "id", "score"]
_Rows = Iterator[tuple[Dataset, pa.Table]]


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


def incidents(rows: Sequence[Mapping[str, Any]]) -> View:
    hidden = ("run", "lasting", "trail")
    schema = pa.schema([field for field in schemas.INCIDENTS if field.name not in hidden])
    return View.of(pa.Table.from_pylist(rows, schema))


def causes(comparison: Comparison, datasets: Sequence[Dataset]) -> View:
    """One row for each cause, with its counts and its first row."""
    schema = pa.schema(
        dict.fromkeys(["dataset", "cause", "column", "kind"], pa.string())
        | dict.fromkeys(["rows", "strong", "new", "row"], pa.int64())
        | dict.fromkeys(["id", "place", "example"], pa.string())
    )
    found = every_cause(find_causes(comparison, datasets))
    return View.of(pa.Table.from_pylist([cause.as_row() for cause in found], schema))


def scores(store: Store, datasets: Sequence[Dataset]) -> View:
    columns = [*_KEYS, "outlier", "label"]
    schema = pa.schema([_NAME, *map(schemas.SCORES.field, columns)])
    rows = read_rows(store, "scores", datasets, columns)
    return View(schema, (_named(dataset, table.columns, schema) for dataset, table in rows))


def rows(store: Store, dataset: Dataset) -> View:
    """Each row's score and flag, with the severity and the reasons of those that are flagged."""
    scored = read_rows(store, "scores", [dataset], ["score", "outlier"])
    table = pa.concat_tables(table for _, table in scored)
    found = outliers(store, [dataset], cells=False).whole()
    places = np.full(len(table), -1)
    places[found["row"].to_numpy()] = np.arange(len(found))
    for name in ("severity", "reasons"):
        table = table.append_column(name, found[name].take(pa.array(places, mask=places < 0)))
    return View.of(table)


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
    # The sentence names the related columns, and a CSV file could not hold their list.
    fields = [f for f in schemas.OUTLIERS.field("reasons").type.value_type if f.name != "related"]
    schema = pa.schema([_NAME, *map(schemas.OUTLIERS.field, _KEYS), *fields])

    def pieces() -> Iterator[pa.Table]:
        for dataset, table in _strong_first(_reader(store, cells=False), datasets):
            lists = table["reasons"].combine_chunks()
            keys = table.select(_KEYS).take(pc.list_parent_indices(lists))
            found = map(lists.flatten().field, (field.name for field in fields))
            yield _named(dataset, [*keys.columns, *found], schema)

    return View(schema, pieces())


def outliers(store: Store, datasets: Sequence[Dataset], cells: bool = True) -> View:
    """The flagged rows with reasons, severity and then, as text, their sources' columns."""
    rows = _strong_first(_reader(store, cells), datasets)
    return _flagged(rows, _source_columns(store, datasets) if cells else [])


def new_outliers(comparison: Comparison, datasets: Sequence[Dataset], cells: bool = True) -> View:
    """Like `outliers`, for the rows that were not flagged before."""
    datasets = [dataset for dataset in datasets if comparison.count_new(dataset)]
    rows = _strong_first(partial(comparison.new_outliers, _stored(cells)), datasets)
    return _flagged(rows, _source_columns(comparison.store, datasets) if cells else [])


def _strong_first(read: Callable[[Sequence[Dataset]], _Rows], datasets: Sequence[Dataset]) -> _Rows:
    """The strong rows and then the others, each in their sources' order. Nothing is held."""
    with_strong = [each for each in datasets if each["strong_outliers"]]
    with_others = [each for each in datasets if each["outliers"] != each["strong_outliers"]]
    for wanted, chosen in ((True, with_strong), (False, with_others)):
        for dataset, table in read(chosen):
            is_strong = pc.equal(table["severity"], "strong").fill_null(False)
            if len(table := table.filter(pc.equal(is_strong, wanted))):
                yield dataset, table


def _reader(store: Store, cells: bool) -> Callable[[Sequence[Dataset]], _Rows]:
    return partial(read_rows, store, "outliers", columns=_stored(cells))


def _stored(cells: bool) -> list[str]:
    return [*_KEYS, "reasons", "severity", *(["cells"] if cells else [])]


def _source_columns(store: Store, datasets: Sequence[Dataset]) -> list[str]:
    # With no flagged row at all, the headings are still those that a reader expects.
    shown = [dataset for dataset in datasets if dataset["outliers"]] or datasets[:1]
    return columns(store, shown).whole()["column"].unique().to_pylist()


def _flagged(rows: Iterable[tuple[Dataset, pa.Table]], sources: Sequence[str]) -> View:
    ours = [_NAME, *map(schemas.OUTLIERS.field, _KEYS), pa.field("reasons", pa.string())]
    ours.append(schemas.OUTLIERS.field("severity"))
    headings = _free_names(sources, [field.name for field in ours])
    schema = pa.schema([*ours, *((heading, pa.string()) for heading in headings)])

    def pieces() -> Iterator[pa.Table]:
        for dataset, table in rows:
            cells = _cell_columns(table) if sources else {}
            absent = pa.nulls(len(table), pa.string())
            values = (cells.get(name, absent) for name in sources)
            own = [*table.select(_KEYS).columns, _in_words(table), table["severity"]]
            yield _named(dataset, [*own, *values], schema)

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
