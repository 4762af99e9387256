"""A table ready for a detector, and the steps that lead from cells to it.

`build_table` takes them all at once. A table too large for memory takes them partition by
partition: `survey`, `merge`, `decide`, `with_ranges` and `encode`.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.conversion import all_as_text, as_text, trimmed
from bp_dask.tables.columns.decision import Decision, decide
from bp_dask.tables.columns.features import raw_feature, with_quantiles
from bp_dask.tables.columns.names import Names, clean_names
from bp_dask.tables.columns.statistics import quantiles
from bp_dask.tables.columns.survey import (
    Profile,
    Survey,
    label_profile,
    plain_profiles,
    profile,
    without_rows,
)
from bp_dask.tables.columns.values import Values
from bp_dask.tables.options import ReadOptions, name_key
from bp_dask.tables.plan import Column, Plan
from bp_dask.tables.reading import read_cells
from bp_dask.tables.sources import Source

T = TypeVar("T")
_DEFAULTS = ReadOptions()
_THREADED_ROWS = 50_000
_BLOCK_ROWS = 8192


@dataclass(frozen=True, eq=False)
class Table:
    """Finite features for every row of a source, and the way back to that source."""

    X: np.ndarray = field(repr=False)
    ids: pa.Array | None = field(repr=False)
    labels: np.ndarray | None = field(repr=False)
    decision: Decision = field(repr=False)
    cells: Cells

    @property
    def rows(self) -> np.ndarray:
        """The data row of each row of X, counted from 0."""
        return np.arange(len(self.X))

    @property
    def columns(self) -> tuple[Column, ...]:
        """The decision about each of the source's columns."""
        return self.decision.columns

    @property
    def feature_columns(self) -> list[str]:
        """The source column of each column of X."""
        return [self.columns[position].name for position in self.decision.features]

    @property
    def indicator(self) -> np.ndarray:
        """Marks the features of categories. Their encoding sets their weight: do not scale them."""
        return np.array([self.columns[i].role == "category" for i in self.decision.features])

    @property
    def plan(self) -> Plan:
        """Makes the same features from another table."""
        return self.decision.plan

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was guessed, passed over or counted as missing."""
        return self.decision.warnings

    @property
    def fingerprint(self) -> str:
        """Stands for the source's content."""
        return self.cells.fingerprint

    def original_text(self, positions: np.ndarray) -> pa.Table:
        """Return all cells of these rows as text, null where they are empty."""
        chosen = self._written.take(positions)
        return pa.table(all_as_text(chosen), [c.name for c in self.columns])

    def row_hashes(self, positions: np.ndarray) -> list[str]:
        """Return hashes of these rows' features that no other row and no spelling affects."""
        order = sorted(self.decision.features, key=lambda i: name_key(self.columns[i].name))
        chosen = self.cells.data.take(positions)
        matrix = np.empty((len(positions), len(order)), "<f8")
        for place, position in enumerate(order):
            column, values = self.columns[position], Values(chosen.column(position))
            if column.role == "category":
                texts = values.words.texts.to_pylist()
                numbers = values.words.spread([int(_hash(t.encode())[:12], 16) for t in texts])
            else:
                numbers = raw_feature(self.cells, values, column)
            matrix[:, place] = np.where(np.isnan(numbers), np.inf, numbers + 0.0)
        return [_hash(row.tobytes()) for row in matrix]

    @cached_property
    def _written(self) -> pa.Table:
        return self.cells.written() if self.cells.written else self.cells.data


def read_table(source: Source, options: ReadOptions = _DEFAULTS, plan: Plan | None = None) -> Table:
    """Read a dataset. With the `plan` of a reference, make the features that it describes."""
    return build_table(read_cells(source, options), options, plan)


def build_table(cells: Cells, options: ReadOptions = _DEFAULTS, plan: Plan | None = None) -> Table:
    """Decide the role of each column, and make the features."""
    values = [Values(column) for column in cells.data.columns]
    decision = decide(Survey(cells, _profiles(cells, values, options, False)), options, plan)
    raw = _raw_features(cells, values, decision)
    if plan is None:
        wanted = ranged(decision)
        found = _each(cells, lambda i: values[i].quantiles or quantiles(raw[i]), wanted)
        decision = with_ranges(decision, dict(zip(wanted, found, strict=True)))
    return _assemble(cells, values, raw, decision)


