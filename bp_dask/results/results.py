"""Reading a run back."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from bp_dask.errors import DatasetError, UsageError
from bp_dask.history.accepted import read_incidents
from bp_dask.history.changes import Comparison
from bp_dask.results import views
from bp_dask.results.describing import describe_run
from bp_dask.results.models import Model, read_model, stored_model
from bp_dask.store.files import split_file
from bp_dask.store.reader import Dataset
from bp_dask.store.records import model_key
from bp_dask.store.store import Store
from bp_dask.wording import did_you_mean, some_of

if TYPE_CHECKING:
    import pandas as pd

_MAX_EMPTY_CELLS = 100_000_000


def read_results(out: str | os.PathLike[str], run: str | int | None = None) -> Results:
    """Open a run of the store `out`: by default the latest, with a warning if it is unfinished.

    `run` is a name from `Results.runs`, or a count from the end: -2 is the run before the latest.
    """
    results = Results(out, run)
    if run is None and results.status != "complete":
        warnings.warn(
            f"The latest run of {results.store} is not complete ({results.status}), so datasets "
            "may be missing. Scan again to finish it, or choose a run from runs().",
            stacklevel=2,
        )
    return results


def load_model(path: str | os.PathLike[str]) -> Model:
    """Load a model file, or from a store the reference model of its latest run."""
    folder, name = split_file(path)
    if folder.is_folder(name):
        return read_results(path).model()
    model = read_model(folder, name)
    if model is None:
        raise UsageError(f"There is no model at {folder}/{name}. Name a store or a model file.")
    return model


class Results:
    """One run of a store. `scan` and `read_results` return one.

    Where a method takes `dataset`, that is a dataset's name, or the end of its path if only one
    ends so. Without it the method covers every dataset.
    """

    def __init__(
        self,
        out: str | os.PathLike[str] | Store,
        run: str | int | None = None,
        indexes: Mapping[str, pd.Index] | None = None,
    ) -> None:
        self.store = out if isinstance(out, Store) else Store(out)
        self._indexes = indexes or {}
        if not self.store.exists():
            raise UsageError(
                f"There is no bp-dask store at {self.store}. Name the folder that a scan's "
                "--out named."
            )
        self.run = _find_run(self.store, -1 if run is None else run)
        self.record: dict[str, Any] = self.store.require(f"runs/{self.run}").to_pylist()[0]
        self.status: str = self.record["status"]
        self._datasets = self.store.require(f"datasets/{self.run}")

    def __repr__(self) -> str:
        return f"<Results of run {self.run}, {self.status}. {describe_run(self.record)}>"

    def _repr_html_(self) -> str:
        from bp_dask.results.notebook import to_html

        return to_html(
            self.record, self.select(), self.all_incidents, self.compare(), self._indexes
        )

    def runs(self) -> pd.DataFrame:
        """Every run of the store, oldest first, with its settings, versions and totals."""
        return _frame(self.store.read_runs())

    def datasets(self) -> pd.DataFrame:
        """One row for each dataset: status, error, rows, columns, outliers, reused, metrics..."""
        return _frame(self._datasets)

    def scores(self, dataset: str | None = None) -> pd.DataFrame:
        """Every row: dataset, row, id, score, outlier, label."""
        return _frame(views.scores(self.store, self.select(dataset)).whole())

    def rows(self, dataset: str | None = None) -> pd.DataFrame:
        """Every row of one dataset, in its order: score, outlier, severity, reasons.

        What `scan` returns has the index of the DataFrame that it was given. Otherwise the index
        is the row's number.
        """
        chosen = self.select(dataset)
        if len(chosen) != 1:
            names = some_of([each["dataset"] for each in chosen])
            raise UsageError(f"Name one of the datasets of run {self.run}: {names}.")
        if chosen[0]["error"]:
            raise DatasetError(chosen[0]["error"])
        frame = _frame(views.rows(self.store, chosen[0]).whole())
        frame.index = self._indexes.get(chosen[0]["dataset"], frame.index.rename("row")).copy()
        return frame

    def outliers(self, dataset: str | None = None, *, cells: bool = True) -> pd.DataFrame:
        """The flagged rows, strong ones first, with reasons in words and their `cells` as text."""
        chosen = self.select(dataset)
        view = views.outliers(self.store, chosen, cells)
        return _flagged_frame(view, [(row, row["outliers"]) for row in chosen])

    def causes(self, dataset: str | None = None) -> pd.DataFrame:
        """The flagged rows in groups of one cause, strong ones first, without accepted rows."""
        return _frame(views.causes(self.compare(), self.select(dataset)).whole())

    def reasons(self, dataset: str | None = None) -> pd.DataFrame:
        """The columns that drove each flagged row's score, each with its kind and its sentence."""
        return _frame(views.reasons(self.store, self.select(dataset)).whole())

    def columns(self, dataset: str | None = None) -> pd.DataFrame:
        """The role that each source column was given, and why."""
        return _frame(views.columns(self.store, self.select(dataset)).whole())

    def incidents(self, dataset: str | None = None) -> pd.DataFrame:
        """What is wrong with this run's deliveries, by their own past: a row for each cause."""
        rows = [row for row in self.all_incidents if not row["lasting"]]
        if dataset is not None:
            name = self.select(dataset)[0]["dataset"]
            rows = [row for row in rows if row["dataset"] == name]
        return _frame(views.incidents(rows).whole())

    @cached_property
    def all_incidents(self) -> list[dict[str, Any]]:
        """Rows of the `incidents` table that nobody has accepted, the `lasting` ones too."""
        return read_incidents(self.store, self.run)

    def changes(self, *, since: str | int | None = None) -> pd.DataFrame:
        """What differs from the last complete run before this one, or from the run `since`."""
        return _frame(views.changes(self.compare(since).changes).whole())

    def new_outliers(
        self, dataset: str | None = None, *, since: str | int | None = None, cells: bool = True
    ) -> pd.DataFrame:
        """The `outliers` that were not flagged before, matched by id or else by content."""
        chosen, comparison = self.select(dataset), self.compare(since)
        view = views.new_outliers(comparison, chosen, cells)
        return _flagged_frame(view, [(row, comparison.count_new(row)) for row in chosen])

    @property
    def previous_run(self) -> str | None:
        """The last complete run before this one, if there is one."""
        return next(iter(self._comparison.earlier_runs), None)

    def model(self, dataset: str | None = None) -> Model:
        """The reference model that scored this run, or this dataset where there are several."""
        keys = {key for row in self.select(dataset) if (key := model_key(row["settings"]))}
        if len(keys) > 1:
            raise UsageError(f"Run {self.run} used {len(keys)} models. Name a dataset.")
        model = stored_model(self.store, keys.pop()) if keys else None
        if model is None:
            raise UsageError(f"Run {self.run} has no saved model. Scan with a reference.")
        return model

    def select(self, dataset: str | None = None) -> list[Dataset]:
        """Rows of the `datasets` table as dictionaries."""
        if dataset is None:
            return list(self._every_dataset)
        dataset = os.fspath(dataset)
        names = self._datasets["dataset"].to_pylist()
        ending = "/" + dataset.removeprefix("./").lstrip("/")
        places = zip(names, self._datasets["source"].to_pylist(), strict=True)
        found = [name for name in names if name == dataset] or [
            name
            for name, source in places
            if f"/{name}".endswith(ending) or f"/{source}".endswith(ending)
        ]
        if len(found) > 1:
            raise UsageError(f"{dataset!r} could be {some_of(found)}. Give more of its path.")
        if not found:
            hint = did_you_mean(dataset, names) or f"It has: {some_of(names)}."
            raise UsageError(f"Run {self.run} has no dataset {dataset!r}. {hint}")
        return self._datasets.slice(names.index(found[0]), 1).to_pylist()

    def compare(self, since: str | int | None = None) -> Comparison:
        """The comparison behind `changes` and `new_outliers`."""
        if since is None:
            return self._comparison
        base = _find_run(self.store, since)
        return self._against([base, *(run for run in self._complete_runs if run < base)])

    @cached_property
    def _every_dataset(self) -> list[Dataset]:
        return self._datasets.to_pylist()

    @cached_property
    def _comparison(self) -> Comparison:
        return self._against([run for run in self._complete_runs if run < self.run])

    @cached_property
    def _complete_runs(self) -> list[str]:
        runs = self.store.read_runs().select(["run", "status"]).to_pylist()
        complete = {run["run"] for run in runs if run["status"] == "complete"}
        return sorted(complete.intersection(self.store.stems("datasets")), reverse=True)

    def _against(self, runs: list[str]) -> Comparison:
        return Comparison(self.store, self._datasets, runs, self.status == "complete")


