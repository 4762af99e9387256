"""Telling a row of numbers that name the columns, such as years, from a row of data."""

import re
from collections.abc import Sequence
from itertools import pairwise

from bp_dask.tables.columns.spelling import DATE, is_value
from bp_dask.tables.layout.usual import YEAR, rough_number

_NUMBER = re.compile(r"(?:0|[1-9][0-9]{0,8})(?:[.,][0-9]{1,9})?")
_FRACTION = re.compile(r"[-+]?[0-9]*[.,][0-9]+")
_NUMBERED = re.compile(r"[^\W0-9].*[0-9]")
# What the rows of a table are, and what no single row is called.
_KIND = re.compile(
    r"(?:(?:district|region|area|country|state|province|county|city|town|municipality|site|station"
    r"|location|store|shop|branch|company|product|item|category|sector|industry|group|team|school"
    r"|department|indicator|variable|measure|sample|gene|species|customer|month|geo|entity)"
    r"(?:[ _]?(?:name|code|id))?|name|code|id|label)",
    re.IGNORECASE,
)


def names_periods(cells: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Tell a header such as "district,2023" from a first row that happens to hold 2023."""
    values = {i: cell for i, cell in enumerate(cells) if is_value(cell)}
    words = {i: cell for i, cell in enumerate(cells) if cell and i not in values}
    below = [row for row in below if len(row) == len(cells)]
    if not values or not below or len(cells) < 2:
        return False
    if words and all(map(_KIND.fullmatch, words.values())):
        return not any(_KIND.fullmatch(row[i]) for i in words for row in below)
    if not all(YEAR.fullmatch(cell) for cell in values.values()):
        return False
    for i in values:
        others = [row[i] for row in below if is_value(row[i])]
        numbers = list(map(rough_number, others)) or [0]
        near = min(numbers) < 3000 and max(numbers) > 1200
        if near and sum(map(has_fraction, others)) * 2 <= len(others):
            # Then only the other cells can tell: "district" is unlike "Area 1".
            numbered = (all(_NUMBERED.search(row[j]) for row in below) for j in words)
            return any(numbered) and not any(re.search("[0-9]", word) for word in words.values())
    return True


def is_series(cells: list[str], below: list[list[str]], indexed: bool) -> bool:
    """Tell whether a row's values name the columns of the rows `below`, which are unlike it.

    An `indexed` row starts with an empty cell, as a header does above a saved index.
    """
    if not cells or not below:
        return False
    if all(map(DATE.fullmatch, cells)):
        return not any(DATE.fullmatch(cell) for row in below for cell in row)
    numbers, whole = _rising(cells), not any(map(has_fraction, cells))
    alike = [row for row in below if _rising(row) and not (whole and any(map(has_fraction, row)))]
    if numbers is None or len(alike) * 2 > len(below):
        return False
    fractions = any(has_fraction(cell) for row in below for cell in row)
    steps = {round(b - a, 6) for a, b in pairwise(numbers)}
    if whole and numbers[0] == 0 and steps <= {1}:
        return fractions or indexed or len(numbers) > 2
    if whole and len(numbers) > 1 and numbers[0] >= 1900 and numbers[-1] <= 2100:
        return not all(YEAR.fullmatch(cell) for row in below for cell in row)
    return len(numbers) >= 10 or (
        len(numbers) > 2 and len(steps) == 1 and fractions and _apart(numbers, below)
    )


def is_ordinary(columns: list[list[str]]) -> bool:
    """Tell whether each column's first number is like those below it, and so not a name."""
    columns = [column for column in columns if _NUMBER.fullmatch(column[0])]
    tops = [_value(column[0]) for column in columns]
    if not tops or (len(tops) > 1 and all(b - a == 1 for a, b in pairwise(tops))):
        return False
    for top, column in zip(tops, columns, strict=True):
        values = [_value(cell) for cell in column[1:] if _NUMBER.fullmatch(cell)]
        if not values or any(map(has_fraction, column[1:])):
            return False
        margin = (max(values) - min(values)) / 2
        if not min(values) - margin <= top <= max(values) + margin:
            return False
    return True


def has_fraction(cell: str) -> bool:
    """Tell whether a cell is a number with decimals."""
    return _FRACTION.fullmatch(cell) is not None


def _apart(numbers: list[float], below: list[list[str]]) -> bool:
    """Three measurements can be evenly spaced by chance, but are then like those below them."""
    if numbers == list(range(1, len(numbers) + 1)):
        return True
    values = [_value(cell) for row in below for cell in row if _NUMBER.fullmatch(cell)]
    return all(value < numbers[0] for value in values) or all(v > numbers[-1] for v in values)


def _rising(cells: list[str]) -> list[float] | None:
    if not all(map(_NUMBER.fullmatch, cells)):
        return None
    numbers = list(map(_value, cells))
    return numbers if all(a < b for a, b in pairwise(numbers)) else None


def _value(cell: str) -> float:
    return float(cell.replace(",", "."))
