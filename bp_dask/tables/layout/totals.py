"""Rows of totals and averages, wherever they stand, told from data that merely looks like them."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.tables.columns.conversion import PADDING, trimmed
from bp_dask.tables.columns.spelling import MARKS, as_mask
from bp_dask.tables.columns.survey import profile
from bp_dask.tables.columns.tallies import choose
from bp_dask.tables.columns.values import Values
from bp_dask.tables.layout.usual import Usual, is_blank

_SUM = (
    "totals?|totale|totaal|totalt|totaux|sum|summe|summa|suma|somme|gesamt|insgesamt|razem|ogółem"
    "|összesen|celkem|yhteensä|toplam|итого|всего|合計|合计|总计|總計|計|합계"
)
_SURE = (
    "(?:grand|sub|sous)[- ]?totals?|gesamt(?:ergebnis|summe)|zwischensumme|total g[eé]n[eé]ral"
    "|eindtotaal|totalsumma|hovedtotal|végösszeg|общий итог|小計|小计|総計|소계|총합계"
)
_MEAN = "average|avg|mean|median|mittelwert|durchschnitt|moyenne|平均"
_OTHER = r"min|max|minimum|maximum|count|n|std|sd|stdev|std\.? ?dev\.?|standard deviation|\d\d%"
_AROUND = r"[\s*_=-]*(?:{})(?: [0-9]{{4}}| ?\(.*\))?[\s*_=:.-]*"
_FORMS = {
    "sure": re.compile(rf".*(?<!\w)(?:{_SURE})(?!\w).*", re.DOTALL),
    "bare": re.compile(_AROUND.format(_SUM)),
    "mean": re.compile(_AROUND.format(_MEAN)),
    "part": re.compile(
        rf"(?:.*\W)?(?:{_SUM}|{_MEAN}|ergebnis)(?:\W.*)?|(?:all|overall)(?: .*)?|.*[計计]",
        re.DOTALL,
    ),
}
_STATISTIC = re.compile(_AROUND.format(_OTHER))
# Every label holds one of these in lower case, and few other texts do.
_STEMS = (
    "tota|sum|somme|gesamt|razem|ogółem|összesen|celkem|yhteensä|toplam|итого|всего|計|计|합계|소계"
    "|average|avg|mean|median|mittelw|durchschn|moyenne|平均|ergebnis|all|összeg|итог"
)
_HAS_STEM = re.compile(_STEMS)
_LABEL_COLUMNS = 3
SUMMED_COLUMNS = 8
_FOOT = 12
# A subtotal without a label is looked for so far from the table's end, and from the one before.
_BLOCK = 120
# A total may stand above or below so many subtotals.
_NESTED = 40
# The cells are often rounded, while their sum was taken before that.
_TOLERANCE = 1e-3


class Totals(NamedTuple):
    """Rows by their labels, which are empty where the sums alone gave them away."""

    passed: dict[int, str]
    kept: dict[int, str]  # Labelled as totals, but with the numbers of an ordinary row.


class _Label(NamedTuple):
    text: str
    column: int
    form: str


def find_totals(
    data: pa.Table, usual: Usual, skipped: np.ndarray, whole: bool, last: bool = True
) -> Totals:
    """Find the totals among the rows that are not `skipped`.

    Only a `whole` table can be summed. In a part, the table's top shows what a label means.
    """
    if data.num_columns < 2:
        return Totals({}, {})
    labels = _labels(data, usual.typed)
    counted = np.ones(data.num_rows, bool)
    counted[skipped] = False
    labels = {row: label for row, label in labels.items() if counted[row]}
    columns = [data.column(i) for i in usual.numeric[-SUMMED_COLUMNS:]]
    places = np.flatnonzero(counted)
    bare = whole and _may_hold_sums(columns, places)
    if not labels and not bare and not (last and _statistics(data, places[-2:]) == 2):
        return Totals({}, {})
    X = _matrix(columns, data.num_rows)
    X[~counted] = np.nan
    judge = _Judge(data, usual, X, labels)
    passed = judge.by_sums(counted) if whole else judge.by_top()
    passed |= judge.by_looks(passed, whole)
    ends = [*places[:1]] * whole + [*places[-1:]] * last
    passed |= {row for row in ends if row in labels and judge.at_an_end(row, whole)}
    found = {int(row): labels[row].text for row in passed}
    if last:
        found |= _foot(data, labels, places[-_FOOT:].tolist(), passed)
    if bare:
        counted[list(found)] = False
        places = np.flatnonzero(counted)
        found |= {int(places[i]): "" for i in _bare_sums(np.nan_to_num(X[places]))}
    lone = [row for row, label in labels.items() if label.form == "bare" and row not in found]
    return Totals(found, {row: labels[row].text for row in lone if whole and len(lone) == 1})


def has_label(text: str) -> bool:
    """Tell whether a cell is evidently the label of a total."""
    return _form(text) in ("sure", "bare")


def has_labels(data: pa.Table, typed: Collection[int]) -> bool:
    """Tell whether any row is labelled as a total or a statistic might be."""
    return bool(_labels(data, typed) or _statistics(data, [data.num_rows - 1]))


def ends_of(count: int) -> np.ndarray:
    """Return the rows near both ends of a table, which are all that `hold_sums` needs."""
    return np.arange(count) if count <= 2 * _BLOCK else np.r_[:_BLOCK, count - _BLOCK : count]


def hold_sums(X: np.ndarray, count: int) -> bool:
    """Tell from the ends of `count` rows whether one may be the sum of others."""
    X = np.where(np.isnan(X), 0, X)
    if any(len(_running_sums(side)) or _ends_in_sum(side) for side in (X, X[::-1])):
        return True
    if count <= len(X):
        return False
    # The sum of a long table's rows is far larger than those beside it.
    sizes = np.abs(X)
    ends = ((side[0][side[0] > 0], side[1:9, side[0] > 0]) for side in (sizes, sizes[::-1]))
    return any(
        np.count_nonzero(end / 3 > near.max(axis=0)) >= min(2, len(end)) > 0 for end, near in ends
    )


def _may_hold_sums(columns: list[pa.ChunkedArray], rows: np.ndarray) -> bool:
    if not columns or len(rows) < 4:
        return False
    ends = rows[ends_of(len(rows))]
    if len(ends) < len(columns[0]):
        columns = pa.table(columns, [""] * len(columns)).take(ends).columns
    return hold_sums(_matrix(columns, len(ends)), len(rows))


class _Judge:
    """Weighs the labelled rows. `X` has some of the table's numbers."""

    def __init__(
        self, data: pa.Table, usual: Usual, X: np.ndarray, labels: dict[int, _Label]
    ) -> None:
        self.data, self.usual, self.X, self.labels = data, usual, X, labels

    def by_sums(self, counted: np.ndarray) -> set[int]:
        """Return the rows that hold the sums or means of a run of rows next to them."""
        rows = np.array(sorted(self.labels), np.intp)
        forms = np.array([self.labels[row].form for row in rows])
        if not len(rows):
            return set()
        plain = counted.copy()
        plain[rows] = False
        counts = np.r_[0, np.cumsum(plain)]
        with np.errstate(all="ignore"):
            sums = np.cumsum(np.where(plain[:, None], np.nan_to_num(self.X), 0), axis=0)
        sums = np.vstack([np.zeros(self.X.shape[1]), sums])
        own = self.X[rows]
        needed = np.maximum(np.count_nonzero(np.nan_to_num(own), axis=1) / 3, 1)
        slack = _half_units(self.X[plain][:_BLOCK])
        means = np.array([bool(re.search(_MEAN, self.labels[row].text.lower())) for row in rows])

        def match(start: np.ndarray, stop: np.ndarray, least: int = 2) -> np.ndarray:
            size = (counts[stop] - counts[start])[:, None]
            with np.errstate(all="ignore"):
                found = (sums[stop] - sums[start]) / np.where(means[:, None], size, 1)
                room = np.minimum(slack * np.sqrt(size + 1), 0.02 * np.abs(own))
                close = np.abs(found - own) < np.maximum(_TOLERANCE * np.abs(own), room)
            return (close.sum(axis=1) >= needed) & (size[:, 0] >= least)

        edges, at = np.r_[0, rows, len(plain)], np.arange(1, len(rows) + 1)
        overall = match(edges[at * 0], edges[at * 0 - 1])
        near = match(edges[at * 0], rows) | match(rows, edges[at * 0 - 1])
        for step in range(1, min(len(rows), _NESTED) + 1):
            near |= match(edges[np.maximum(at - step, 0)], rows)
            near |= match(rows, edges[np.minimum(at + step, len(rows) + 1)])
        single = match(edges[at - 1], rows, 1) | match(rows, edges[at + 1], 1)
        for form in set(forms):
            # Among many rows of a level named Total, some match by chance.
            same = forms == form
            overall |= same & (near | single) & (near[same].mean() >= 0.4)
        return set(rows[overall].tolist())

    def by_top(self) -> set[int]:
        """Return the rows whose kind of label marks totals at the top of the table."""
        top = _sample(self.usual)
        passed = find_totals(top, self.usual, np.empty(0, np.intp), True, False).passed
        labels = _labels(top, self.usual.typed)
        votes: Counter[str] = Counter()
        for row, label in labels.items():
            votes[label.form] += 1 if row in passed else -1
        forms = {form for form, count in votes.items() if count > 1}
        return {row for row, label in self.labels.items() if label.form in forms}

    def by_looks(self, passed: set[int], whole: bool) -> set[int]:
        """Return the rows whose label, gaps or size leave no doubt, though they do not add up."""
        rows = [row for row in self.labels if row not in passed]
        if not rows:
            return set()
        others, seen = self._others(whole)
        highest = np.fmax.reduce(np.abs(others), axis=0, initial=0) * (1.5 if whole else 10)
        found = set()
        for row in rows:
            text, column, form = self.labels[row]
            level = seen.get(text, 0) > 1
            if form == "sure" or column in self.usual.typed:
                found.add(row)
            elif not level and (form == "bare" or (form == "part" and not whole)):
                sizes = np.abs(self.X[row])
                large = np.count_nonzero(sizes > highest) >= max(np.sum(sizes > 0) / 2, 1)
                if large or (form == "bare" and self._has_gaps(row)):
                    found.add(row)
        return found

    def at_an_end(self, row: int, whole: bool) -> bool:
        """Tell whether a first or last row that is labelled as a total is unlike a data row."""
        text, _, form = self.labels[row]
        others, seen = self._others(whole)
        if form == "part" or seen.get(text, 0) > whole:
            return False
        own = self.X[row]
        known = ~np.isnan(own) & (~np.isnan(others)).any(axis=0)
        if not known.any() or (form == "mean" and row) or self._has_gaps(row):
            return True
        others, own = others[:, known], own[known]
        with np.errstate(all="ignore"):
            distance = np.abs(own - np.nanmean(others, axis=0)) / np.nanstd(others, axis=0)
        # Among rates and shares, the total is near their mean.
        return bool((distance < 0.35).all() or (distance > 4).any())

    def _others(self, whole: bool) -> tuple[np.ndarray, dict[str, int]]:
        """Return the numbers of the rows without a label, and how often each label occurs."""
        X, labels = self.X, self.labels
        if not whole:
            top = _sample(self.usual)
            labels = _labels(top, self.usual.typed)
            X = _matrix([top.column(i) for i in self.usual.numeric[-SUMMED_COLUMNS:]], len(top))
        seen = Counter(label.text for label in labels.values())
        return np.delete(X, list(labels), axis=0), seen

    def _has_gaps(self, row: int) -> bool:
        """A total leaves empty the names, dates and keys that every other row has."""
        columns = range(min(self.data.num_columns, 60))
        gaps = (i for i in columns if is_blank(_text(self.data.column(i)[row].as_py())))
        own = self.labels[row].column
        return any(self.usual.is_full(i) for i in gaps if i < own or i not in self.usual.numeric)


