"""What can be wrong with a delivery as a whole."""

from collections.abc import Callable

import numpy as np

from bp_dask.history.judge.cause import Cause
from bp_dask.history.judge.figures import Figures
from bp_dask.history.judge.past import Whole
from bp_dask.history.judge.phrases import EPOCH, against, day, percent, span
from bp_dask.history.judge.ranges import LEAST_NIGHTS, Departure, median, moved_rows, risen_shares
from bp_dask.wording import counted

# Of repeated rows, of rows that were delivered before, and of strong rows.
_TABLE_LEAST = np.array([0.005, 0.2, 0.003])


def is_first_week(whole: np.ndarray, normal: np.ndarray) -> bool:
    """Whether tonight may be of a weekday that has not been seen."""
    days = whole[:-1, Whole.DAY][normal]
    return len(days) < 7 and whole[-1, Whole.DAY] - days.min(initial=np.inf) < 7


def repeated_delivery(whole: np.ndarray, normal: np.ndarray) -> Cause | None:
    """The same rows as on an earlier night, where that is not the custom."""
    same = (whole[:-1, Whole.DIGEST] == whole[-1, Whole.DIGEST]) & (whole[:-1, Whole.REPLACED] == 0)
    whole[-1, Whole.SAME] = same.any()
    if not same.any() or normal.sum() < LEAST_NIGHTS or whole[:-1, Whole.SAME][normal].any():
        return None
    first = int(np.flatnonzero(same)[-1])
    when = "the last one"
    if first < len(same) - 1:
        when = f"the one of {day(whole[first, Whole.DAY] - EPOCH)}"
    rows = counted(int(whole[-1, Whole.ROWS]), "row")
    resent = np.append(whole[:-1, Whole.RESENT], 1)
    found = Departure(resent, normal & np.isfinite(resent[:-1]), 10.0)
    sentence = f"this delivery has the same {rows} as {when}: sent twice?"
    return Cause("repeated_delivery", None, sentence, "share of rows delivered before", found)


def table_causes(figures: Figures, strong_column: Callable[[], str | None]) -> list[Cause]:
    """Too few rows, repeated ones, too many and strong ones: each explains those after it."""
    whole, normal = figures.past.whole, figures.normal_table
    rows, found = whole[:, Whole.ROWS], []
    shares = whole[:, [Whole.REPEATS, Whole.RESENT, Whole.STRONG]]
    shares[:, 2] /= rows
    cells = np.column_stack([whole[:, Whole.SAMPLED], np.minimum(rows, 32), rows]) * (shares >= 0)
    alike = whole[:-1, Whole.ADDED] == whole[-1, Whole.ADDED]
    normals = np.repeat((normal & alike)[:, None], 3, axis=1)
    risen = risen_shares(np.nan_to_num(shares) * cells, cells, normals, _TABLE_LEAST, 10)
    risen = {at: each for at, each in risen.items() if each.strength > 1}
    count = _row_count(whole, normal)
    if count and count.kind == "few_rows":
        found.append(count)
    for at, words in enumerate(("are copies of another", "were in an earlier delivery")):
        if each := risen.get(at):
            sentence = f"{percent(each.value)} of rows {words}, {against(each, percent)}"
            figure = f"share of rows that {words}"
            found.append(Cause("repeated_rows", None, sentence, figure, each, each.value))
    if count and count.kind == "many_rows":
        found.append(count)
    if each := risen.get(2):
        strong = counted(int(whole[-1, Whole.STRONG]), "strong outlier")
        name, names = strong_column(), figures.past.names
        column = names.index(name) if name in names else None
        sentence = f"{strong} ({percent(each.value)} of rows), {against(each, percent)}"
        found.append(
            Cause("strong_rows", column, sentence, "share of strong rows", each, each.value)
        )
    return found


def _grows(whole: np.ndarray, normal: np.ndarray) -> bool:
    """Whether a table keeps its rows from night to night, and has never lost any."""
    steps = np.diff(whole[:-1, Whole.TABLE_ROWS][normal])
    kept = whole[:-1][normal][1:, Whole.RESENT] > 0.5
    by_insertion = len(steps) >= LEAST_NIGHTS and (kept & (steps > 0)).mean() > 0.6
    is_added = whole[:, Whole.ADDED][np.append(normal, True)].any()
    return bool(is_added or by_insertion) and bool((steps >= 0).all())


def _row_count(whole: np.ndarray, normal: np.ndarray) -> Cause | None:
    rows, noun, days = whole[:, Whole.TABLE_ROWS], "row", whole[:, Whole.DAY]
    added = whole[:, Whole.ADDED] == 1
    if normal.any() and _grows(whole, normal):
        before = rows[:-1][normal][-1]
        if rows[-1] < before and not added[-1] and normal.sum() >= LEAST_NIGHTS:
            sentence = f"the table has shrunk from {before:,.0f} to {counted(int(rows[-1]), 'row')}"
            found = Departure(rows, normal, 10.0)
            return Cause("few_rows", None, f"{sentence}, and has only grown before", "rows", found)
        steps = np.diff(rows, prepend=np.nan)
        # After a night on which it had shrunk, a table's return to its size is no flood.
        if steps[-2] < 0 and not normal[-1]:
            return None
        rows, noun = np.where(added, whole[:, Whole.ROWS], steps.clip(0)), "new row"
        normal = normal & np.isfinite(rows[:-1])
    elif added[:-1][normal].mean() > 0.5:
        # A file that grows for a month, and then gives way to the next.
        rows, noun = whole[:, Whole.ROWS], "new row"
    # Deliveries without a date that come in one day are a replay, or have no weekday to go by.
    is_dated = len(np.unique(days)) > 0.8 * len(days)
    if is_dated and noun == "new row":
        # After a night without a scan, two nights' rows are added.
        gaps = np.maximum(np.diff(days), 1)
        skipped = gaps[-1] > gaps[:-1].max(initial=0)
        if skipped and normal.any() and rows[-1] > median(rows[:-1][normal]):
            return None
    least = 20 if is_first_week(whole, normal) else 1.5
    each = moved_rows(rows, normal, days if is_dated else np.arange(len(rows)), least)
    if each is None:
        return None
    nights = f"the last {len(each.usual)} nights"
    if len(each.usual) < normal.sum():
        nights = f"{counted(len(each.usual), 'earlier night')} of this weekday"
    usual = span(each.usual, "{:,.0f}".format)
    sentence = f"{counted(int(each.value), noun)}, against {usual} on {nights}"
    ratio = each.value / max(median(each.usual[-7:]), 1)
    kind = "few_rows" if ratio < 1 else "many_rows"
    return Cause(kind, None, sentence, f"{noun}s", each, min(abs(1 - ratio), 1))
