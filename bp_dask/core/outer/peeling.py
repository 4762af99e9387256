"""Peel any table: its outer boundaries here if that pays, and the rest in the plain loop."""

import numpy as np
from numba.core import types

from bp_dask.core.compiler import entry
from bp_dask.core.duplicates import collapse
from bp_dask.core.outer import sums
from bp_dask.core.outer.layers import Stock, peel_narrow, peel_thick
from bp_dask.core.peeling import Peeling, Start, peel, resume
from bp_dask.core.pointers import pointer

# From this many supports on, a boundary is found sooner in a band than in the plain loop's pool.
_THICK = 130
# With more columns, one of them says too little about which points are neighbours.
_EXCHANGE_WIDTH = 12
# So it does where the points reach beyond the kernel along more columns than this.
_EXCHANGE_AXES = 3
# From this many points on, the mean height is worth more than one series.
_MANY_POINTS = 15_000


def peel_table(
    X: np.ndarray, gamma: float, nu: float, columns: np.ndarray, stop: np.ndarray
) -> Peeling:
    """Do as `core.peeling.peel` does."""
    thick, few_columns = nu * len(X) >= _THICK, len(columns) <= _EXCHANGE_WIDTH
    # With this many free supports the exchange is faster than the active set.
    crowd = 8 * max(len(columns), 3)
    wary = Start(most=2 * crowd)
    if few_columns and not thick and (found := resume(X, gamma, nu, columns, stop, wary)):
        return found
    slim = few_columns and _is_slim(X, gamma, columns)
    if not (thick or slim):
        return peel(X, gamma, nu, columns, stop)
    points, owner, first_row = _distinct(X, columns)
    stock = Stock(points, np.bincount(owner).astype(float), gamma, nu, stop)
    if slim and (not thick or _cells(points, gamma) > max(4 * crowd, nu * len(points) / 2)):
        peel_narrow(stock, crowd)
    if nu * np.count_nonzero(stock.copies) >= _THICK:
        peel_thick(stock, _THICK)
    by_sums = len(points) >= _MANY_POINTS and len(columns) <= sums.MAX_WIDTH
    begun = [(first_row[each[0]], *each[1:]) for each in stock.boundaries]
    found = resume(X, gamma, nu, columns, stop, Start(begun, distances=not by_sums))
    assert found is not None
    if by_sums and not stop[0]:
        _, support, alpha, level = found.boundaries
        mass = np.bincount(owner[support], alpha / len(level), len(points))
        heights = sums.heights(points, mass, points, gamma, stop)[0]
        found = found._replace(distance=heights[owner] - level.mean())
    return found._replace(exact=found.exact and stock.exact)


def _is_slim(X: np.ndarray, gamma: float, columns: np.ndarray) -> bool:
    """Whether the kernel is narrow for the points, along few enough columns for the exchange."""
    with np.errstate(all="ignore"):
        spreads = gamma * X[:: len(X) // 2000 + 1, columns].var(axis=0)
    return 1 <= int(np.count_nonzero(spreads > 1)) <= _EXCHANGE_AXES


def _cells(points: np.ndarray, gamma: float) -> int:
    """The cells of the kernel's size that hold points. If it is narrow, each has a support."""
    with np.errstate(over="ignore"):
        corners = np.floor((points - points[0]) * np.sqrt(gamma) + 0.5)
    return len(_distinct(corners, np.arange(points.shape[1]))[0])


def _distinct(X: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct rows of some columns, which of them each row is, and the first row of each."""
    points, indices = X.take(columns, axis=1), np.empty((2, len(X)), np.int64)
    count = _collapse(points, indices)
    return points[:count], indices[0], indices[1, :count]


@entry(types.float64[:, ::1], types.int64[:, ::1])
def _collapse(points: np.ndarray, indices: np.ndarray) -> int:
    rows, width = points.shape
    return collapse(pointer(points, 0), rows, width, pointer(indices, 0), pointer(indices, rows))
