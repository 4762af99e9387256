"""What changed between a run and the one before it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.history.accepted import Accepted
from bp_dask.history.identity import content_key, unmatched
from bp_dask.history.series import date_order, series_of
from bp_dask.store.index import whole_batches
from bp_dask.store.reader import Dataset, read_details, read_rows
from bp_dask.store.store import Store
from bp_dask.tables.options import name_key
from bp_dask.tables.plan import FEATURE_ROLES
from bp_dask.wording import counted, some_of

# The kinds of change between two runs, the most pressing first.
CHANGE_TITLES = {
    "newly_failing": "Newly failing",
    "rate_jump": "Outlier rate jumped",
    "new_outliers": "New outliers",
    "columns_changed": "Columns changed",
    "gone": "Gone",
    "new": "New datasets",
    "changed": "Changed",
    "recovered": "Recovered",
}
LOOK_BACK_RUNS = 30
_COLUMNS = ["dataset", "status", "error", "rows", "outliers", "fingerprint"]
_COLUMNS += ["result", "batch", "parts", "series"]


class Change(NamedTuple):
    dataset: str
    change: str
    detail: str
    # The number of rows, for new outliers.
    rows: int | None = None
    previous: str | None = None


def is_jump(flagged_before: int, rows_before: int, flagged: int, rows: int) -> bool:
    """Whether two outlier rates differ by enough to matter and by more than chance explains."""
    if not rows_before or not rows:
        return False
    low, high = sorted((flagged_before / rows_before, flagged / rows))
    pooled = (flagged_before + flagged) / (rows_before + rows)
    standard_error = math.sqrt(pooled * (1 - pooled) * (1 / rows_before + 1 / rows))
    return high - low >= max(0.01, low / 2, 2.5 * standard_error) or high - low >= 0.5


def what_changed(before: Dataset, now: Dataset) -> str:
    if now["fingerprint"] and before["fingerprint"] == now["fingerprint"]:
        return "same content; the settings, the reference or the algorithm changed"
    if before["rows"] == now["rows"]:
        return f"content changed, still {counted(now['rows'], 'row')}"
    return f"content changed, from {before['rows']:,} to {counted(now['rows'], 'row')}"


def column_changes(before: list[dict[str, Any]], now: list[dict[str, Any]]) -> str:
    old, new = ({name_key(role["column"]): role for role in roles} for roles in (before, now))
    groups = {
        "added": [role["column"] for key, role in new.items() if key not in old],
        "removed": [role["column"] for key, role in old.items() if key not in new],
        "new role for": [
            f"{role['column']} ({old[key]['role']} to {role['role']})"
            for key, role in new.items()
            if key in old and old[key]["role"] != role["role"]
        ],
    }
    return "; ".join(f"{verb} {some_of(names)}" for verb, names in groups.items() if names)


def describe_error(dataset: Mapping[str, Any]) -> str:
    """A failed dataset's error, for a place that already shows its name."""
    error, name = dataset["error"] or "", dataset["dataset"]
    return error if error.startswith(f"{name}/") else error.removeprefix(name).lstrip(":, ")


