"""The plot that shows why a cause's rows were flagged: a distribution, or two related columns."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bp_dask.report.axes import STEPS, LevelAxis, NumberAxis
from bp_dask.report.sample import BLANK, Sample, Series
from bp_dask.results.causes import Cause
from bp_dask.wording import clipped, some_of

Plot = dict[str, Any]

_BINS = 32
_LANES_UP, _LANES_ACROSS, _BARS = 6, 4, 7
_SPANS = ((2 * 86_400, 86_400, "days"), (7200, 3600, "hours"), (120, 60, "minutes"))


class _Measure(NamedTuple):
    """Numbers that were worked out from columns. It stands in for a `Series`."""

    name: str
    numbers: np.ndarray
    unit: str = "number"


_Numbers = Series | _Measure


def plot_of(cause: Cause, sample: Sample) -> Plot | None:
    """None if the store has nothing to compare the rows with. A mark ends in its row's place."""
    own, related = sample[cause.column], [sample[name] for name in sample.related(cause)]
    usual, flagged = sample.usual, sample.places(cause)
    reason = cause.examples[0]["reasons"][0]
    with np.errstate(all="ignore"):
        if related and usual.stop:
            # Rows that break another relation would look innocent in this one.
            alike = [set(sample.related(cause, row)) for row in range(len(flagged))]
            flagged = flagged[[names == alike[0] for names in alike]]
            return _together(cause, own, related, usual, flagged)
        if cause.kind == "shape":
            return _levels(f"{own.name}, with 9 for a digit", _shapes(own), usual, flagged)
        if own.unit == "text":
            return _levels(own.name, own.texts, usual, flagged, reason["typical"])
        if cause.kind == "fraction":
            return _levels(f"decimals of {own.name}", _decimals(own), usual, flagged)
        ends = [reason["typical_low"], reason["typical_high"]]
        # Beside other columns, the range is that of one row only.
        is_general = cause.kind not in ("relation", "group", "combination", "span", "order")
        band = np.array(ends if is_general and None not in ends else [])
        return _distribution(own, usual, flagged, band, own.texts[flagged])


def _together(
    cause: Cause, own: Series, related: Sequence[Series], usual: slice, flagged: np.ndarray
) -> Plot | None:
    other = related[0]
    if cause.kind in ("order", "span") and own.unit == other.unit != "text":
        return _distribution(_gap(own, other, usual), usual, flagged, np.empty(0), [])
    if cause.kind == "relation" and (plot := _relation([own, *related], usual, flagged)):
        return plot
    if other.unit != "text":
        is_text = own.unit == "text"
        y = _named(own, usual, flagged, _LANES_UP) if is_text else _measured(own, usual, flagged)
        return _plane(_measured(other, usual, flagged), y, usual, flagged)
    if not len(fellows := np.flatnonzero(other.texts[usual] == other.texts[flagged[0]])):
        return None
    y = _named(other, usual, flagged, _LANES_UP)
    # The lanes that are left out have no say in the other axis.
    shown = np.flatnonzero(np.isfinite(y.places[usual]))
    if own.unit == "text":
        first = np.concatenate([flagged[:1], fellows[:1], flagged[1:]])
        return _plane(_named(own, shown, first, _LANES_ACROSS), y, usual, flagged)
    return _plane(_measured(own, shown, flagged), y, usual, flagged)


def _relation(columns: Sequence[Series], usual: slice, flagged: np.ndarray) -> Plot | None:
    """The first column against what the others predict. Two dates take part as their gap."""
    members: list[_Numbers] = list(columns)
    if len(times := [each for each in columns if each.unit in ("date", "clock")]) == 2:
        ordered = np.nansum(np.sign(times[0].numbers - times[1].numbers)) >= 0
        end, start = times if ordered else times[::-1]
        members[members.index(times[0])] = _gap(end, start, usual)
        members.remove(times[1])
    own, *terms = members
    if not terms or (expected := _expected(own, terms, usual, flagged)) is None:
        return None
    up = _visible(own, expected, usual, flagged)
    across = terms[0] if len(terms) == 1 and up is own else expected
    return _plane(_measured(across, usual, flagged), _measured(up, usual, flagged), usual, flagged)


class _Placed(NamedTuple):
    axis: dict[str, Any]
    places: np.ndarray


def _measured(series: _Numbers, usual: slice | np.ndarray, flagged: np.ndarray) -> _Placed | None:
    numbers = series.numbers
    if not np.isfinite(numbers[usual]).any():
        return None
    axis = NumberAxis(series.name, series.unit, numbers[usual], numbers[flagged])
    return _Placed(axis.spec(), axis.place(numbers))


def _named(series: Series, usual: slice | np.ndarray, first: np.ndarray, most: int) -> _Placed:
    texts = series.texts
    axis = LevelAxis(series.name, texts[usual].tolist(), texts[first].tolist(), most)
    offsets = np.random.default_rng(most).uniform(-0.25, 0.25, len(texts))
    return _Placed(axis.spec(), axis.place(texts.tolist(), offsets))


def _plane(x: _Placed | None, y: _Placed | None, usual: slice, flagged: np.ndarray) -> Plot | None:
    if x is None or y is None:
        return None
    points = np.column_stack([x.places, y.places]).round()
    is_shown = np.isfinite(points).all(axis=1)
    if not is_shown[flagged[0]] or not is_shown[usual].any():
        return None
    cloud = points[usual][is_shown[usual]].clip(0, STEPS).astype(np.uint8)
    return {
        "type": "points",
        "x": x.axis,
        "y": y.axis,
        "sampled": len(cloud),
        "usual": np.unique(cloud.view(np.uint16)).tobytes().hex(),
        "flagged": [
            [*points[at].astype(int).tolist(), at] for at in flagged.tolist() if is_shown[at]
        ],
    }


