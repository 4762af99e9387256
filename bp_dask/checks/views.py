"""What the checks are given: each column as numbers, as codes into its texts, or as both."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bp_dask.checks import kernels

# The id of a blank cell.
NOTHING = np.uint64(0)


@dataclass(frozen=True)
class Field:
    """What a column holds: number, date, clock (a time of day), key (a number that names) or text.

    Dates and clocks are seconds. `spellings` is for whoever reads the cells.
    """

    name: str
    kind: str = "number"
    spellings: tuple[str, ...] = ()


class View:
    """One column. `numbers` has NaN where a cell holds none.

    `texts` are distinct, as an Arrow array, and a blank cell has the code `len(texts)`. Beside
    numbers they are needed only if some cells are not plain numbers.
    """

    # A table that is scored against another may lack the column. Its cells then raise no finding.
    absent = False

    def __init__(
        self, numbers: np.ndarray | None, texts: Any = None, codes: np.ndarray | None = None
    ) -> None:
        self.is_text = numbers is None
        self.numbers = np.empty(0) if numbers is None else numbers
        self.texts = texts
        self.codes = np.empty(0, np.intp) if codes is None else codes

    def __len__(self) -> int:
        return len(self.codes if self.is_text else self.numbers)

    def take(self, rows: np.ndarray) -> "View":
        """Return these rows alone."""
        numbers = None if self.is_text else self.numbers[rows]
        if self.texts is None:
            view = View(numbers)
        else:
            used, codes = np.unique(self.codes[rows], return_inverse=True)
            view = View(numbers, self.texts.take(used[used < len(self.texts)]), codes)
        view.absent = self.absent
        return view

    @cached_property
    def traits(self) -> np.ndarray:
        """[trait, code], as `kernels.describe_texts` gives them; 0 for a blank."""
        return traits_of(self.texts)

    @cached_property
    def counts(self) -> np.ndarray:
        """The rows that hold each text, and last the blank ones."""
        return np.bincount(self.codes, minlength=len(self.texts) + 1)

    @cached_property
    def ids(self) -> np.ndarray:
        """For each row, 64 bits that stand for its value in any table."""
        if self.is_text:
            return self.traits[kernels.EXACT][self.codes]
        return np.where(np.isnan(self.numbers), NOTHING, ~(self.numbers + 0.0).view(np.uint64))

    @cached_property
    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct ids, and which of them each row has."""
        if self.is_text:
            return self.traits[kernels.EXACT], self.codes
        codes, first_rows = distinct(self.ids)
        return self.ids[first_rows], codes

    def text(self, row: int) -> str:
        """The text of a cell; empty if it is blank or the view has no texts."""
        known = self.texts is not None and self.codes[row] < len(self.texts)
        return self.texts[self.codes[row]].as_py() if known else ""


# The columns of a table, or of some of its rows.
Sheet = Sequence[View]


def sheet_of(X: np.ndarray) -> Sheet:
    """Return the views of an array's columns."""
    return [View(column) for column in X.T]


def number_of(id_: np.uint64) -> float:
    """Return the number that an id stands for."""
    return float((~id_).view(np.float64))


def traits_of(texts: Any) -> np.ndarray:
    """Return [trait, text] for an Arrow array of strings, with zeros for one more, blank, text."""
    traits = np.zeros((kernels.GARBLED + 1, len(texts) + 1), np.uint64)
    if len(texts):
        _, offsets, data = texts.buffers()
        starts = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
        kernels.describe_texts(starts, np.frombuffer(data, np.uint8), traits)
    return traits


def distinct(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a code for each id, and the first row of each code."""
    codes, first_rows = np.empty(len(ids), np.int64), np.empty(len(ids), np.int64)
    return codes, first_rows[: kernels.number_distinct(ids, codes, first_rows)]


def mixed(ids: np.ndarray) -> np.ndarray:
    """Scramble ids, one to one, so that their order says nothing about their values."""
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        ids = (ids ^ (ids >> np.uint64(31))) * np.uint64(multiplier)
    return ids ^ (ids >> np.uint64(31))


def places(known: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Return where each id is among the sorted `known` ones, or -1."""
    if not len(known):
        return np.full(len(ids), -1)
    found = np.minimum(known.searchsorted(ids), len(known) - 1)
    return np.where(known[found] == ids, found, -1)
