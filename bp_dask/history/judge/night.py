"""Judging one night of a series against its past, which it then joins."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bp_dask.history import profile as layout
from bp_dask.history.judge.cause import SOFT, Cause
from bp_dask.history.judge.columns import convincing, explain
from bp_dask.history.judge.digits import outline
from bp_dask.history.judge.figures import Figures
from bp_dask.history.judge.marks import mark_night
from bp_dask.history.judge.past import Mark, Past, Whole
from bp_dask.history.judge.phrases import EPOCH
from bp_dask.history.judge.ranges import LEAST_NIGHTS, SHORT
from bp_dask.history.judge.structure import changed_columns, swaps
from bp_dask.history.judge.table import is_first_week, repeated_delivery, table_causes
from bp_dask.history.profile import TEXT, Profile
from bp_dask.wording import counted, some_of

_FLATTENING = {"stuck", "blanks", "placeholders", "zeros", "column_gone"}


@dataclass
class Incident:
    """One cause on one night. `value` is tonight's `figure`, which is usually `low` to `high`."""

    kind: str
    message: str
    incident: str
    column: str | None = None
    columns: list[str] = field(default_factory=list)
    figure: str | None = None
    value: float | None = None
    low: float | None = None
    high: float | None = None
    nights: int = 0
    share: float = 1.0
    lasting: bool = False  # It was there the night before, and is no news.
    # For the plot: each night's `day`, `value`, and whether it was `normal`.
    trail: dict[str, list] | None = None


class Night(NamedTuple):
    """A delivery to judge."""

    profile: Profile
    day: int  # As an ordinal.
    key: str  # Tells it from every other delivery, of any series.
    strong: int | None = None
    # The column that most of its strong rows have as their first reason; asked only if need be.
    strong_column: Callable[[], str | None] = lambda: None


def judge(past: Past, night: Night, is_accepted: Callable[[Mark], bool]) -> list[Incident]:
    """Add a night to the past of its series, and return its incidents."""
    places = past.add(night.profile, night.day, night.strong)
    if len(past.whole) == 1:
        return []
    normal, added = past.normal(is_accepted), past.whole[:, Whole.ADDED]
    # Added rows are compared with added rows, and a whole table with whole ones if there are any.
    alike = added[:-1] == added[-1]
    is_rewritten = not added[-1] and not alike.all() and normal[alike, -1].sum() < LEAST_NIGHTS
    if not is_rewritten:
        normal[~alike, :-1] = False
    with np.errstate(all="ignore"):
        figures = Figures(past, night.profile, places, normal)
        found, spoilt = _causes(figures, night, is_rewritten)
        incidents = [
            _incident(figures, *each) for each in mark_night(past, night.key, found, spoilt)
        ]
    for column, examples in figures.examples.items():
        if column in spoilt:
            continue
        past.outlines[past.keys[column]] = list(map(outline, examples["shapes"]))
        if figures.kind[column] == TEXT:
            codes = (str(int(code)) for code in figures.all[-1, column, layout.TOP])
            past.texts[past.keys[column]] = dict(zip(codes, examples["values"][:4], strict=False))
    return incidents


def _causes(figures: Figures, night: Night, is_rewritten: bool) -> tuple[list[Cause], set[int]]:
    """Tonight's causes, and every column that is off, if only as a symptom."""
    whole = figures.past.whole
    if copy := repeated_delivery(whole, figures.normal_table):
        return [copy], set(range(len(figures.kind)))
    table = table_causes(figures, night.strong_column)
    found = changed_columns(figures)
    departures = figures.departures()
    explained = (explain(figures, i, departures[i]) for i in sorted(convincing(departures)))
    odd = [cause for cause in explained if cause is not None]
    suspects = [cause.column for cause in (*found, *odd) if cause.column is not None]
    found = [*swaps(figures, suspects), *found, *odd]
    taken: set[int | None] = set()
    columns = []
    for cause in found:
        if cause.column not in taken:
            taken.update([cause.column, *cause.others])
            columns.append(cause)
    spoilt = {column for column in taken if column is not None}
    if is_rewritten:
        # All the rows of a growing table differ from one night's in their dates and their spread.
        columns = [c for c in columns if _never(c) and c.kind not in (*SOFT, "wrong_dates")]
    if is_first_week(whole, figures.normal_table):
        # This may be the first weekend, and if that were kept out it would never become normal.
        columns = [c for c in columns if c.kind not in SOFT and _is_gross(c)]
        table = [cause for cause in table if cause.kind not in SOFT]
        spoilt = {i for c in columns for i in (c.column, *c.others) if i is not None}
    if any(cause.kind != "strong_rows" for cause in table):
        columns = [cause for cause in columns if cause.kind not in SOFT]
    if any(cause.kind == "few_rows" for cause in table):
        # What is left of a delivery is seldom a fair sample of it.
        columns = [cause for cause in columns if _never(cause) and cause.kind != "stuck"]
        spoilt = set(range(len(figures.kind)))
    if any(cause.kind in _FLATTENING and cause.share > 0.5 for cause in columns):
        # Rows that differed only there are now alike.
        table = [cause for cause in table if cause.kind != "repeated_rows"]
    if columns or len(table) > 1:
        table = [cause for cause in table if cause.kind != "strong_rows"]
    return [*table[:1], *columns], spoilt


def _is_gross(cause: Cause) -> bool:
    """Whether a few nights are enough to be sure of it."""
    if cause.kind == "unit" and cause.share == 1:
        return not 0.2 < (cause.likeness or 1) < 5
    is_clear = cause.departure is None or cause.departure.strength > 2
    return is_clear and (cause.share > 0.5 or _never(cause))


def _never(cause: Cause) -> bool:
    """Whether nothing like it was seen on any normal night."""
    gross = cause.kind.startswith(("column", "swapped"))
    gross |= cause.kind == "unit" and cause.share == 1 and not 0.05 < (cause.likeness or 1) < 20
    return gross or (cause.departure is not None and not cause.departure.usual.any())


def _incident(figures: Figures, group: list[Cause], name: str, lasting: bool) -> Incident:
    past, first = figures.past, group[0]
    columns = [past.names[i] for c in group for i in (c.column, *c.others) if i is not None]
    message = f"{columns[0]}: {first.sentence}" if columns else first.sentence
    if len(group) > 1:
        message += f". Likewise {some_of([past.names[c.column or 0] for c in group[1:]])}"
    normal = figures.normal_table if first.column is None else figures.normal[:, first.column]
    if (nights := int(normal.sum())) < SHORT:
        message += f" (the history is short: {counted(nights, 'night')})"
    incident = Incident(first.kind, message, name, next(iter(columns), None), columns)
    incident.nights, incident.share, incident.lasting = nights, float(first.share), lasting
    if (found := first.departure) and found.normal.any():
        incident.figure, incident.value = first.figure, found.value
        incident.low, incident.high = float(found.usual.min()), float(found.usual.max())
        shown = np.isfinite(found.values) & (past.whole[:, Whole.REPLACED] == 0)
        incident.trail = {
            "day": (past.whole[shown, Whole.DAY] - EPOCH).astype(int).tolist(),
            "value": found.values[shown].tolist(),
            "normal": np.append(found.normal, False)[shown].tolist(),
        }
    return incident