@dataclass
class Comparison:
    """One run against the complete runs before it, which are given latest first."""

    store: Store
    datasets: pa.Table
    earlier_runs: Sequence[str]
    is_complete: bool

    @cached_property
    def changes(self) -> list[Change]:
        found = [change for dataset in self._now.values() for change in self._changes_of(dataset)]
        # An unfinished run has not yet reached every dataset.
        if self.is_complete:
            followed = {baseline["dataset"] for baseline in self.baselines.values()}
            gone = self._before.keys() - self._now.keys() - followed
            found += [Change(name, "gone", "no longer among the sources") for name in gone]
        kinds = list(CHANGE_TITLES)
        return sorted(found, key=lambda c: (kinds.index(c.change), -(c.rows or 0), c.dataset))

    @cached_property
    def baselines(self) -> dict[str, Dataset]:
        """The earlier result that each dataset is compared with, if it has one.

        That is its own last good result, so a night of failure or absence does not make its old
        outliers new; else the file it was renamed from; else the latest of its dated series.
        """
        found: dict[str, Dataset] = {}
        of_series: dict[str, Dataset] = {}
        left = {name for name, dataset in self._now.items() if dataset["status"] == "ok"}
        for run in self.earlier_runs[:LOOK_BACK_RUNS]:
            if not left:
                break
            table = self._read(run)
            table = table.filter(pc.equal(table["status"], "ok"))
            same = table.filter(pc.is_in(table["dataset"], pa.array(left, pa.string())))
            found |= _by_name(same)
            left -= found.keys()
            if any(series_of(name) for name in left - of_series.keys()):
                of_series = _predecessors(left, table.to_pylist()) | of_series
        renamed = {
            dataset["fingerprint"]: dataset
            for name, dataset in self._before.items()
            if name not in self._now and dataset["status"] == "ok" and dataset["fingerprint"]
        }
        for name in left:
            if baseline := renamed.get(self._now[name]["fingerprint"]) or of_series.get(name):
                found[name] = baseline
        return self._still_stored(found)

    def new_outliers(
        self, columns: Sequence[str], among: Sequence[Dataset]
    ) -> Iterator[tuple[Dataset, pa.Table]]:
        """The newly flagged rows of the `outliers` table; `columns` must include `row`."""
        datasets = [dataset for dataset in among if self.count_new(dataset)]
        for dataset, table in read_rows(self.store, "outliers", datasets, columns):
            rows = self.new_rows(dataset["dataset"])
            yield dataset, table if rows is None else table.filter(pc.is_in(table["row"], rows))

    def new_rows(self, name: str) -> pa.Array | None:
        """The numbers of a dataset's newly flagged rows, or None if all its flags are new."""
        rows = self._new_rows.get(name)
        return None if rows is None else pa.array(rows, pa.int64())

    def count_new(self, dataset: Dataset) -> int:
        rows = self._new_rows.get(dataset["dataset"])
        return (dataset["outliers"] or 0) if rows is None else len(rows)

    @cached_property
    def _new_rows(self) -> dict[str, list[int]]:
        """For the datasets of which not every flagged row is new. An accepted row never is."""
        new = {name: self._unmatched_rows.get(name, []) for name in self.baselines}
        with_news = [dataset for name, dataset in self._now.items() if new.get(name, True)]
        accepted = Accepted(self.store).rows(with_news)
        first_seen = [self._now[name] for name in accepted if name not in new]
        for dataset, table in read_rows(self.store, "outliers", first_seen, ["row"]):
            new.setdefault(dataset["dataset"], []).extend(table["row"].to_pylist())
        for name, rows in accepted.items():
            new[name] = [row for row in new[name] if row not in rows]
        return new

    def _still_stored(self, baselines: dict[str, Dataset]) -> dict[str, Dataset]:
        """A damaged file is cured by deleting it, which must not break the next comparison."""
        read = {n: d for n, d in baselines.items() if d["result"] != self._now[n]["result"]}
        if not read:
            return baselines
        whole = whole_batches(self.store, {d["batch"]: d["parts"] for d in read.values()})
        return {n: d for n, d in baselines.items() if n not in read or d["batch"] in whole}

    def _changes_of(self, now: Dataset) -> Iterator[Change]:
        name = now["dataset"]
        before, baseline = self._before.get(name), self.baselines.get(name)
        previous = baseline["dataset"] if baseline else None

        def change(kind: str, detail: str, rows: int | None = None) -> Change:
            return Change(name, kind, detail, rows, previous)

        if before is None:
            known = "back again" if previous == name else f"follows {previous}"
            yield change("new", known if previous else "first seen")
        if now["status"] != "ok":
            if before is None or before["status"] == "ok":
                yield change("newly_failing", describe_error(now))
            return
        if before is not None and before["status"] != "ok":
            yield change("recovered", "failed in the run before")
        if baseline and baseline["result"] != now["result"]:
            if previous == name:
                yield change("changed", what_changed(baseline, now))
            if detail := column_changes(self._roles(baseline), self._roles(now)):
                yield change("columns_changed", detail)
            if is_jump(baseline["outliers"], baseline["rows"], now["outliers"], now["rows"]):
                rates = (f"{d['outliers'] / d['rows']:.1%}" for d in (baseline, now))
                yield change("rate_jump", "outlier rate went from {} to {}".format(*rates))
        if count := self.count_new(now):
            yield change("new_outliers", counted(count, "newly flagged row"), count)

    @cached_property
    def _now(self) -> dict[str, Dataset]:
        return _by_name(self.datasets.select(_COLUMNS))

    @cached_property
    def _before(self) -> dict[str, Dataset]:
        return _by_name(self._read(self.earlier_runs[0])) if self.earlier_runs else {}

    @cached_property
    def _differing(self) -> list[tuple[Dataset, Dataset]]:
        pairs = ((baseline, self._now[name]) for name, baseline in self.baselines.items())
        return [(before, now) for before, now in pairs if before["result"] != now["result"]]

    @cached_property
    def _details(self) -> dict[str, dict[str, Any]]:
        datasets = [dataset for pair in self._differing for dataset in pair]
        return read_details(self.store, datasets, ["column_roles"])

    @cached_property
    def _unmatched_rows(self) -> dict[str, list[int]]:
        pairs = [pair for pair in self._differing if pair[1]["outliers"]]
        reshaped = [pair for pair in pairs if self._features(pair[0]) != self._features(pair[1])]
        flagged = self._flagged(pairs, ["row", "id", "content_hash"])
        flagged_cells = self._flagged(reshaped, ["row", "id", "cells"])
        found = {}
        for before, now in pairs:
            earlier, rows = (_as_list(flagged.get(d["result"], [])) for d in (before, now))
            features_before, features = self._features(before), self._features(now)
            shared = features_before.keys() & features.keys()
            # Stored hashes cover every feature, so an added column would make all rows new.
            if features_before != features and shared:
                earlier = _rehash(flagged_cells.get(before["result"], []), features_before, shared)
                rows = _rehash(flagged_cells.get(now["result"], []), features, shared)
            found[now["dataset"]] = [rows[i]["row"] for i in unmatched(rows, earlier)]
        return found

    def _flagged(
        self, pairs: Sequence[tuple[Dataset, Dataset]], columns: Sequence[str]
    ) -> dict[str, list[pa.Table]]:
        unique = {dataset["result"]: dataset for pair in pairs for dataset in pair}
        found: dict[str, list[pa.Table]] = {}
        for dataset, table in read_rows(self.store, "outliers", list(unique.values()), columns):
            found.setdefault(dataset["result"], []).append(table)
        return found

    def _roles(self, dataset: Dataset) -> list[dict[str, Any]]:
        return self._details[dataset["result"]]["column_roles"]

    def _features(self, dataset: Dataset) -> dict[str, tuple[str, str]]:
        """The name and role of each column that was used, by the form in which names match."""
        used = (c for c in self._roles(dataset) if c["role"] in FEATURE_ROLES)
        return {name_key(c["column"]): (c["column"], c["role"]) for c in used}

    def _read(self, run: str) -> pa.Table:
        return self.store.require(f"datasets/{run}", _COLUMNS)


def _by_name(table: pa.Table) -> dict[str, Dataset]:
    return {dataset["dataset"]: dataset for dataset in table.to_pylist()}


def _predecessors(names: set[str], earlier: list[Dataset]) -> dict[str, Dataset]:
    by_date = sorted(earlier, key=lambda dataset: date_order(dataset["dataset"]))
    latest = {series_of(dataset["dataset"]): dataset for dataset in by_date}
    return {name: latest[key] for name in names if (key := series_of(name)) and key in latest}


def _as_list(tables: list[pa.Table]) -> list[dict[str, Any]]:
    return [row for table in tables for row in table.to_pylist()]


def _rehash(
    tables: list[pa.Table], features: dict[str, tuple[str, str]], shared: set[str]
) -> list[dict[str, Any]]:
    names = [features[key][0] for key in sorted(shared)]
    return [
        {**row, "content_hash": content_key(dict(row["cells"]), names)} for row in _as_list(tables)
    ]