def survey(cells: Cells, options: ReadOptions) -> Survey:
    """Examine one partition."""
    values = [Values(column) for column in cells.data.columns]
    return Survey(without_rows(cells), _profiles(cells, values, options, True))


def ranged(decision: Decision) -> list[int]:
    """Return the positions of the columns whose quantiles `with_ranges` needs."""
    return [i for i in decision.features if decision.columns[i].role != "category"]


def numbers(cells: Cells, decision: Decision, position: int) -> np.ndarray:
    """Return the feature of one column, with NaN for what is missing."""
    return raw_feature(cells, Values(cells.data.column(position)), decision.columns[position])


def with_ranges(decision: Decision, found: Mapping[int, Sequence[float]]) -> Decision:
    """Complete a decision with the QUANTILES of the `ranged` columns, by position."""
    columns = (
        with_quantiles(column, *map(float, found[i])) if i in found else column
        for i, column in enumerate(decision.columns)
    )
    return replace(decision, columns=tuple(columns))


def encode(cells: Cells, decision: Decision) -> Table:
    """Make the features of one partition. Nothing is decided here."""
    values = [Values(column) for column in cells.data.columns]
    return _assemble(cells, values, _raw_features(cells, values, decision), decision)


def _profiles(
    cells: Cells, values: list[Values], options: ReadOptions, part: bool
) -> tuple[Profile, ...]:
    names = Names(clean_names(cells.data.column_names))
    named = {i for name in options.columns for i in names.find(name)}
    implied = [i for i in names.find(cells.label) if i not in named] if cells.label else []
    labels = names.find(options.label) if options.label else implied
    unused = {i for name in (options.id, *options.ignore) if name for i in names.find(name)}
    short = not part and cells.data.num_rows < _THREADED_ROWS
    done = plain_profiles(values) if short else {}

    def examine(i: int) -> Profile:
        if i in labels:
            return label_profile(values[i])
        if i in done:
            return done[i]
        column = values[i].column
        if i in unused:
            return Profile(values[i].kind, len(column), column.null_count)
        return profile(values[i], i in named, part)

    return tuple(_each(cells, examine, range(len(values))))


def _raw_features(cells: Cells, values: list[Values], decision: Decision) -> dict[int, np.ndarray]:
    found = _each(
        cells, lambda i: raw_feature(cells, values[i], decision.columns[i]), decision.features
    )
    return dict(zip(decision.features, found, strict=True))


def _assemble(
    cells: Cells, values: list[Values], raw: dict[int, np.ndarray], decision: Decision
) -> Table:
    features = list(raw.values())
    # Arrow's pool holds memory that parsing has just freed; fresh pages cost more than the copy.
    memory = pa.allocate_buffer(8 * cells.data.num_rows * len(features))
    X = np.frombuffer(memory, np.float64).reshape(cells.data.num_rows, len(features))
    # A missing level counts as the most frequent one, whose rarity is 0.
    fills = np.array([decision.columns[position].fill or 0.0 for position in raw])

    def fill(start: int) -> None:
        # Block by block, because writing a whole column of X at once misses the cache.
        block = X[start : start + _BLOCK_ROWS]
        for place, feature in enumerate(features):
            block[:, place] = feature[start : start + _BLOCK_ROWS]
        if np.count_nonzero(gaps := np.isnan(block)):
            np.copyto(block, fills, where=gaps)

    _each(cells, fill, range(0, len(X), _BLOCK_ROWS))
    ids = labels = None
    if decision.id is not None:
        ids = _ids(values[decision.id])
    if decision.label is not None:
        words = values[decision.label].words
        labels = words.spread([t in decision.outlier_levels for t in words.texts.to_pylist()]) == 1
    return Table(X, ids, labels, decision, cells)


def _ids(values: Values) -> pa.Array:
    texts = as_text(values.column)
    if values.kind == "text":
        # A column of whole numbers with a gap is often exported as 75.0.
        texts = pc.replace_substring_regex(trimmed(texts), r"^(-?[0-9]+)\.0$", r"\1")
        texts = pc.if_else(pc.equal(texts, ""), None, texts)
    return texts.combine_chunks()


def _each(cells: Cells, work: Callable[[int], T], items: Iterable[int]) -> list[T]:
    """Map over the items, with Arrow's number of threads where the columns are long."""
    if cells.data.num_rows < _THREADED_ROWS or pa.cpu_count() == 1:
        return list(map(work, items))
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        return list(pool.map(work, items))


def _hash(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=16).hexdigest()