def _labels(data: pa.Table, typed: Collection[int]) -> dict[int, _Label]:
    found: dict[int, _Label] = {}
    worded = [i for i in range(min(data.num_columns, 60)) if i not in typed]
    for position in sorted({*range(min(data.num_columns, _LABEL_COLUMNS)), *worded[:1]}):
        column = data.column(position)
        if not pa.types.is_string(column.type) or not any(map(_has_stem, column.chunks)):
            continue
        rows = np.arange(len(column))
        if len(column) > 500:
            hits = pc.match_substring_regex(column, _STEMS, ignore_case=True).fill_null(False)
            rows = rows[as_mask(hits)]
        coded = trimmed(column.take(rows).fill_null("")).dictionary_encode().combine_chunks()
        labels = [_Label(text, position, _form(text)) for text in coded.dictionary.to_pylist()]
        codes = coded.indices.to_numpy()
        wanted = np.array([bool(label.form) for label in labels], bool)[codes]
        for row, code in zip(rows[wanted].tolist(), codes[wanted].tolist(), strict=True):
            if row not in found or found[row].form == "part":
                found[row] = labels[code]
    return found


def _has_stem(chunk: pa.Array) -> bool:
    """Search all the cells as one text, which is many times as fast."""
    if (buffer := chunk.buffers()[2]) is None or not buffer.size:
        return False
    if np.frombuffer(buffer, np.uint8).max() < ord("A"):
        return False
    if buffer.size < 2**13:
        return bool(_HAS_STEM.search(buffer.to_pybytes().decode(errors="ignore").lower()))
    ends = pa.py_buffer(np.array([0, buffer.size], np.int64))
    joined = pa.Array.from_buffers(pa.large_string(), 1, [None, ends, buffer])
    return bool(pc.match_substring_regex(joined, _STEMS, ignore_case=True)[0].as_py())


