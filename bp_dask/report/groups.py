"""A cause as the page shows it: a heading that opens to whole rows, ordinary ones and a plot."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from bp_dask.report.evidence import plot_of
from bp_dask.report.sample import BLANK, Sample
from bp_dask.results.causes import Cause
from bp_dask.results.describing import describe_place, describe_reason
from bp_dask.wording import clipped, shown_value

ORDINARY_ROWS = 3
# Of a wider table, the columns that the reasons name and then the first.
MOST_COLUMNS = 80


def heading(cause: Cause, accept: str) -> dict[str, Any]:
    """What is seen while the group is closed, and its command."""
    first = cause.examples[0]
    return {
        "title": cause.title,
        "rows": cause.rows,
        "strong": cause.strong,
        "fresh": cause.new,
        "place": describe_place(first),
        "example": _sentences(first)[0],
        "accept": accept,
    }


def body(cause: Cause, sample: Sample) -> dict[str, Any]:
    """The suspect column comes first, and then the related ones."""
    named = [cause.column, *sample.related(cause)]
    for reason in (reason for row in cause.examples for reason in row["reasons"]):
        named.append(reason["column"])
    names = list(dict.fromkeys([*named, *sample.names[:MOST_COLUMNS]]))[:MOST_COLUMNS]
    columns = pa.array(map(sample.names.index, names), pa.int64())

    def shown(cells: pa.Array) -> list[str]:
        return list(map(_shown, cells.take(columns).to_pylist()))

    def among(wanted: Sequence[str]) -> list[int]:
        return [names.index(name) for name in wanted if name in names]

    return {
        "columns": [clipped(name, 60) for name in names],
        "hidden": len(sample.names) - len(names),
        "flagged": [
            {
                "row": row["row"],
                "mark": mark,
                "place": describe_place(row),
                "severity": row["severity"],
                "fresh": row["new"],
                "why": _sentences(row),
                "cells": shown(row["cells"]),
                "suspect": among([reason["column"] for reason in row["reasons"]]),
                "related": among(row["reasons"][0]["related"] or []),
            }
            for row, mark in zip(cause.examples, sample.places(cause).tolist(), strict=True)
        ],
        "ordinary": [shown(sample.ordinary.row(at)) for at in _comparable(cause, sample)],
        "plot": plot_of(cause, sample),
    }


def _comparable(cause: Cause, sample: Sample) -> list[int]:
    """Ordinary rows that are like the first flagged one in the related columns, if it has any."""
    usual, first, own = sample.usual, sample.places(cause)[0], sample[cause.column]
    distance = 1e3 * (own.texts[usual] == BLANK)
    if cause.kind == "spelling":
        distance += own.texts[usual] != cause.examples[0]["reasons"][0]["typical"]
    for other in (sample[name] for name in sample.related(cause)):
        if np.isfinite(value := other.numbers[first]):
            ranks = np.argsort(np.argsort(np.abs(other.numbers[usual] / 2 - value / 2)))
            distance += ranks / max(usual.stop, 1)
        else:
            distance += other.texts[usual] != other.texts[first]
    mixed = np.random.default_rng(0).permutation(usual.stop)
    return mixed[np.argsort(distance[mixed], kind="stable")[:ORDINARY_ROWS]].tolist()


def _sentences(row: Mapping[str, Any]) -> list[str]:
    return [clipped(describe_reason(reason), 400) for reason in row["reasons"]]


def _shown(cell: str | None) -> str:
    """Padding stays, as it may be what is wrong."""
    return "" if cell is None else shown_value(cell) if cell == cell.strip() else clipped(cell, 60)
