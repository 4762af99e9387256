"""Which columns a key predicts, judged on pairs of rows that share the key's value.

Pairs favour no key for having many levels, and a bounded number of them screens all columns.
"""

from typing import NamedTuple

import numpy as np

from bp_dask.checks.views import NOTHING, Sheet

_MAX_KEYS = 48
_PAIRS = 768
_MIN_PAIRS = 12
# Of the pairs that would differ by chance, a key must make this share agree,
_TELLING = 0.25
# and this share to determine the column.
DETERMINING = 0.85
_KEYS_PER_COLUMN = 2
_FEW_NUMBERS = 12
# A measurement is a key if its values have this many rows on average.
_GROUP_ROWS = 20
# The most of a number's differences in rank that its groups may leave.
_LEFT = 0.6


class Links(NamedTuple):
    """Places in the sheet."""

    pairs: list[
        tuple[int, int, bool]
    ]  # A key, a column whose level it tells, and whether for sure.
    groups: list[tuple[int, int]]  # A key, and a number that varies little in its groups.


def find_links(sheet: Sheet, kinds: np.ndarray, ids: np.ndarray) -> Links:
    """Screen a sample whose rows are in random order. `ids` is [column, row]."""
    ordered, rows = np.sort(ids, axis=1), (ids != NOTHING).sum(axis=1)
    levels = rows - ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != NOTHING)).sum(axis=1)
    # Measurements repeat by chance; codes and names by design, however seldom.
    coded = (kinds == "text") | (kinds == "key")
    usable = (levels > 1) & (rows - levels >= np.maximum(_MIN_PAIRS, np.where(coded, 0, rows / 2)))
    if not len(keys := np.flatnonzero(usable)):
        return Links([], [])
    keys = keys[np.argsort(~coded[keys], kind="stable")][:_MAX_KEYS]
    numbers = np.flatnonzero(kinds == "number")
    ranks = _ranks(np.array([sheet[i].numbers for i in numbers.tolist()]).reshape(-1, ids.shape[1]))
    by_row, lift = np.ascontiguousarray(ids.T), np.zeros((len(keys), len(ids)))
    left = np.ones((len(keys), len(numbers)))
    for place, key in enumerate(keys):
        first, second = _pairs(ids[key])
        # The same rows, paired at random, show what chance gives.
        apart = np.roll(second, len(second) // 2)
        same, compared = _agreement(by_row[first], by_row[second])
        chance, _ = _agreement(by_row[first], by_row[apart])
        enough = compared * (1 - chance) >= _MIN_PAIRS
        lift[place] = enough * (same - chance) / np.maximum(1 - chance, 1e-9)
        lift[place] *= lift[place] * np.sqrt(compared * (1 - chance)) > 3
        lift[place, key] = 0
        near = np.nansum(np.abs(ranks[first] - ranks[second]), axis=0)
        far = np.nansum(np.abs(ranks[first] - ranks[apart]), axis=0)
        # What is mostly one value, such as zero, seems to vary little in any group.
        judged = (
            enough[numbers]
            & (coded[key] | (chance[numbers] < 0.4))
            & (numbers != key)
            & (levels[key] <= rows[key] / 4)
        )
        left[place] = np.where(judged, near / np.maximum(far, 1e-9), 1)
    links = Links([], [])
    few = coded | (levels <= _FEW_NUMBERS)
    # Between keys that tell as much, the one with larger groups has more rows to judge by.
    merit = lift - 0.3 * (levels / np.maximum(rows, 1))[keys, None]
    # That two measurements mostly go together is no rule, and their groups' tails judge them.
    large = coded[keys] | (levels[keys] <= rows[keys] / _GROUP_ROWS)
    sure = (lift >= np.where(large, DETERMINING, 0.95)[:, None]) & (coded[keys, None] | coded)
    # A number that names small groups is whole. An amount with decimals only follows from others.
    for place in np.flatnonzero(~large & sure.any(axis=1) & (kinds[keys] == "number")).tolist():
        sure[place] &= not np.nansum(sheet[keys[place]].numbers % 1)
    good = sure | ((lift >= _TELLING) & few & large[:, None])
    for column in np.flatnonzero(good.any(axis=0)).tolist():
        ranked = np.argsort(-merit[:, column], kind="stable")
        for place in ranked[good[ranked, column]][:_KEYS_PER_COLUMN]:
            links.pairs.append((int(keys[place]), column, bool(sure[place, column])))
    left += 0.5 * (levels / np.maximum(rows, 1))[keys, None] + ~large[:, None]
    for place, column in enumerate(numbers.tolist()):
        best = left[:, place].argmin()
        if left[best, place] < _LEFT and not few[column] and not sure[best, column]:
            links.groups.append((int(keys[best]), column))
    return links


def _pairs(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows, each with the next one of its key, in the order of the sample."""
    for some in (ids[: 2 * _PAIRS], ids):
        order = np.argsort(some, kind="stable")
        same = np.flatnonzero((some[order[1:]] == some[order[:-1]]) & (some[order[1:]] != NOTHING))
        if len(same) >= _PAIRS:
            break
    same = same[np.argsort(order[same])[:_PAIRS]]
    return order[same], order[same + 1]


def _agreement(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    both = (first != NOTHING) & (second != NOTHING)
    compared = both.sum(axis=0)
    return (both & (first == second)).sum(axis=0) / np.maximum(compared, 1), compared


def _ranks(values: np.ndarray) -> np.ndarray:
    """[row, number]: about the share of values below each; equal for equal values."""
    ranks = np.empty(values.shape, np.float32)
    for place, (column, marks) in enumerate(zip(values, np.sort(values[:, :128]), strict=True)):
        ranks[place] = np.where(np.isnan(column), np.nan, marks.searchsorted(column))
    return np.ascontiguousarray(ranks.T)