def _form(text: str) -> str:
    text = text.lower() if len(text) < 80 else ""
    if not _HAS_STEM.search(text):
        return ""
    return next((form for form, pattern in _FORMS.items() if pattern.fullmatch(text)), "")


def _foot(
    data: pa.Table, labels: dict[int, _Label], rows: list[int], passed: set[int]
) -> dict[int, str]:
    """Return a last run of rows such as Total, Mean, Min and Max, which vouch for each other."""
    run: dict[int, str] = {}
    for row in reversed(rows[1:]):
        if row in passed or (row in labels and labels[row].form != "part"):
            run[row] = labels[row].text
        elif _statistics(data, [row]):
            run[row] = _text(data.column(0)[row].as_py())
        else:
            break
    above = trimmed(data.column(0).slice(0, 200).cast(pa.string())).to_pylist() if run else []
    levels = any(
        text in run.values() for row, text in enumerate(above) if row not in {*run, *passed}
    )
    # A lone Max above the total is somebody's name.
    top = min(run, default=0)
    if run and top not in labels and len(run.keys() - labels.keys()) == 1:
        del run[top]
    return run if len(set(run.values())) > 1 and not levels else {}


def _statistics(data: pa.Table, rows: np.ndarray | list[int]) -> int:
    cells = (data.column(0)[int(row)].as_py() for row in rows)
    return sum(isinstance(c, str) and bool(_STATISTIC.fullmatch(c.lower())) for c in cells)


