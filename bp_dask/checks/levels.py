"""Rare levels, and levels that do not go with their key, from counts over all rows."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from bp_dask.checks.scale import FAINT, MILD, STRONG, grade
from bp_dask.checks.views import NOTHING, View, distinct, mixed, places

# A tally that would have more entries keeps a random share of its keys.
_MAX_ENTRIES = 1 << 17
_ALL = 2**64 - 1
# The shares of rows below which a finding is mild and strong.
_RARE_LEVEL = (0.001, 0.0)
_DETERMINED = (0.025, 0.004)
_TOLD = (0.0007, 0.0)
# A category is closed if fewer of its rows than this have a level of their own.
_CLOSED = 0.002
_CLOSED_ROWS = 30
_GAP = 15


@dataclass(frozen=True, eq=False)
class Tally:
    """How many rows have each pair of a key and a value, for all the keys up to `limit`."""

    keys: np.ndarray  # Mixed ids, sorted.
    values: np.ndarray
    counts: np.ndarray
    limit: int = _ALL
    texts: dict[int, str] = field(default_factory=dict)  # Of the values.

    @classmethod
    def of_levels(cls, view: View) -> Self:
        """Count a column's texts."""
        keys, counts = mixed(view.levels[0][:-1]), view.counts[:-1]
        return cls._summed(keys, np.zeros_like(keys), counts, _ALL)

    @classmethod
    def of_pairs(cls, key: View, value: View) -> Self:
        """Count the rows that have both."""
        codes, rows = _distinct_pairs(key, value)
        keys, values = key.ids[rows], value.ids[rows]
        both = (keys != NOTHING) & (values != NOTHING)
        tally = cls._summed(mixed(keys[both]), values[both], np.bincount(codes)[both], _ALL)
        if value.is_text:
            ids = value.levels[0][:-1]
            kept = np.flatnonzero(np.isin(ids, tally.values))
            tally.texts.update(zip(ids[kept].tolist(), value.texts.take(kept).to_pylist()))  # noqa: B905
        return tally

    def __add__(self, other: Self) -> Self:
        tally = self._summed(
            np.append(self.keys, other.keys),
            np.append(self.values, other.values),
            np.append(self.counts, other.counts),
            min(self.limit, other.limit),
        )
        if texts := self.texts | other.texts:
            tally.texts.update((id_, texts[id_]) for id_ in np.unique(tally.values).tolist())
        return tally

    @classmethod
    def _summed(cls, keys: np.ndarray, values: np.ndarray, counts: np.ndarray, limit: int) -> Self:
        order = np.lexsort((values, keys))
        keys, values, counts = keys[order], values[order], counts[order]
        starts = np.flatnonzero(_starts(keys) | _starts(values))
        keys, values, counts = keys[starts], values[starts], np.add.reduceat(counts, starts)
        if len(keys) > _MAX_ENTRIES:
            limit = min(limit, max(int(keys[_MAX_ENTRIES]) - 1, 0))
        kept = (keys <= np.uint64(limit)) & (counts > 0)
        return cls(keys[kept], values[kept], counts[kept], limit)


@dataclass(frozen=True, eq=False)
class Levels:
    """The levels of one column of text."""

    column: int
    ids: np.ndarray  # Mixed and sorted.
    counts: np.ndarray  # For each id, and last a 0 for all others.
    evidence: np.ndarray  # Likewise.

    @classmethod
    def fit_all(cls, tallies: dict[int, Tally], rows: int) -> list[Self]:
        """A level is as rare as the rows are whose level, in a like column, is no more frequent."""
        whole = {i: each for i, each in tallies.items() if each.limit == _ALL and len(each.keys)}
        ordered = {column: np.sort(each.counts) for column, each in whole.items()}
        # Columns that are full of rare levels would drown the rare levels of the others.
        closed = {i for i, c in ordered.items() if c[c <= 3].sum() <= max(0.01 * rows, 1)}
        pool = np.sort(np.concatenate([[0], *(ordered[column] for column in closed)]))
        pooled, found = pool.cumsum(), []
        for column in sorted(closed):
            counts = np.append(whole[column].counts, 0)
            shares = np.maximum(pooled[pool.searchsorted(np.maximum(counts, 1), "right") - 1], 1)
            evidence = grade(np.log(rows / (shares - 0.5)), *_lines(_RARE_LEVEL))
            # A level beside others that are hardly more frequent is just the last in line.
            evidence -= 2 * (counts * 20 > counts.sum() / len(counts))
            present = counts.sum()
            # One or two rows beside nothing but large levels are odd, whatever other columns hold.
            gap = np.min(counts, where=counts > 2, initial=present) / np.maximum(counts, 1) / _GAP
            apart = np.where(gap > 1, MILD + np.minimum(np.log(gap), 2), 0)
            evidence = np.maximum(evidence, apart * (counts[counts <= 2].sum() <= 0.01 * present))
            if present >= _CLOSED_ROWS and np.count_nonzero(counts == 1) <= _CLOSED * present:
                few = present >= _CLOSED_ROWS * (len(counts) - 1)
                evidence[-1] = STRONG + 1 if few else max(evidence[-1], STRONG - 3)
            if evidence.max() > FAINT:
                found.append(cls(column, whole[column].keys, counts, evidence))
        return found

    def places(self, view: View) -> np.ndarray:
        """For each of a view's texts, its place in `counts` and `evidence`."""
        return places(self.ids, mixed(view.levels[0][:-1]))


