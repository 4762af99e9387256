"""Fit a detector to the very sample, and with the scaling, that the whole table would give it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bp_dask.engine.partitioned import tallies
from bp_dask.engine.partitioned.crew import Saving
from bp_dask.engine.partitioned.scaling import table_scaling
from bp_dask.engine.partitioned.scratch import Scratch
from bp_dask.engine.partitioned.table import Partitioned
from bp_dask.engine.tasks import deadline
from bp_dask.estimators.detector import Detector, fit_detector
from bp_dask.estimators.sampling import draws, row_keys, sample_size
from bp_dask.estimators.scaling import Scaling
from bp_dask.estimators.settings import DetectorSettings, estimate_seconds

_TALLY = np.dtype([("key", "<u8"), ("row", "<i8"), ("copies", "<i8")])
_DRAWN = np.dtype([("draw", "<u8"), ("row", "<i8")])
_DRAWS_AT_ONCE = 2**20


class _Keyed(NamedTuple):
    offsets: np.ndarray
    low: np.ndarray
    high: np.ndarray


def fit_sample(table: Partitioned, settings: DetectorSettings) -> tuple[Detector, list[str]]:
    """Return the detector, as yet without the whole table's threshold, and warnings."""
    crew = table.crew
    range_count = tallies.range_count(crew, table.rows)
    keying = partial(_tally_keys, crew.scratch, settings.seed, tallies.hash_edges(range_count))
    jobs = table.jobs((partial(keying, *each) for each in enumerate(table.starts)), 2e-7)
    keyed: list[_Keyed] = crew.all("key", jobs, 0.05)
    low = np.min([each.low for each in keyed], axis=0)
    high = np.max([each.high for each in keyed], axis=0)
    scaling = table_scaling(table, settings.scale, low, high)
    sample = _gather(table, _draw(table, keyed, sample_size(settings), range_count))
    fit = partial(_fit, settings, sample, table.indicator, scaling)
    return crew.calls("fit", [fit], estimate_seconds(settings, *sample.shape))[0]


def _tally_keys(
    scratch: Scratch, seed: int, edges: np.ndarray, number: int, first_row: int, X: np.ndarray
) -> Saving:
    keys = row_keys(X, seed)
    order = keys.argsort()
    starts = tallies.run_starts(keys[order])
    tally = np.empty(len(starts), _TALLY)
    tally["key"], tally["row"] = keys[order[starts]], order[starts] + first_row
    tally["copies"] = np.diff(starts, append=len(X))
    keyed = _Keyed(tallies.offsets(tally["key"], edges), X.min(axis=0), X.max(axis=0))
    return Saving(keyed, partial(scratch.put_array, f"keys-{number}", tally))


def _draw(table: Partitioned, keyed: list[_Keyed], size: int, range_count: int) -> np.ndarray:
    """Return the sample's rows. One row stands for its copies, so it may come several times."""
    calls: list[Callable[[np.ndarray], Any]] = [partial(_draw_range, size)] * range_count
    places = [each.offsets for each in keyed]
    jobs = tallies.range_jobs(table.crew.scratch, "keys", _TALLY, places, calls)
    drawn = _lowest((each for _, each in table.crew.each("draw", jobs, 0.02)), size)
    return np.sort(drawn["row"])


def _draw_range(size: int, tally: np.ndarray) -> np.ndarray:
    tally, starts = tallies.grouped(tally)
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


def _gather(table: Partitioned, rows: np.ndarray) -> np.ndarray:
    wanted = np.split(rows, np.searchsorted(rows, table.starts[1:-1]))
    places = zip(wanted, table.starts, strict=False)
    every = table.jobs(partial(np.take, indices=each - start, axis=0) for each, start in places)
    jobs = [job for job, each in zip(every, wanted, strict=True) if len(each)]
    return np.concatenate(table.crew.all("sample", jobs, 0.02))


def _fit(
    settings: DetectorSettings, sample: np.ndarray, indicator: np.ndarray, scaling: Scaling | None
) -> tuple[Detector, list[str]]:
    fit = fit_detector(settings, sample, indicator, deadline=deadline(), scaling=scaling)
    return fit.detector, fit.warnings