def _bare_sums(X: np.ndarray) -> list[int]:
    """Return the rows that are the sums of a run of others, though nothing says so."""
    found: list[int] = []
    for order in (np.arange(len(X)), np.arange(len(X))[::-1]):
        order = order[~np.isin(order, found)]
        parts = list(_subtotals(X[order]))
        # One short run may add up by chance. Real subtotals go on to the table's end.
        if len(parts) > 1 and parts[-1] >= len(order) - _BLOCK // 10:
            found += order[parts].tolist()
    rest = np.delete(np.arange(len(X)), found)
    for order in (rest, rest[::-1]):
        if len(order) - 1 in _running_sums(X[order]) or _ends_in_sum(X[order]):
            return [*found, int(order[-1])]
    return found


def _ends_in_sum(X: np.ndarray) -> bool:
    """Tell whether the last row has just one number, which is the sum of many others."""
    if len(columns := X[-1].nonzero()[0]) != 1:
        return False
    last, rest = X[-1, columns[0]], X[:-1, columns[0]]
    if np.count_nonzero(rest) < 8:
        return False
    if rest.min() < 0:
        return _is_balance(last, rest)
    return bool(rest.max() < last / 3 and abs((rest / last).sum() - 1) < _TOLERANCE / 10)


def _is_balance(last: float, rest: np.ndarray) -> bool:
    """Credits and debits have a sum of ordinary size, which must match to many digits."""
    if np.abs(rest).max() >= 1e15 or abs(rest.sum() - last) > 1e-9 * abs(last):
        return False
    cents = np.abs(rest * 100).round().astype(np.int64)
    fine = np.median(cents) >= 5000 * max(np.gcd.reduce(cents), 1)
    return bool(fine and abs(last) not in np.abs(rest))


