"""A cause: what went wrong on one night, before it is known whether that is news."""

from dataclasses import dataclass, field

import numpy as np

from bp_dask.history import profile as layout
from bp_dask.history.judge.figures import Figures
from bp_dask.history.judge.ranges import Departure
from bp_dask.history.profile import DATE, TEXT, Field
from bp_dask.wording import quoted

# The kinds, the gravest first.
KINDS = (
    *("failed", "late", "repeated_delivery", "few_rows", "column_gone", "column_type"),
    *("swapped_columns", "unit", "repeated_rows", "stuck", "blanks", "placeholders", "zeros"),
    *("wrong_dates", "broken_characters", "sign", "many_rows", "shift", "far_values", "shape"),
    *("repeated_values", "vanished_level", "new_level", "strong_rows", "column_new"),
)
# What a weekend, or a delivery with far too few rows, may well show without any fault of its own.
SOFT = {"shift", "far_values", "shape", "repeated_values", "vanished_level", "new_level"}
SOFT |= {"strong_rows", "many_rows"}


@dataclass
class Cause:
    """What went wrong in one column, or in the whole table."""

    kind: str
    column: int | None
    sentence: str
    figure: str = ""  # What `departure` measures, as the title of its plot.
    departure: Departure | None = None
    share: float = 1.0  # Of the rows that it touches.
    others: list[int] = field(default_factory=list)  # Further columns with this cause.
    # Causes of one kind with like values here are one: a factor, or a share.
    likeness: float | None = None


def typical(figures: Figures, column: int, by_median: bool = False) -> tuple[str, Departure]:
    """A figure that shows a column's size, and its name: the median, unless that is near 0."""
    own, normal = figures.all[:, column].astype(float), figures.normal[:, column]
    kind, sizes = figures.kinds[:, column], np.exp(own[:, Field.SIZE])
    usual = figures.kinds[:-1, column][normal][-1]
    if usual == TEXT:
        name, values = "typical length", sizes
    elif usual == DATE:
        name, values = "median date", own[:, layout.MEDIAN]
    elif by_median or (np.abs(own[:-1, layout.MEDIAN]) > sizes[:-1] / 2)[normal].all():
        name, values = "median", own[:, layout.MEDIAN]
    else:
        name, values = "typical size", sizes
    values = np.where(kind == usual, values, np.nan)
    return name, Departure(values, normal & np.isfinite(values[:-1]), 10.0)


def like(figures: Figures, column: int, rank: int | None) -> str:
    """' like 99-aaa', for the commonest shape or the commonest new one. It shows no cell."""
    shapes = figures.examples.get(column, {}).get("shapes", [])
    if rank is None:
        new = figures.unseen.get(column, np.zeros(0))[layout.VALUES :]
        rank = int(new.argmax()) if new.any() else len(shapes)
    if rank >= len(shapes):
        return ""
    marks = (
        "9" if c.isdigit() else "A" if c.isupper() else "a" if c.isalpha() else c
        for c in shapes[rank]
    )
    return f" like {quoted(''.join(marks))}"