def _find_run(store: Store, run: str | int) -> str:
    runs = store.stems("runs")
    if not runs:
        raise UsageError(f"{store} holds no scan yet. Scan into it first.")
    text = str(run)
    if text.startswith("-") and text[1:].isdecimal() and 0 < -int(text) <= len(runs):
        return runs[int(text)]
    if text in runs:
        return text
    raise UsageError(f"{store} has no run {text!r}. Latest first, it has {some_of(runs[::-1])}.")


def _flagged_frame(view: views.View, counts: list[tuple[Dataset, int | None]]) -> pd.DataFrame:
    """Unlike tables stack into a frame that is nearly all gaps, and can fill any memory."""
    width = len(view.schema)
    size = width * sum(rows or 0 for _, rows in counts)
    filled = sum(rows * (dataset["columns"] + 5) for dataset, rows in counts if rows)
    if size - filled > _MAX_EMPTY_CELLS:
        raise UsageError(
            f"These datasets have {width:,} different columns between them, too many for one "
            "table of their flagged rows. Name a dataset, or pass cells=False."
        )
    return _frame(view.whole())


def _frame(table: pa.Table) -> pd.DataFrame:
    """Counts and flags keep their types where some are absent, as for a failed dataset."""
    import pandas as pd

    frame = table.to_pandas()
    nullable = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
    for field, column in zip(table.schema, table.columns, strict=True):
        if column.null_count and field.type in nullable:
            frame[field.name] = column.to_pandas(types_mapper=nullable.get)
    return frame
