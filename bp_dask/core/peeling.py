"""Peel a table: the way into the core."""

from typing import NamedTuple

import numpy as np
from numba.core import types

from bp_dask.core.compiler import INTEGERS, MATRIX, STOP, entry
from bp_dask.core.duplicates import collapse
from bp_dask.core.kernel import LOG2_E, Space
from bp_dask.core.loop import STOP_AT, Record, peel_points
from bp_dask.core.pointers import advance, keep_alive, pointer
from bp_dask.core.series import own_heights

_NEVER = np.zeros(1, np.uint8)


class Boundaries(NamedTuple):
    """Boundary j is f(x) = sum_i alpha_i (1 - K(x_i, x)) - level_j, positive outside.

    Its terms are the entries start[j] to start[j + 1] of `support`, which are rows of the table,
    and of `alpha`, which sum to 1.
    """

    start: np.ndarray
    support: np.ndarray
    alpha: np.ndarray
    level: np.ndarray


class Peeling(NamedTuple):
    """The boundaries, and what they say of each row. Equal rows share the mean of their figures."""

    distance: np.ndarray  # The mean signed distance to the boundaries.
    weight: np.ndarray  # Boundaries / depth.
    depth: np.ndarray
    innermost: np.ndarray  # 1 if the last boundary was fitted to the row.
    boundaries: Boundaries
    exact: bool  # False if a solver ran out of steps.


def peel(
    X: np.ndarray,
    gamma: float,
    nu: float,
    columns: np.ndarray | None = None,
    stop: np.ndarray = _NEVER,
) -> Peeling:
    """Peel some columns of a finite, C-ordered float64 table of at least three rows.

    The order of the rows matters only to rounding and to exact ties. Once `stop[0]` is set, the
    call soon returns with no meaningful result.
    """
    rows = len(X)
    if rows <= STOP_AT or not 0 < nu < 1:
        raise ValueError(f"cannot peel {rows} rows with nu={nu}")
    columns = np.arange(X.shape[1]) if columns is None else columns
    # Separate arrays, since an ensemble holds all its members' for a while and some for good.
    distance, weight, depths = np.empty(rows), np.empty(rows), np.empty((2, rows), np.float32)
    terms = np.empty((2, rows))
    indices = np.empty((2, rows + 1), np.int64)
    count, entries, exact = _peel(
        X, columns, gamma, nu, distance, weight, depths, terms, indices, stop
    )
    boundaries = Boundaries(
        indices[0, : count + 1].copy(),
        indices[1, :entries].astype(np.int32),
        terms[0, :entries].copy(),
        terms[1, :count].copy(),
    )
    return Peeling(distance, weight, depths[0], depths[1], boundaries, exact)


_ROW_FIGURES = (types.float64[::1], types.float64[::1], types.float32[:, ::1])
_LISTS = (types.float64[:, ::1], types.int64[:, ::1])


@entry(MATRIX, INTEGERS, types.float64, types.float64, *_ROW_FIGURES, *_LISTS, STOP)
def _peel(
    X: np.ndarray,
    columns: np.ndarray,
    gamma: float,
    nu: float,
    distances: np.ndarray,
    weights: np.ndarray,
    depths: np.ndarray,
    terms: np.ndarray,
    indices: np.ndarray,
    stop: np.ndarray,
) -> tuple[int, int, bool]:
    rows, width = X.shape[0], len(columns)
    floats, integers = np.zeros(rows * (width + 7)), np.empty(2 * rows, np.int64)
    space = Space(pointer(floats, 7 * rows), width, -gamma * LOG2_E)
    for row in range(rows):
        source = pointer(X, row * X.shape[1])
        for column in range(width):
            space.points[row * width + column] = source[pointer(columns, 0)[column]]
    owner, first_row = pointer(integers, 0), pointer(integers, rows)
    points = collapse(space.points, rows, width, owner, first_row)
    copies, left = pointer(floats, 0), pointer(floats, rows)
    for row in range(rows):
        copies[owner[row]] += 1
        left[owner[row]] += 1
    record = Record(
        pointer(indices, 0),
        pointer(indices, rows + 1),
        pointer(terms, 0),
        pointer(floats, 2 * rows),
        pointer(terms, rows),
    )
    count, exact = peel_points(space, left, points, rows, nu, record, pointer(stop, 0))

    # The mean of the boundaries is itself one expansion, with the multipliers `mass`.
    mass = pointer(floats, 3 * rows)
    height, weight, depth = advance(mass, rows), advance(mass, 2 * rows), advance(mass, 3 * rows)
    for point in range(points):
        weight[point], depth[point] = left[point] * count / (count + 1), left[point] * (count + 1)
    level = 0.0
    for boundary in range(count):
        level += record.level[boundary] / count
        for i in range(record.start[boundary], record.start[boundary + 1]):
            point = record.support[i]
            record.support[i] = first_row[point]
            mass[point] += record.alpha[i] / count
            weight[point] += record.peeled[i] * count / (boundary + 1)
            depth[point] += record.peeled[i] * (boundary + 1)
            if boundary == count - 1:
                left[point] += record.peeled[i]
    own_heights(space, mass, points, height, pointer(stop, 0))
    for row in range(rows):
        point = owner[row]
        pointer(distances, 0)[row] = height[point] - level
        pointer(weights, 0)[row] = weight[point] / copies[point]
        pointer(depths, 0)[row] = depth[point] / copies[point]
        pointer(depths, rows)[row] = left[point] / copies[point]
    keep_alive((floats, integers))
    return count, record.start[count], exact