def _distribution(
    series: _Numbers,
    usual: slice,
    flagged: np.ndarray,
    band: np.ndarray,
    texts: Sequence[str] | np.ndarray,
) -> Plot | None:
    others = series.numbers[usual][np.isfinite(series.numbers[usual])]
    marks, band = series.numbers[flagged], band if np.isfinite(band).all() else band[:0]
    if not len(others) and not len(band):
        return None
    axis = NumberAxis(series.name, series.unit, np.append(others, band), marks)
    # Few distinct values each get a bar of their own, which even bins would split or join.
    places, counts = np.unique(axis.place(others).round(), return_counts=True)
    width = min(np.diff(places).min(initial=STEPS), 16) * 0.8
    if len(places) > _BINS or width < 3:
        counts, edges = np.histogram(axis.place(others), _BINS, (axis.start, axis.stop))
        places, width = (edges[1:] + edges[:-1]) / 2, (edges[1] - edges[0]) * 0.85
    is_number = np.isfinite(marks)
    words = [text for text, known in zip(texts, is_number, strict=False) if not known]
    return {
        "type": "distribution",
        "x": axis.spec(),
        "sampled": len(others),
        "bars": [
            [round(x, 1), n] for x, n in zip(places.tolist(), counts.tolist(), strict=True) if n
        ],
        "width": round(float(width), 1),
        "band": axis.place(band).round(1).tolist(),
        "flagged": [
            [round(x) if x == x else None, at]
            for x, at in zip(axis.place(marks).tolist(), flagged.tolist(), strict=True)
        ],
        "words": clipped(words[0], 9) + ", …" * (len(set(words)) > 1) if words else None,
    }


def _levels(
    name: str, texts: np.ndarray, usual: slice, flagged: np.ndarray, meant: str | None = None
) -> Plot | None:
    counts, marked = Counter(texts[usual]), list(dict.fromkeys(texts[flagged]))
    if len(counts) == usual.stop:  # Where no text repeats, counts show nothing.
        return None
    own = [meant] * (meant in counts and meant not in marked) + marked[: _BARS // 2]
    frequent = [text for text, _ in counts.most_common(_BARS) if text not in own]
    return {
        "type": "levels",
        "label": clipped(name, 56),
        "sampled": usual.stop,
        "levels": [
            [clipped(text or "", 20), counts[text], text in marked]
            for text in frequent[: _BARS - len(own)] + own
        ],
    }


def _shapes(series: Series) -> np.ndarray:
    """AA-9999; or, if the lengths vary much, A-9."""

    def mask(mark: str) -> str:
        return "9" if mark.isdigit() else "A" if mark.isupper() else "a" if mark.isalpha() else mark

    masks = [text if text == BLANK else "".join(map(mask, text)) for text in series.texts]
    if len(set(masks)) > 3 * _BARS:
        masks = [re.sub(r"([9Aa])\1+", r"\1", each) for each in masks]
    return np.array(masks, object)


def _decimals(series: Series) -> np.ndarray:
    written = (
        np.format_float_positional(x, 12, fractional=False, trim="-") for x in series.numbers
    )
    counts = np.array([str(len(text.partition(".")[2])) for text in written], object)
    return np.where(np.isnan(series.numbers), series.texts, counts)


def _visible(own: _Numbers, expected: _Measure, usual: slice, flagged: np.ndarray) -> _Numbers:
    """The column; or its departure from what is expected, where that would be lost beside it."""
    departure, values = own.numbers - expected.numbers, own.numbers[usual]
    span = np.fmax.reduce(values) - np.fmin.reduce(values)
    is_small = abs(departure[flagged[0]]) < span / 10
    return _Measure(f"{own.name} − expected", departure) if is_small else own


def _gap(end: Series, start: Series, usual: slice) -> _Measure:
    seconds = end.numbers - start.numbers
    if end.unit == "number":
        return _Measure(f"{end.name} − {start.name}", seconds)
    longest = np.fmax.reduce(np.abs(seconds[usual]))
    size, name = next(((s, n) for least, s, n in _SPANS if longest >= least), (1, "seconds"))
    return _Measure(f"{name} from {start.name} to {end.name}", seconds / size)


def _expected(
    own: _Numbers, terms: Sequence[_Numbers], usual: slice, flagged: np.ndarray
) -> _Measure | None:
    """What the other columns predict, as a sum or as a product, whichever fits the usual rows."""
    if any(each.unit == "text" for each in (own, *terms)):
        return None
    table, fits = np.column_stack([each.numbers for each in (own, *terms)]), []
    for there, back in ((np.positive, np.positive), (np.log, np.exp)):
        values = there(table)
        known = np.flatnonzero((np.abs(values[usual]) < 1e100).all(axis=1))
        is_defined = np.isfinite(values[flagged[0], 1:]).all()
        if is_defined and len(known) > max(2 * len(terms), usual.stop / 4):
            given = np.column_stack([values[:, 1:], np.ones(len(values))])
            weights = np.linalg.lstsq(given[known], values[known, 0], rcond=None)[0]
            fitted = back(given @ weights)
            fits.append((np.median(np.abs(fitted - table[:, 0])[known]), fitted))
    if not fits:
        return None
    name = f"expected from {some_of([each.name for each in terms], 3)}"
    return _Measure(name, min(fits, key=lambda fit: fit[0])[1])
