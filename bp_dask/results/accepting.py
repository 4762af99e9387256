"""From what a user points at in a run to the acceptances that later runs will recognise."""

from collections.abc import Iterator, Sequence

from bp_dask.errors import UsageError
from bp_dask.history.accepted import ANY, Acceptance, row_digest, series_of_dataset
from bp_dask.history.judge.cause import KINDS
from bp_dask.results.describing import describe_reasons
from bp_dask.results.results import Results
from bp_dask.store.reader import Dataset, read_details, read_rows
from bp_dask.tables.options import name_key
from bp_dask.tables.plan import FEATURE_ROLES
from bp_dask.wording import did_you_mean, listed, quoted, some_of

# Alerts may be read some nights after they were sent.
_LOOK_BACK_RUNS = 60


def of_incident(results: Results, name: str) -> Acceptance:
    """An incident of this run or of a recent one."""
    store, seen = results.store, []
    runs = [run for run in store.stems("incidents") if run <= results.run]
    for run in reversed(runs[-_LOOK_BACK_RUNS:]):
        table = store.read_table(f"incidents/{run}", ["incident", "series", "dataset", "message"])
        for row in table.to_pylist() if table else ():
            if row["incident"] == name:
                text = f"{row['dataset']}: {row['message']}"
                return Acceptance(row["series"], text, incident=name)
            seen.append(row["incident"])
    hint = did_you_mean(name, seen) or "`bp-dask show` gives each incident's name."
    raise UsageError(f"{store} has no incident {name!r}. {hint}")


def of_rows(
    results: Results, dataset: str | None, rows: Sequence[int], ids: Sequence[str]
) -> list[Acceptance]:
    """Flagged rows, by their numbers or their ids. Each is then known by what it holds."""
    chosen = results.select(dataset)
    if len(chosen) > 1:
        names = some_of([each["dataset"] for each in chosen])
        raise UsageError(f"Name the row's dataset with --dataset: {names}.")
    found = list(_flagged(results, chosen[0], set(rows), set(ids)))
    absent = [f"row {row}" for row in rows if row not in {each[0] for each in found}]
    absent += [f"id {quoted(id_)}" for id_ in ids if id_ not in {each[1] for each in found}]
    if absent:
        raise UsageError(
            f"{chosen[0]['dataset']} has no flagged {some_of(absent)} in run {results.run}. "
            "`bp-dask show` lists its flagged rows; for an earlier run, add --run."
        )
    return [each[2] for each in found]


def _flagged(
    results: Results, dataset: Dataset, rows: set[int], ids: set[str]
) -> Iterator[tuple[int, str | None, Acceptance]]:
    roles = _roles(results, [dataset])
    known_by = {each["column"] for each in roles if each["role"] in (*FEATURE_ROLES, "id")}
    for _, table in read_rows(
        results.store, "outliers", [dataset], ["row", "id", "reasons", "cells"]
    ):
        keys = zip(table["row"].to_pylist(), table["id"].to_pylist(), strict=True)
        places = [place for place, (row, id_) in enumerate(keys) if row in rows or id_ in ids]
        for row in table.take(places).to_pylist() if places else ():
            # With the cells that it was flagged for, so that a new fault in the row is news again.
            columns = sorted(known_by.union(reason["column"] for reason in row["reasons"]))
            which = f"id {row['id']}" if row["id"] else f"row {row['row']}"
            text = f"{dataset['dataset']}, {which}: {describe_reasons(row['reasons'][:1])}"
            cells = row_digest(dict(row["cells"]), columns)
            acceptance = Acceptance(series_of_dataset(dataset), text, columns=columns, cells=cells)
            yield row["row"], row["id"], acceptance


def of_kind(
    results: Results, dataset: str | None, kind: str | None, column: str | None
) -> Acceptance:
    """A kind of finding, or all findings, in a column or anywhere; of one series or of all."""
    # A series is named too, and one that has brought nothing tonight has no dataset in the run.
    chosen = [each for each in results.select() if series_of_dataset(each) == dataset]
    if chosen or any(row["series"] == dataset for row in results.all_incidents):
        series = dataset
    else:
        chosen = results.select(dataset)
        series = series_of_dataset(chosen[0]) if dataset else None
    if column is not None:
        names = [each["column"] for each in _roles(results, chosen)]
        names += [name for row in results.all_incidents for name in row["columns"]]
        if name_key(column) not in map(name_key, names):
            hint = did_you_mean(column, names) or f"It has {listed(list(dict.fromkeys(names)))}."
            raise UsageError(f"{dataset or 'This run'} has no column {column!r}. {hint}")
    if kind is not None and kind not in KINDS:
        kinds = sorted(_reason_kinds(results, chosen))
        if kind not in kinds:
            flagged = f"; the flagged rows have {', '.join(kinds)}" if kinds else ""
            hint = did_you_mean(kind, [*KINDS, *kinds])
            hint = hint or f"Incidents have the kinds {', '.join(KINDS)}{flagged}."
            raise UsageError(f"There is no kind of finding {kind!r}. {hint}")
    place = f" in {column}" if column else ""
    text = f"{series or 'every series'}: {kind or 'any finding'}{place}"
    return Acceptance(series, text, kind or ANY, column)


def _roles(results: Results, datasets: Sequence[Dataset]) -> list[dict[str, str]]:
    details = read_details(results.store, datasets, ["column_roles"])
    return [role for each in details.values() for role in each["column_roles"]]


def _reason_kinds(results: Results, datasets: Sequence[Dataset]) -> set[str]:
    return {
        kind
        for _, table in read_rows(results.store, "outliers", datasets, ["reasons"])
        for kind in table["reasons"].combine_chunks().flatten().field("kind").unique().to_pylist()
        if kind
    }
