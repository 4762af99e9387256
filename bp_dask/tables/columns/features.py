"""A decided column as the numbers that the detector sees."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.tables.cells import Cells
from bp_dask.tables.columns.conversion import PER_SECOND, as_text
from bp_dask.tables.columns.notation import MINUTES, SECONDS, TICKED
from bp_dask.tables.columns.values import Values
from bp_dask.tables.plan import Column
from bp_dask.wording import quoted

# Rarities weigh as much as so many standard deviations of a number.
RAREST = 6.0
UNSEEN = 8.0
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def raw_feature(cells: Cells, values: Values, column: Column) -> np.ndarray:
    """Return a column's feature, with NaN for what is missing."""
    if column.role == "category":
        return _rarities(values, column)
    if column.is_date:
        return _seconds(cells, values, column)
    if column.role == "boolean":
        return values.truths(column.notation == TICKED)
    return values.numbers(column.reading)


def with_quantiles(column: Column, low: float, median: float, high: float) -> Column:
    """Return a number or Boolean column with its typical range and its stand-in for gaps."""
    if column.role == "boolean":
        typical = "true" if low > 0.5 else "false" if high < 0.5 else "true or false"
    elif column.is_date:
        typical = " to ".join(dict.fromkeys(map(_day, (low, high))))
    elif column.notation in (SECONDS, MINUTES):
        typical = " to ".join(dict.fromkeys(map(_clock, (low, high))))
    else:
        typical = span_of(low, high)
    return column.having(low=low, fill=median, high=high, typical=typical)


def _rarities(values: Values, column: Column) -> np.ndarray:
    """One feature, however many levels: a feature for each would outnumber the measurements."""
    rarity = np.minimum(np.log(column.counts[0] / np.array(column.counts)), RAREST)
    known = dict(zip(column.levels, rarity.tolist(), strict=True))
    words = values.levels(known)
    texts = words.texts.to_pylist()
    if column.notation:  # Codes, which a program writes as 200.0 where their column has a gap.
        texts = [text.removesuffix(".0") for text in texts]
    return words.spread([known.get(text, UNSEEN) for text in texts])


def _seconds(cells: Cells, values: Values, column: Column) -> np.ndarray:
    if pa.types.is_timestamp(values.column.type):
        return values.column.cast(pa.int64()).to_numpy() / PER_SECOND[values.column.type.unit]
    seconds = []
    for text in values.words.texts.to_pylist():
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            row = pc.index(pc.match_substring(as_text(values.column), text), True).as_py()
            raise cells.error(
                f"{quoted(text)} in column {column.name!r} is not a date written as 2024-01-31, "
                "the only form that can be a feature. Remove the column from --columns",
                max(row, 0),
            ) from None
        seconds.append((moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH).total_seconds())
    return values.words.spread(seconds)


def _day(seconds: float) -> str:
    try:
        return (_EPOCH + timedelta(seconds=seconds)).date().isoformat()
    except OverflowError:
        return f"{seconds:g}"


def _clock(seconds: float) -> str:
    if abs(seconds) < 60:
        return f"{seconds:.3g} s"
    minutes, rest = divmod(round(abs(seconds)), 60)
    return f"{'-' * (seconds < 0)}{minutes // 60}:{minutes % 60:02}:{rest:02}"


def span_of(low: float, high: float) -> str:
    """Return a range for people to read."""
    if low == high:
        return f"{low:.12g}"
    size = max(abs(low), abs(high))
    # Enough digits to show the width of the range, also far from zero.
    spread = high / size - low / size
    digits = min(17, 3 + max(0, int(-math.log10(max(spread, 1e-17)))))
    if 100 <= size < 1e15:
        digits = max(digits, int(math.log10(size)) + 1)
    return f"{low:.{digits}g} to {high:.{digits}g}"
