"""Writing one table of a run as a single Parquet or CSV file, piece by piece."""

import codecs
import os
from collections.abc import Callable, Iterator, Sequence
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from bp_dask.errors import UsageError
from bp_dask.results import views
from bp_dask.results.results import Results
from bp_dask.results.views import View
from bp_dask.store.files import Folder, split_file
from bp_dask.store.reader import Dataset
from bp_dask.store.schemas import DATASETS, TABLES

# Each has the name, and gives the rows, of a method of `Results`.
_VIEWS: dict[str, Callable[[Results, Sequence[Dataset]], View]] = {
    "scores": lambda results, chosen: views.scores(results.store, chosen),
    "outliers": lambda results, chosen: views.outliers(results.store, chosen),
    "new_outliers": lambda results, chosen: views.new_outliers(results.compare(), chosen),
    "causes": lambda results, chosen: views.causes(results.compare(), chosen),
    "reasons": lambda results, chosen: views.reasons(results.store, chosen),
    "columns": lambda results, chosen: views.columns(results.store, chosen),
    "datasets": lambda _, chosen: View.of(pa.Table.from_pylist(chosen, DATASETS)),
    "incidents": lambda results, chosen: _incidents(results, chosen),
}
_ROW_GROUP_BYTES = 32 << 20
# Spreadsheets skip leading white space before they look for a formula, and some take the
# full-width signs for the plain ones.
_FORMULA = r"^([\s\p{Z}]*[=+\-@＝＋－＠]|[\t\r])"
# Where the semicolon or the tab is its separator, Excel does not see our quotes. So each of those,
# and each line break, starts a cell.
_INNER_FORMULA = r'([;\t\r\n])([\v\f\p{Z}"]*[=+\-@＝＋－＠])'
_NEGATIVE_NUMBER = r"^-(\d[\d.,]*|\.\d+)([eE][+-]?\d+)?$"


def export(
    results: Results,
    file: str | os.PathLike[str],
    table: str = "scores",
    dataset: str | None = None,
    bom: bool = False,
) -> int:
    """Write a table to a file whose extension gives the format, and return its number of rows.

    With `bom`, a CSV file starts with the byte order mark by which Excel knows UTF-8.
    """
    folder, name = split_file(file)
    writers: dict[str, Callable[[View, BinaryIO], int]] = {
        ".parquet": _write_parquet,
        ".csv": _write_csv,
    }
    write = writers.get(os.path.splitext(name)[1].lower())
    if write is None:
        raise UsageError(f"Cannot tell the format of {name!r}. End the name in .parquet or .csv.")
    if bom and write is not _write_csv:
        raise UsageError("Only a CSV file can have a byte order mark. Leave out --bom.")
    check_destination(results, folder, name)
    view = _VIEWS[table](results, results.select(dataset))
    with folder.writing(name) as sink:
        sink.write(codecs.BOM_UTF8 * bom)
        return write(view, sink)


def _incidents(results: Results, chosen: Sequence[Dataset]) -> View:
    names = {dataset["dataset"] for dataset in chosen}
    is_all = len(chosen) == len(results.select())
    rows = [row for row in results.all_incidents if is_all or row["dataset"] in names]
    return views.incidents([row for row in rows if not row["lasting"]])


def check_destination(results: Results, folder: Folder, name: str) -> None:
    """Refuse to write among the store's tables or over one of the run's sources."""
    store = results.store
    real: Callable[[str], str] = os.path.realpath if folder.is_local else str
    if folder.fs == store.fs and real(folder.root) in (real(store.path(t)) for t in TABLES):
        raise UsageError(f"{folder} holds one of the store's own tables. Write somewhere else.")
    target = f"{folder}/{name}"
    if folder.is_local and not os.path.exists(target):
        return
    if real(target) in (real(row["source"]) for row in results.select() if row["source"]):
        raise UsageError(f"{target} is a source of this run. Choose another name.")


def _write_parquet(view: View, sink: BinaryIO) -> int:
    rows = 0
    with pq.ParquetWriter(sink, view.schema, compression="zstd") as writer:
        for table in _gathered(view):
            writer.write_table(table)
            rows += len(table)
    return rows


def _write_csv(view: View, sink: BinaryIO) -> int:
    names = defused(pa.array(view.schema.names)).to_pylist()
    empty = _for_csv(view.schema.empty_table(), names)
    rows = 0
    with pyarrow.csv.CSVWriter(sink, empty.schema) as writer:
        for table in _gathered(view):
            writer.write_table(_for_csv(table, names))
            rows += len(table)
    return rows


def _gathered(view: View) -> Iterator[pa.Table]:
    """Join small pieces: thousands of tiny row groups make a file slow to read."""
    pieces, size = [], 0
    for piece in view.pieces:
        pieces.append(piece)
        size += piece.nbytes
        if size >= _ROW_GROUP_BYTES:
            yield pa.concat_tables(pieces)
            pieces, size = [], 0
    if pieces:
        yield pa.concat_tables(pieces)


def _for_csv(table: pa.Table, names: list[str]) -> pa.Table:
    columns = (pc.binary_join(c, "; ") if pa.types.is_list(c.type) else c for c in table.columns)
    return pa.table([defused(c) if pa.types.is_string(c.type) else c for c in columns], names)


def defused(text: pa.Array) -> pa.Array:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if pc.any(pc.match_substring_regex(text, _INNER_FORMULA)).as_py():
        text = pc.replace_substring_regex(text, _INNER_FORMULA, r"\1'\2")
    risky = pc.match_substring_regex(text, _FORMULA)
    if not pc.any(risky).as_py():
        return text
    risky = pc.and_not(risky, pc.match_substring_regex(text, _NEGATIVE_NUMBER))
    return pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)