@dataclass(frozen=True, eq=False)
class Pairs:
    """The levels of `column` that go with each level of `key`."""

    key: int
    column: int
    determined: bool
    novelty: float  # How many rows' worth of a key's weight goes to levels not yet seen with it.
    keys: np.ndarray  # Mixed and sorted; the next three go by them, with a last entry for others.
    totals: np.ndarray
    usual: np.ndarray  # The most frequent value.
    usual_counts: np.ndarray
    pairs: np.ndarray  # Sorted sums of a mixed key and a value.
    counts: np.ndarray
    values: np.ndarray  # Sorted.
    shares: np.ndarray
    texts: list[str]  # Of the values; empty for numbers, and for a value that is no key's usual.

    @classmethod
    def fit(cls, key: int, column: int, determined: bool, tally: Tally) -> Self:
        """Keep the keys that have rows enough to outvote one."""
        codes = _starts(tally.keys).cumsum() - 1
        totals = np.bincount(codes, tally.counts)
        kept = totals[codes] >= 3
        keys, values, counts = tally.keys[kept], tally.values[kept], tally.counts[kept]
        starts, totals = np.flatnonzero(_starts(keys)), totals[totals >= 3]
        usual = np.lexsort((-counts, keys))[starts]
        # As many rows are alone with their value as this makes one expect.
        novelty, alone = 1.0, max(np.count_nonzero(counts == 1), 1)
        for _ in range(3 if len(totals) else 0):
            novelty = alone / (totals / (totals - 1 + novelty)).sum()
        levels, level_codes = np.unique(values, return_inverse=True)
        shares = np.bincount(level_codes, counts) / max(counts.sum(), 1)
        order = np.argsort(keys + values)
        named = set(values[usual].tolist())
        return cls(
            key,
            column,
            determined,
            float(novelty),
            keys[starts],
            np.append(totals, 0),
            np.append(values[usual], NOTHING),
            np.append(counts[usual], 0),
            (keys + values)[order],
            np.append(counts[order], 0),
            levels,
            np.append(shares, 0),
            [tally.texts[id_] if id_ in named else "" for id_ in levels.tolist() if tally.texts],
        )

    def evidence(self, key: View, value: View) -> np.ndarray:
        """Return the evidence against each row, which is left out of its own counts."""
        codes, rows = _distinct_pairs(key, value)
        values = value.ids[rows]
        at, together = self.look_up(key.ids[rows], values)
        others = np.maximum(self.totals[at] - (together > 0), 1)
        # Rows that share an exception vouch for it.
        chance = (3 * np.maximum(together - 1, 0) + self.novelty) / (others + self.novelty)
        evidence = grade(-np.log(chance), *_lines(_DETERMINED if self.determined else _TOLD))
        if self.determined:
            agreeing = self.usual_counts[at]
            judged = (agreeing >= 2 * np.maximum(together, 1)) & (agreeing >= 0.6 * others)
            evidence = np.minimum(evidence, 0.9 + 2 * agreeing)  # Two or three rows can be wrong.
        else:
            # A level that is rare everywhere is no news in any group.
            judged = others * self.shares[places(self.values, values)] >= 5 * (together + 0.2)
        return np.where(judged & (values != NOTHING), evidence, 0)[codes]

    def look_up(self, keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the place of each key's id, and the rows that have it with the value's."""
        keys = mixed(keys)
        return places(self.keys, keys), self.counts[places(self.pairs, keys + values)]


def _lines(shares: tuple[float, float]) -> list[float]:
    return [-math.log(share) if share else math.inf for share in shares]


def _starts(ordered: np.ndarray) -> np.ndarray:
    starts = np.ones(len(ordered), bool)
    starts[1:] = ordered[1:] != ordered[:-1]
    return starts


def _distinct_pairs(key: View, value: View) -> tuple[np.ndarray, np.ndarray]:
    values, codes = value.levels
    return distinct((key.levels[1] * len(values) + codes).astype(np.uint64))
