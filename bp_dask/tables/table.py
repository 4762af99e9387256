"""A table, or a partition of one, that is ready for a detector."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.conversion import all_as_text, as_text, trimmed
from bp_dask.tables.columns.decision import Decision
from bp_dask.tables.columns.features import raw_feature
from bp_dask.tables.columns.values import Values
from bp_dask.tables.options import name_key
from bp_dask.tables.plan import TEXT_ROLES, Column, Plan

# Joining all the texts of so small a table takes less than picking rows from each column.
_JOINED_BYTES = 2**18


@dataclass(frozen=True, eq=False)
class Table:
    """Finite features for every row of a source, and the way back to that source."""

    X: np.ndarray = field(repr=False)
    decision: Decision = field(repr=False)
    cells: Cells
    values: Sequence[Values] = field(repr=False)

    @cached_property
    def ids(self) -> pa.Array | None:
        """Each row's id as text, if a column is named for that."""
        if self.decision.id is None:
            return None
        values = self.values[self.decision.id]
        texts = as_text(values.column)
        if values.kind == "text":
            # A column of whole numbers with a gap is often exported as 75.0.
            texts = pc.replace_substring_regex(trimmed(texts), r"^(-?[0-9]+)\.0$", r"\1")
            texts = pc.if_else(pc.equal(texts, ""), None, texts)
        return texts.combine_chunks()

    @cached_property
    def labels(self) -> np.ndarray | None:
        """Whether each row is labelled as an outlier, if there are labels."""
        if self.decision.label is None:
            return None
        words, outlying = self.values[self.decision.label].words, self.decision.outlier_levels
        return words.spread([text in outlying for text in words.texts.to_pylist()]) == 1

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
        return self.decision.feature_columns

    @property
    def indicator(self) -> np.ndarray:
        """Marks the features of categories."""
        return self.decision.indicator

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

    def flat_text(self, positions: np.ndarray) -> pa.Array:
        """Return `original_text` row by row in one array, whose use costs the same at any width."""
        texts = self._written
        small = texts.get_total_buffer_size() <= _JOINED_BYTES
        if not small or not all(map(pa.types.is_string, texts.schema.types)):
            texts, positions = self.original_text(positions), np.arange(len(positions))
        flat = pa.concat_arrays([chunk for column in texts.columns for chunk in column.chunks])
        starts = np.arange(texts.num_columns) * texts.num_rows
        return flat.take((positions[:, None] + starts).ravel())

    def row_hashes(self, positions: np.ndarray) -> list[str]:
        """Return hashes of these rows' features that no other row and no spelling affects."""
        # A table of text alone has only its texts to go by.
        texts_alone = [i for i, column in enumerate(self.columns) if column.role in TEXT_ROLES]
        order = sorted(
            self.decision.features or texts_alone, key=lambda i: name_key(self.columns[i].name)
        )
        chosen: pa.Table | None = None
        matrix = np.empty((len(positions), len(order)), "<f8")
        for place, position in enumerate(order):
            column, plain = self.columns[position], vars(self.values[position]).get("plain")
            # Plain numbers that have been read already are the same among any other rows.
            is_number = column.role == "number" and not column.is_date
            if is_number and plain and column.decimal in plain.numbers:
                matrix[:, place] = plain.numbers[column.decimal][positions]
                continue
            chosen = self.cells.data.take(positions) if chosen is None else chosen
            values = Values(chosen.column(position))
            if column.role in ("category", *TEXT_ROLES):
                texts = values.words.texts.to_pylist()
                numbers = values.words.spread([int(_hash(t.encode())[:12], 16) for t in texts])
            else:
                numbers = raw_feature(self.cells, values, column)
            matrix[:, place] = numbers
        matrix += 0.0
        matrix[np.isnan(matrix)] = np.inf
        return [_hash(row.tobytes()) for row in matrix]

    @cached_property
    def _written(self) -> pa.Table:
        return self.cells.written() if self.cells.written else self.cells.data


def _hash(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=16).hexdigest()
