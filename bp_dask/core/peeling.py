"""Peel a table: the way into the core."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba.core import types

from bp_dask.core.compiler import INTEGERS, MATRIX, STOP, entry, spliced
from bp_dask.core.duplicates import collapse
from bp_dask.core.kernel import LOG2_E, Space
from bp_dask.core.loop import STOP_AT, Record, peel_points
from bp_dask.core.pointers import advance, keep_alive, pointer
from bp_dask.core.series import own_heights

_NEVER = np.zeros(1, np.uint8)
_NO_SUMS = np.empty((0, 0))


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


class Start(NamedTuple):
    """How a peeling begins, and what is wanted of it."""

    # Those found already: the supports' rows, their multipliers, the copies peeled, and the level.
    boundaries: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray, float]] = ()
    most: int = 0  # Unless 0, give up if the next boundary has this many free supports.
    distances: bool = True  # If false, `Peeling.distance` is left empty.


_AFRESH = Start()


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
    columns = np.arange(X.shape[1]) if columns is None else columns
    found = resume(X, gamma, nu, columns, stop, _AFRESH)
    assert found is not None
    return found


def resume(
    X: np.ndarray, gamma: float, nu: float, columns: np.ndarray, stop: np.ndarray, start: Start
) -> Peeling | None:
    """Peel on from a start. Return None if that allows too few free supports."""
    rows = len(X)
    if rows <= STOP_AT or not 0 < nu < 1:
        raise ValueError(f"cannot peel {rows} rows with nu={nu}")
    # Separate arrays, since an ensemble holds all its members' for a while and some for good.
    distance = np.empty(rows if start.distances else 0)
    weight, depths = np.empty(rows), np.empty((2, rows), np.float32)
    terms, indices = np.empty((3, rows)), np.empty((2, rows + 1), np.int64)
    indices[0, 0] = entries = 0
    for j, (support, alpha, peeled, level) in enumerate(start.boundaries):
        part = slice(entries, entries := entries + len(support))
        indices[1, part], terms[0, part], terms[2, part] = support, alpha, peeled
        indices[0, j + 1], terms[1, j] = entries, level
    how, figures = (gamma, nu, len(start.boundaries), start.most), (distance, weight, depths)
    count, entries, exact = _peel(X, columns, *how, *figures, terms, indices, _NO_SUMS, stop)
    if count < 0:
        return None
    boundaries = Boundaries(
        indices[0, : count + 1].copy(),
        indices[1, :entries].astype(np.int32),
        terms[0, :entries].copy(),
        terms[1, :count].copy(),
    )
    return Peeling(distance, weight, depths[0], depths[1], boundaries, exact)


def mean_weights(tables: np.ndarray, gamma: float, nu: float) -> np.ndarray:
    """Peel each of [table, row, column]. Return the rows' multipliers in its boundaries' mean."""
    count, rows, width = tables.shape
    if rows <= STOP_AT:
        raise ValueError(f"cannot peel {rows} rows")
    figures = np.empty(0), np.empty(rows), np.empty((2, rows), np.float32)
    terms, indices = np.empty((3, rows)), np.zeros((2, rows + 1), np.int64)
    X, weights = tables.reshape(-1, width), np.zeros((count, rows))
    _peel(X, np.arange(width), gamma, nu, 0, 0, *figures, terms, indices, weights, _NEVER)
    # Each boundary's multipliers sum to 1.
    return weights / weights.sum(axis=1, keepdims=True).round()


_ROW_FIGURES = (types.float64[::1], types.float64[::1], types.float32[:, ::1])
_LISTS = (types.float64[:, ::1], types.int64[:, ::1], types.float64[:, ::1])


@entry(MATRIX, INTEGERS, *[types.float64] * 2, *[types.int64] * 2, *_ROW_FIGURES, *_LISTS, STOP)
def _peel(
    X: np.ndarray,
    columns: np.ndarray,
    gamma: float,
    nu: float,
    begun: int,
    most: int,
    distances: np.ndarray,
    weights: np.ndarray,
    depths: np.ndarray,
    terms: np.ndarray,
    indices: np.ndarray,
    sums: np.ndarray,
    stop: np.ndarray,
) -> tuple[int, int, bool]:
    """X may hold several tables, since a small one is peeled in about the time that a call takes.

    Each then adds its multipliers to its row of `sums`. All else that is written is of the last.
    """
    rows, found = len(weights), (0, 0, True)
    for table in range(len(X) // rows):
        own = X[table * rows : (table + 1) * rows]
        found = _peel_table(
            own, columns, gamma, nu, begun, most, distances, weights, depths, terms, indices, stop
        )
        for i in range(found[1] if len(sums) else 0):
            sums[table, indices[1, i]] += terms[0, i]
    return found


@spliced
def _peel_table(
    X: np.ndarray,
    columns: np.ndarray,
    gamma: float,
    nu: float,
    begun: int,
    most: int,
    distances: np.ndarray,
    weights: np.ndarray,
    depths: np.ndarray,
    terms: np.ndarray,
    indices: np.ndarray,
    stop: np.ndarray,
) -> tuple[int, int, bool]:
    rows, width = X.shape[0], len(columns)
    floats, integers = np.zeros(rows * (width + 6)), np.empty(2 * rows, np.int64)
    space = Space(pointer(floats, 6 * rows), width, -gamma * LOG2_E)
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
        pointer(terms, 2 * rows),
        pointer(terms, rows),
    )
    remaining = rows
    for i in range(record.start[begun]):
        record.support[i] = owner[record.support[i]]
        left[record.support[i]] -= record.peeled[i]
        remaining -= int(record.peeled[i])
    start, levels = advance(record.start, begun), advance(record.level, begun)
    rest = Record(start, record.support, record.alpha, record.peeled, levels)
    count, exact = peel_points(space, left, points, remaining, nu, most, rest, pointer(stop, 0))
    if count < 0:
        return count, 0, exact
    count += begun

    # The mean of the boundaries is itself one expansion, with the multipliers `mass`.
    mass = pointer(floats, 2 * rows)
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
    if len(distances):
        own_heights(space, mass, points, height, pointer(stop, 0))
    for row in range(len(distances)):
        pointer(distances, 0)[row] = height[owner[row]] - level
    for row in range(rows):
        point = owner[row]
        pointer(weights, 0)[row] = weight[point] / copies[point]
        pointer(depths, 0)[row] = depth[point] / copies[point]
        pointer(depths, rows)[row] = left[point] / copies[point]
    keep_alive((floats, integers))
    return count, record.start[count], exact
