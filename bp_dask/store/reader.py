"""Finding each dataset's share of the batch files, reading every file as seldom as can be."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.store.store import Store, part_stem

# One row of the `datasets` table.
Dataset = Mapping[str, Any]

_WINDOW_ROWS = 2_000_000


def read_details(
    store: Store, datasets: Sequence[Dataset], columns: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """Some columns of the `results` table, by result."""

    def read(batch: str) -> list[dict[str, Any]]:
        table = store.require(f"results/{batch}", ["result", *columns])
        return _only(table, wanted[batch]).to_pylist()

    wanted = _results_by_batch(datasets)
    return {row["result"]: row for rows in store.map(read, list(wanted)) for row in rows}


def read_rows(
    store: Store, table: str, datasets: Sequence[Dataset], columns: Sequence[str]
) -> Iterator[tuple[Dataset, pa.Table]]:
    """Each dataset's rows of `scores` or `outliers`, in the order given and in bounded memory.

    A dataset comes once for each of its parts, and not at all if it has no such rows.
    """
    count = "rows" if table == "scores" else "outliers"
    window: list[Dataset] = []
    size = 0
    for dataset in datasets:
        if not dataset["parts"] or not dataset[count]:
            continue
        if dataset["parts"] > 1 or size + dataset["rows"] > _WINDOW_ROWS:
            yield from _read_window(store, table, window, columns)
            window, size = [], 0
        if dataset["parts"] == 1:
            window.append(dataset)
            size += dataset["rows"]
            continue
        for part in range(dataset["parts"]):
            yield dataset, store.require(f"{table}/{part_stem(dataset['batch'], part)}", columns)
    yield from _read_window(store, table, window, columns)


def _read_window(
    store: Store, table: str, datasets: Sequence[Dataset], columns: Sequence[str]
) -> Iterator[tuple[Dataset, pa.Table]]:
    def read(batch: str) -> dict[str, pa.Table]:
        rows = store.require(f"{table}/{part_stem(batch, 0)}", ["result", *columns])
        rows = _only(rows, wanted[batch])
        # A result's rows lie together in their file.
        groups = pc.run_end_encode(rows["result"].combine_chunks())
        ends = groups.run_ends.to_pylist()
        rows = rows.select(columns)
        spans = zip(groups.values.to_pylist(), [0, *ends], ends, strict=False)
        return {result: rows[start:end] for result, start, end in spans}

    wanted = _results_by_batch(datasets)
    found = dict(zip(wanted, store.map(read, list(wanted)), strict=True))
    for dataset in datasets:
        yield dataset, found[dataset["batch"]][dataset["result"]]


def _results_by_batch(datasets: Sequence[Dataset]) -> dict[str, list[str]]:
    wanted = defaultdict(list)
    for dataset in datasets:
        if dataset["batch"]:
            wanted[dataset["batch"]].append(dataset["result"])
    return wanted


def _only(table: pa.Table, results: list[str]) -> pa.Table:
    return table.filter(pc.is_in(table["result"], pa.array(results)))
