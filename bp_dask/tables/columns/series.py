"""Recognising column names that are numbers or dates: 0, 1, 2; years; wavelengths."""

import re
from itertools import pairwise

from bp_dask.tables.columns.spelling import DATE

_NUMBER = re.compile(r"(?:0|[1-9][0-9]{0,8})(?:[.,][0-9]{1,9})?")
_FRACTION = re.compile(r"[-+]?[0-9]*[.,][0-9]+")
_YEAR = re.compile(r"(?:18|19|20)[0-9]{2}")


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
        return not all(_YEAR.fullmatch(cell) for row in below for cell in row)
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
