"""What users have marked as fine: rows, kinds of finding in a column, and incidents.

Each acceptance is a small file of its own, named by its content. Adding or removing one therefore
needs no lock, and retention never touches it.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from datetime import UTC, datetime
from operator import itemgetter
from typing import Any

import pyarrow as pa

from bp_dask.errors import RunError, UsageError
from bp_dask.history.identity import content_key
from bp_dask.history.series import series_name
from bp_dask.store.reader import Dataset, read_rows
from bp_dask.store.records import digest
from bp_dask.store.store import Store
from bp_dask.tables.options import name_key
from bp_dask.wording import did_you_mean

FOLDER = "accepted"
# As a kind: whatever is found in a column.
ANY = "any"


@dataclass(frozen=True)
class Acceptance:
    """One of: a row by its `cells`, a `kind` in a `column`, or an `incident`."""

    series: str | None  # None for every series.
    text: str  # What it is, for people.
    kind: str | None = None
    column: str | None = None
    incident: str | None = None
    columns: Sequence[str] = ()  # Those by which a row is known.
    cells: str | None = None  # A hash of the row in those columns.
    since: str = ""

    @property
    def name(self) -> str:
        """The same for the same thing, whenever it was accepted."""
        what = [self.series, self.kind, name_key(self.column or ""), self.cells]
        return self.incident or digest(json.dumps(what))[:8]


def row_digest(cells: Mapping[str, str | None], columns: Sequence[str]) -> str:
    """A row in these columns, however their names and numbers are written."""
    cells = {name_key(name): cell for name, cell in cells.items()}
    return digest(json.dumps(content_key(cells, sorted(map(name_key, columns)))))


def add(store: Store, acceptance: Acceptance) -> None:
    """Keep an acceptance for all later runs."""
    record = asdict(acceptance) | {"since": datetime.now(UTC).isoformat(timespec="seconds")}
    store.put(f"{FOLDER}/{acceptance.name}.json", json.dumps(record, indent=1).encode())


def undo(store: Store, name: str) -> Acceptance:
    """Take back the acceptance of this name, and return it."""
    known = {each.name: each for each in Accepted(store).all}
    if name not in known:
        hint = did_you_mean(name, known) or "--list shows their names."
        raise UsageError(f"{store} has no acceptance {name!r}. {hint}")
    store.remove(f"{FOLDER}/{name}.json")
    return known[name]


class Accepted:
    """A store's acceptances, as they are now."""

    def __init__(self, store: Store) -> None:
        self.store = store
        files = [name for name in store.names(FOLDER) if name[0] != "." and name[-5:] == ".json"]
        found = filter(None, store.map(self._read, files))
        self.all = sorted(found, key=lambda each: (each.since, each.name))
        self._incidents = {each.incident for each in self.all if each.incident}
        self._kinds: dict[str | None, set[tuple[str, str]]] = defaultdict(set)
        self._rows: dict[str | None, dict[tuple[str, ...], set[str]]] = defaultdict(dict)
        for each in self.all:
            if each.cells:
                self._rows[each.series].setdefault(tuple(each.columns), set()).add(each.cells)
            elif each.kind and not each.incident:
                self._kinds[each.series].add((each.kind, name_key(each.column or "")))

    def has_incident(self, series: str, incident: str, kind: str, columns: Iterable[str]) -> bool:
        """Whether this incident is accepted: by its name, or as a kind in all of its columns."""
        return incident in self._incidents or all(
            self._has_kind(series, kind, column) for column in [*columns] or [""]
        )

    def others(self, incidents: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
        """Those of these rows of the `incidents` table that are not accepted."""
        what = itemgetter("series", "incident", "kind", "columns")
        return [row for row in incidents if not self.has_incident(*what(row))]

    def concerns(self, dataset: Dataset) -> bool:
        """Whether any flagged row of this dataset could be accepted."""
        series = series_of_dataset(dataset)
        return bool(self._rows.get(series) or self._kinds.get(series) or self._kinds.get(None))

    def rows(self, datasets: Sequence[Dataset]) -> dict[str, set[int]]:
        """The numbers of the flagged rows that are accepted, by dataset."""
        found: dict[str, set[int]] = defaultdict(set)
        concerned = [dataset for dataset in datasets if self.concerns(dataset)]
        columns = ["row", "reasons", "cells"]
        for dataset, table in read_rows(self.store, "outliers", concerned, columns):
            found[dataset["dataset"]].update(self._among(series_of_dataset(dataset), table))
        return {name: rows for name, rows in found.items() if rows}

    def among(self, dataset: Dataset, flagged: pa.Table) -> list[int]:
        """The numbers of those that are accepted, of some of a dataset's flagged rows."""
        return (
            list(self._among(series_of_dataset(dataset), flagged)) if self.concerns(dataset) else []
        )

    def _among(self, series: str, flagged: pa.Table) -> Iterator[int]:
        known = self._rows.get(series, {})
        for batch in (flagged if known else flagged.drop_columns("cells")).to_batches(4096):
            for row in batch.to_pylist():
                if self._is_explained(series, row["reasons"]) or any(
                    row_digest(dict(row["cells"]), columns) in digests
                    for columns, digests in known.items()
                ):
                    yield row["row"]

    def _is_explained(self, series: str, reasons: Sequence[Mapping[str, Any]]) -> bool:
        """A row that has a second weighty reason is still worth a look."""
        return bool(reasons) and all(
            self._has_kind(series, reason["kind"], reason["column"])
            for reason in reasons
            if 2 * reason["share"] >= reasons[0]["share"]
        )

    def _has_kind(self, series: str, kind: str | None, column: str) -> bool:
        wanted = {(each, place) for each in (kind, ANY) for place in (name_key(column), "")}
        return any(not wanted.isdisjoint(self._kinds.get(each, ())) for each in (series, None))

    def _read(self, name: str) -> Acceptance | None:
        # It may have been undone since the folder was listed.
        if (data := self.store.get(f"{FOLDER}/{name}")) is None:
            return None
        try:
            record = json.loads(data)
            return Acceptance(**{f.name: record[f.name] for f in fields(Acceptance)})
        except (ValueError, TypeError, KeyError):
            raise RunError(
                f"{self.store}/{FOLDER}/{name} is damaged. Delete it, and accept it again."
            ) from None


def read_incidents(store: Store, run: str) -> list[dict[str, Any]]:
    """A run's incidents in their order, without those that are accepted by now."""
    if (table := store.read_table(f"incidents/{run}")) is None:
        return []
    return Accepted(store).others(table.to_pylist())


def series_of_dataset(dataset: Dataset) -> str:
    """Also for a run from before datasets had a series."""
    return dataset.get("series") or series_name(dataset["dataset"])