def _subtotals(X: np.ndarray) -> Iterator[int]:
    start = 0
    while len(sums := _running_sums(X[start : start + _BLOCK], 1 if start else 2)):
        yield start + int(sums[0])
        start += int(sums[0]) + 1


def _running_sums(X: np.ndarray, least: int = 2) -> np.ndarray:
    """Return the rows of which two or more numbers, and half, are the sums of all above them."""
    with np.errstate(all="ignore"):
        close = np.abs(X.cumsum(axis=0) - 2 * X) < _TOLERANCE * np.abs(X)
    if np.count_nonzero(close) < 2:
        return np.empty(0, np.intp)
    rows = np.flatnonzero(close.sum(axis=1) >= 2)
    if not len(rows := rows[rows >= least]):
        return rows
    # A column with one number above a row has no sum to speak of.
    terms = (
        np.cumsum(X != 0, axis=0)[rows]
        > np.where(rows == len(X) - 1, max(least, 3), least)[:, None]
    )
    hits = (close[rows] & (terms | (least == 1))).sum(axis=1)
    return rows[hits >= np.maximum(np.count_nonzero(X[rows], axis=1) / 2, 2)]


def _matrix(columns: list[pa.ChunkedArray], rows: int) -> np.ndarray:
    X = np.empty((rows, len(columns)), order="F")
    for place, column in enumerate(columns):
        values = Values(column)
        readings = list(values.readings.numbers.values())
        if "words" in vars(values) and values.carried.keys:
            found = profile(values)
            bare = max(numbers.found for numbers in found.numbers.values())
            notation = choose("duration", found.carrying, bare)
            readings = [values.numbers(mark + notation) for mark in MARKS]
        if len(readings) > 1 and readings[0] is not readings[1]:
            # Where both marks fit every cell, 1.234 beside 987 is a whole number.
            readings.sort(key=lambda x: (np.isnan(x).sum(), np.count_nonzero(x % 1 > 0)))
        X[:, place] = readings[0]
    return X


def _half_units(X: np.ndarray) -> np.ndarray:
    """Return how far rounding can have moved the numbers of each column."""
    with np.errstate(all="ignore"):
        longer = [(np.abs(X - X.round(digits)) > 1e-9).any(axis=0) for digits in range(6)]
    return 0.5 * 10.0 ** -np.sum(longer, axis=0)


def _sample(usual: Usual) -> pa.Table:
    width = min(usual.width, 60)
    columns = (
        [row[i] or None if i < len(row) else None for row in usual.sample] for i in range(width)
    )
    return pa.table([pa.array(cells, pa.string()) for cells in columns], [""] * width)


def _text(cell: object) -> str:
    return "" if cell is None else str(cell).strip(PADDING)
