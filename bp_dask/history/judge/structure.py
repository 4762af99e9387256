"""Columns that are gone, new, renamed, swapped, or of another type."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bp_dask.history import profile as layout
from bp_dask.history.judge.cause import Cause, like, typical
from bp_dask.history.judge.figures import Figures
from bp_dask.history.judge.phrases import last_nights
from bp_dask.history.judge.ranges import LEAST_NIGHTS, Departure
from bp_dask.history.profile import ABSENT, DATE, EMPTY, LEFT_OUT, NUMBER, TEXT, Field
from bp_dask.wording import listed, quoted

_KIND_WORDS = {NUMBER: "numbers", TEXT: "text", DATE: "dates"}
# The `misfit` up to which a column looks like a past.
_FITS = 3.0
# So many columns that go and come on one night have one cause.
_MANY_NAMES = 3


def changed_columns(figures: Figures) -> list[Cause]:
    """Columns that are gone, new, renamed or of another type."""
    kinds, tonight, normal = figures.kinds[:-1], figures.kind, figures.normal
    changed = ~figures.alike.any(axis=0) & (normal.sum(axis=0) >= LEAST_NIGHTS - 1)
    causes, gone, new = [], [], []
    for column in np.flatnonzero(changed).tolist():
        before = set(kinds[normal[:, column], column].tolist()) - {EMPTY}
        if tonight[column] == LEFT_OUT or LEFT_OUT in before:
            continue
        if tonight[column] == ABSENT:
            gone.append(column)
        elif (kinds[normal[:, column], column] == ABSENT).all():
            new.append(column)
        elif tonight[column] != EMPTY and (other := _other_type(figures, column, before)):
            causes.append(other)
    present = (figures.kinds != ABSENT).sum(axis=1).astype(float)

    def cause(kind: str, column: int, sentence: str) -> Cause:
        count = Departure(present, normal[:, column], 10.0)
        return Cause(kind, column, sentence, "columns", count, likeness=1.0)

    if min(len(gone), len(new)) >= _MANY_NAMES:
        lost, came = (listed([figures.past.names[i] for i in each], 3) for each in (gone[1:], new))
        sentence = f"is gone, as are {lost}, and {came} are new: another header, or none?"
        return [*causes, replace(cause("column_gone", gone[0], sentence), others=gone[1:] + new)]
    for column in gone:
        nights = last_nights(int(normal[:, column].sum()))
        causes.append(cause("column_gone", column, f"is gone, and was there on {nights}"))
        successor = min(new, key=lambda other: _misfit(figures, other, column), default=None)
        if successor is not None and _misfit(figures, successor, column) < _FITS:
            new.remove(successor)
            name = quoted(figures.past.names[successor])
            causes[-1].sentence = f"is gone, and the new column {name} looks like it: renamed?"
            causes[-1].others, causes[-1].likeness = [successor], None
    return causes + [cause("column_new", column, "is a new column") for column in new]


def _other_type(figures: Figures, column: int, before: set[float]) -> Cause | None:
    tonight, kind = figures.all[-1, column], int(figures.kind[column])
    usual = figures.all[:-1, column][figures.normal[:, column]]
    if not (before := before - {ABSENT}):
        return None
    # Codes of which about half are numbers tip over by chance.
    mixed = usual[:, Field.WORDS].sum() > 0.2 * usual[:, Field.FOUND].sum()
    mixed |= TEXT in before and usual[:, Field.NUMERIC].sum() > 0.2 * usual[:, Field.FOUND].sum()
    if mixed or (TEXT in before and tonight[Field.FOUND] < 5):
        return None
    was = " or ".join(_KIND_WORDS[int(each)] for each in sorted(before))
    sentence = f"holds {_KIND_WORDS[kind]}{like(figures, column, 0)}, and held {was}"
    own = figures.all[:, column]
    found = own[:, Field.FOUND] * (own[:, Field.KIND] == kind)
    shares = found / np.maximum(own[:, Field.FOUND] + own[:, Field.WORDS], 1)
    return Cause(
        "column_type",
        column,
        f"{sentence} on {last_nights(len(usual))}",
        f"share of values that are {_KIND_WORDS[kind]}",
        Departure(shares, figures.normal[:, column], 10.0),
    )


def swaps(figures: Figures, suspects: list[int]) -> Iterator[Cause]:
    """Pairs of columns that each look like the other's past, and unlike their own."""
    usable = (figures.kind > EMPTY) & (figures.normal.sum(axis=0) >= 7)
    misfits = _misfit(figures, slice(None), slice(None)) * usable
    odd = [int(i) for i in np.argsort(-misfits)[:8] if misfits[i] > _FITS]
    left = list(dict.fromkeys([*odd, *(i for i in suspects[:8] if usable[i])]))
    pairs = []
    for at, one in enumerate(left):
        for other in left[at + 1 :]:
            crossed = _misfit(figures, one, other), _misfit(figures, other, one)
            own = misfits[one], misfits[other]
            clear = min(own) > 2 * max(crossed) and sum(own) > 4 * _FITS + 4 * sum(crossed)
            fits = max(crossed) < _FITS and (clear or _trade_values(figures, one, other))
            # Two columns that are both wrong anyway need not fit each other as well.
            both = one in suspects and other in suspects
            if fits or (both and 2.5 * max(crossed) < min(*own, 8 * _FITS)):
                pairs.append((sum(crossed), one, other))
    for _, one, other in sorted(pairs):
        if one in left and other in left:
            left = [each for each in left if each not in (one, other)]
            name = quoted(figures.past.names[other])
            sentence = f"holds what {name} usually holds, and the other way round: swapped?"
            figure, trail = typical(figures, one)
            yield Cause("swapped_columns", one, sentence, figure, trail, others=[other])


def _misfit(figures: Figures, tonight: int | slice, past: int | slice) -> np.ndarray:
    """The mean squared distance of a column's looks from a column's usual ones, in deviations."""
    looks, middle, spread = figures.looks
    return np.minimum(((looks[tonight] - middle[past]) / spread[past]) ** 2, 100).mean(axis=-1)


def _trade_values(figures: Figures, one: int, other: int) -> bool:
    tops, usual = figures.all[-1, :, layout.TOP.start], figures.last_normal[:, layout.TOP]
    return all(
        tops[a] in usual[b] and tops[a] not in usual[a] for a, b in ((one, other), (other, one))
    )
