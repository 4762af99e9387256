"""Draw from many partitions the very sample, and the scaling, that the whole table would give."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from bp_dask.estimators.sampling import draws, row_keys, sample_size
from bp_dask.estimators.scaling import Scaling, scaling_from
from bp_dask.estimators.settings import DetectorSettings
from bp_dask.pipeline import quantiles, tallies
from bp_dask.pipeline.partitions import CELLS, FEATURES, Partition, Partitions
from bp_dask.tables.columns.decision import Decision

_KEYS = "keys"
_TALLY = np.dtype([("key", "<u8"), ("row", "<i8"), ("copies", "<i8")])
_DRAWN = np.dtype([("draw", "<u8"), ("row", "<i8")])
_DRAWS_AT_ONCE = 2**20
_QUARTILES = (0.25, 0.5, 0.75)

# Gives a hash of each row of a partition.
Keys = Callable[[Partition], np.ndarray]
# Gives the mean and the standard deviation of the columns of a matrix, which a function makes
# from each partition's features.
Moments = Callable[[Callable[[Partition], np.ndarray]], tuple[np.ndarray, np.ndarray]]


def draw_sample(
    table: Partitions, decision: Decision, settings: DetectorSettings, moments: Moments
) -> tuple[np.ndarray, Scaling | None]:
    """Return the rows with the lowest lots, and the scaling of all rows."""
    edges, size = tallies.hash_edges(table.range_count), sample_size(settings)
    keyed = table.map(
        _tally_features,
        decision,
        settings.seed,
        edges,
        reads=[FEATURES],
        share=0.09,
        row_seconds=2e-7,
    )
    offsets, lows, highs = zip(*keyed, strict=True)
    scaling = scaling_from(
        settings.scale,
        np.min(lows, axis=0),
        np.max(highs, axis=0),
        lambda unit: moments(partial(_in_units, decision, unit)),
        lambda unit: _quartiles(table, decision) / unit,
        decision.indicator,
    )
    rows = _drawn_rows(table, offsets, size)
    drawn = table.map(_take, decision, rows, reads=[FEATURES], only=holders(table, rows))
    return np.concatenate(list(drawn)), scaling


def lowest_rows(table: Partitions, keys: Keys, size: int) -> np.ndarray:
    """Return the numbers of the rows with the lowest lots, given their cells' keys."""
    edges = tallies.hash_edges(table.range_count)
    return _drawn_rows(table, list(table.map(_tally_keys, keys, edges, reads=[CELLS])), size)


def holders(table: Partitions, rows: np.ndarray) -> set[int]:
    """Return the partitions that hold any of the rows."""
    return set(np.searchsorted(np.cumsum(table.sizes), rows, "right").tolist())


def _drawn_rows(table: Partitions, offsets: Sequence[np.ndarray], size: int) -> np.ndarray:
    ranges = table.map_ranges(_KEYS, offsets, [partial(_draw_range, size)] * table.range_count)
    # One row stands for its copies, so it may come several times.
    return np.sort(_lowest(ranges, size)["row"])


def _tally_features(
    part: Partition, decision: Decision, seed: int, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    X = part.features(decision)
    return _tally_keys(part, lambda _: row_keys(X, seed), edges), X.min(axis=0), X.max(axis=0)


def _tally_keys(part: Partition, keys_of: Keys, edges: np.ndarray) -> np.ndarray:
    keys = keys_of(part)
    order = keys.argsort()
    starts = tallies.run_starts(keys[order])
    tally = np.empty(len(starts), _TALLY)
    tally["key"], tally["row"] = keys[order[starts]], order[starts] + part.first_row
    tally["copies"] = np.diff(starts, append=len(keys))
    part.keep(_KEYS, tally)
    return tallies.offsets(tally["key"], edges)


def _draw_range(size: int, tally: np.ndarray) -> np.ndarray:
    # Equal keys stay in the order of the table, so the first copy of a row stands for them all.
    tally = tally[np.argsort(tally["key"], kind="stable")]
    starts = tallies.run_starts(tally["key"])
    keys, rows = tally["key"][starts], tally["row"][starts]
    bounds = np.concatenate([[0], np.cumsum(np.add.reduceat(tally["copies"], starts))])

    def batches() -> Iterator[np.ndarray]:
        # One row may have a billion copies, and each of them draws.
        for first in range(0, bounds[-1], _DRAWS_AT_ONCE):
            places = np.arange(first, min(first + _DRAWS_AT_ONCE, bounds[-1]))
            owner = np.searchsorted(bounds, places, "right") - 1
            drawn = np.empty(len(places), _DRAWN)
            drawn["draw"], drawn["row"] = draws(keys[owner], places - bounds[owner]), rows[owner]
            yield drawn

    return _lowest(batches(), size)


def _lowest(batches: Iterator[np.ndarray], size: int) -> np.ndarray:
    kept = np.empty(0, _DRAWN)
    for batch in batches:
        kept = np.concatenate([kept, batch])
        if len(kept) > size:
            kept = kept[np.argpartition(kept["draw"], size)[:size]]
    return kept


def _take(part: Partition, decision: Decision, rows: np.ndarray) -> np.ndarray:
    X, own = part.features(decision), rows - part.first_row
    return X[own[(own >= 0) & (own < len(X))]]


def _in_units(decision: Decision, unit: np.ndarray, part: Partition) -> np.ndarray:
    return part.features(decision) / unit


def _quartiles(table: Partitions, decision: Decision) -> np.ndarray:
    """dask-ml's RobustScaler is approximate, so the scores would depend on the partitions."""
    looks = quantiles.gathered(table, table.map(_look, decision, reads=[FEATURES]))
    columns = partial(_columns, decision)
    return np.array(quantiles.settled(table, looks, _QUARTILES, columns, FEATURES)).T


def _look(part: Partition, decision: Decision) -> list[quantiles.Look]:
    return quantiles.first_look(part, _columns(decision, part), _QUARTILES)


def _columns(decision: Decision, part: Partition) -> np.ndarray:
    return part.features(decision).T
