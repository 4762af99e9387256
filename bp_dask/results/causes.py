"""Flagged rows in groups of one cause, the same in the terminal, JSON, the report and a notebook.

A row's cause is the column and the kind of its first reason, which is also what `accept` takes.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.history.accepted import Accepted
from bp_dask.history.changes import Comparison
from bp_dask.results.describing import describe_cause, describe_reason
from bp_dask.store.reader import Dataset, read_rows
from bp_dask.wording import counted

_COLUMNS = ["row", "id", "place", "score", "severity", "reasons"]
_BETWEEN = "\x1f"


@dataclass
class Cause:
    """The rows of one dataset that have the same thing wrong in the same column."""

    dataset: str
    column: str
    kind: str | None  # None if the method tells no kinds apart.
    rows: int = 0
    strong: int = 0
    new: int = 0  # Not flagged in the run before; 0 in a first run.
    score: float = -np.inf  # The highest.
    # Rows of the `outliers` table, with `new`: the strong first, then the new, then by score.
    examples: list[dict[str, Any]] = field(default_factory=list)
    # Of each, two at most: enough to tell whether all rows agree.
    values: set[str | None] = field(default_factory=set)
    partners: set[str | None] = field(default_factory=set)

    @property
    def related(self) -> list[str]:
        """The other columns that the reasons speak of, if they all speak of the same."""
        return names.split(_BETWEEN) if (names := _only(self.partners)) else []

    @property
    def title(self) -> str:
        """'tip is negative'."""
        return describe_cause(self.column, self.kind, _only(self.values), self.related)

    @property
    def heading(self) -> str:
        """'14 rows: tip is negative'."""
        return f"{counted(self.rows, 'row')}: {self.title}"

    def as_row(self) -> dict[str, Any]:
        first = self.examples[0]
        return {
            "dataset": self.dataset,
            "cause": self.title,
            **{name: getattr(self, name) for name in ("column", "kind", "rows", "strong", "new")},
            **{name: first[name] for name in ("row", "id", "place")},
            "example": describe_reason(first["reasons"][0]),
        }


@dataclass
class Findings:
    """One dataset's causes, the most pressing first. Accepted rows are only counted."""

    causes: list[Cause] = field(default_factory=list)
    accepted: int = 0


def find_causes(
    comparison: Comparison,
    datasets: Sequence[Dataset],
    examples: int = 1,
    *,
    cells: bool = False,
    only_new: bool = False,
) -> dict[str, Findings]:
    """Group every flagged row of these datasets, in bounded memory.

    With `only_new`, just those that were not flagged before: in a first run, all.
    """
    accepted = Accepted(comparison.store).rows(datasets)
    groups: dict[str, dict[tuple, Cause]] = {dataset["dataset"]: {} for dataset in datasets}
    compared = only_new or bool(comparison.earlier_runs)
    columns = [*_COLUMNS, *["cells"] * cells]
    for dataset, table in read_rows(comparison.store, "outliers", datasets, columns):
        name = dataset["dataset"]
        if name in accepted:
            table = table.filter(~np.isin(table["row"].to_numpy(), list(accepted[name])))
        is_new = np.full(len(table), compared)
        if compared and (new := comparison.new_rows(name)) is not None:
            is_new = np.isin(table["row"].to_numpy(), new.to_numpy())
        if only_new:
            table, is_new = table.filter(is_new), is_new[is_new]
        if len(table):
            _gather(groups[name], name, table, is_new, examples)
    return {
        name: Findings(sorted(found.values(), key=_pressing), len(accepted.get(name, ())))
        for name, found in groups.items()
    }


def foremost(findings: Mapping[str, Findings], count: int, together: bool = True) -> list[Cause]:
    """So many causes, strong ones first. Datasets take turns, so that none drowns the others.

    Those of one dataset are then put `together`.
    """
    ranked = [
        ((not cause.strong, rank), (not cause.strong, place, rank), cause)
        for place, found in enumerate(findings.values())
        for rank, cause in enumerate(found.causes)
    ]
    chosen = sorted(ranked, key=lambda each: each[0])[:count]
    if together:
        chosen.sort(key=lambda each: each[1])
    return [cause for *_, cause in chosen]


def every_cause(findings: Mapping[str, Findings]) -> list[Cause]:
    """Those of all datasets, the most pressing first."""
    return sorted((cause for found in findings.values() for cause in found.causes), key=_pressing)


def top_examples(causes: Iterable[Cause], count: int) -> list[dict[str, Any]]:
    """The most pressing rows of these causes."""
    return sorted((row for cause in causes for row in cause.examples), key=_order)[:count]


def _gather(
    groups: dict[tuple, Cause], dataset: str, table: pa.Table, is_new: np.ndarray, keep: int
) -> None:
    first = pc.list_element(table["reasons"], 0).combine_chunks()
    reasons = dict(zip((each.name for each in first.type), first.flatten(), strict=True))
    columns, kinds = (
        reasons[name].dictionary_encode(null_encoding="encode") for name in ("column", "kind")
    )
    column_names, kind_names = columns.dictionary.to_pylist(), kinds.dictionary.to_pylist()
    codes = columns.indices.to_numpy() * len(kind_names) + kinds.indices.to_numpy()
    values, partners = (
        each.to_numpy(zero_copy_only=False)
        for each in (reasons["value"], pc.binary_join(reasons["related"], _BETWEEN))
    )
    is_strong = table["severity"].to_numpy() == "strong"
    scores = table["score"].to_numpy()
    order = np.lexsort((-scores, ~is_new, ~is_strong, codes))
    members = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    kept = np.concatenate([each[:keep] for each in members])
    rows = iter(_as_examples(table.take(kept).append_column("new", pa.array(is_new[kept]))))
    for each in members:
        column, kind = divmod(int(codes[each[0]]), len(kind_names))
        key = column_names[column], kind_names[kind]
        cause = groups.setdefault(key, Cause(dataset, *key))
        cause.rows += len(each)
        cause.strong += int(is_strong[each].sum())
        cause.new += int(is_new[each].sum())
        cause.score = max(cause.score, float(scores[each].max()))
        cause.values = _two_of(cause.values.union(values[each]))
        cause.partners = _two_of(cause.partners.union(partners[each]))
        found = [*cause.examples, *(next(rows) for _ in each[:keep])]
        cause.examples = sorted(found, key=_order)[:keep]


def _as_examples(table: pa.Table) -> list[dict[str, Any]]:
    rows = table.select([*_COLUMNS, "new"]).to_pylist()
    if "cells" in table.column_names:
        # They stay in Arrow, as a table may have thousands of columns, of which few are shown.
        for row, cells in zip(rows, table["cells"], strict=True):
            row["cells"] = cells.values.field(1)
    return rows


def _order(row: Mapping[str, Any]) -> tuple:
    return row["severity"] != "strong", not row["new"], -row["score"], row["row"]


def _pressing(cause: Cause) -> tuple:
    return -cause.strong, -cause.score, cause.dataset, cause.column, cause.kind or ""


def _two_of(texts: set[str | None]) -> set[str | None]:
    return texts if len(texts) <= 2 else {texts.pop(), texts.pop()}


def _only(texts: Collection[str | None]) -> str | None:
    return next(iter(texts)) if len(texts) == 1 else None
