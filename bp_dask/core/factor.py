"""A Cholesky factor of the free points' kernel, kept up to date as points come and go.

The kernel itself is too flat to factor. With a fixed point r and a constant c > 0 we factor
G(a, b) = D(a, r) + D(b, r) - D(a, b) + c, which equals the kernel on every change of the
multipliers that keeps their sum, and has the size of the gaps. A point's *lift* is D(a, r) + c / 2.
"""

import math
from typing import NamedTuple

from bp_dask.core.compiler import internal
from bp_dask.core.pointers import Floats, Integers, advance


class Factor(NamedTuple):
    """G = L L^T over the free points, in the order of `place`."""

    stride: int
    lower: Floats  # L. The row after the last holds that of the point about to enter.
    reciprocal: Floats  # 1 / L's diagonal.
    ones: Floats  # L^-1 (1, ..., 1).
    lift: Floats
    place: Integers
    direction: Floats


@internal
def factor_in(floats: Floats, places: Integers, side: int) -> Factor:
    """A factor for `side` points, in room for as many places and side (side + 4) floats."""
    f = advance(floats, side * side)
    return Factor(
        side, floats, f, advance(f, side), advance(f, 2 * side), places, advance(f, 3 * side)
    )


@internal
def find_direction(factor: Factor, size: int, gaps: Floats, lift: float) -> tuple[float, float]:
    """Find how the free multipliers must move, for each unit that an entering one gains.

    The move keeps the sum, and keeps the free points level with one another. Return the rate at
    which the entering point sinks towards them, and the square of its diagonal entry in L.
    """
    new = advance(factor.lower, size * factor.stride)
    pivot, excess, norm = 2 * lift, -1.0, 0.0
    for i in range(size):
        row = advance(factor.lower, i * factor.stride)
        value = lift + factor.lift[i] - gaps[factor.place[i]]
        for j in range(i):
            value -= row[j] * new[j]
        value *= factor.reciprocal[i]
        new[i] = value
        pivot -= value * value
        excess += value * factor.ones[i]
        norm += factor.ones[i] * factor.ones[i]
    shift = excess / norm
    for i in range(size):
        factor.direction[i] = shift * factor.ones[i] - new[i]
    for i in range(size - 1, -1, -1):
        row = advance(factor.lower, i * factor.stride)
        value = factor.direction[i] * factor.reciprocal[i]
        factor.direction[i] = value
        for j in range(i):
            factor.direction[j] -= value * row[j]
    return pivot + shift * excess, pivot


@internal
def admit(factor: Factor, size: int, place: int, lift: float, pivot: float) -> None:
    """Append the point for which `find_direction` was last called, or the first point."""
    new = advance(factor.lower, size * factor.stride)
    new[size] = math.sqrt(pivot)
    factor.reciprocal[size] = 1 / new[size]
    value = 1.0
    for j in range(size):
        value -= new[j] * factor.ones[j]
    factor.ones[size] = value * factor.reciprocal[size]
    factor.lift[size] = lift
    factor.place[size] = place


@internal
def release(factor: Factor, size: int, leaving: int) -> None:
    """Remove one point: move the later rows up, and rotate them back into a triangle."""
    for i in range(leaving, size - 1):
        row = advance(factor.lower, i * factor.stride)
        for j in range(i + 2):
            row[j] = row[factor.stride + j]
        factor.lift[i] = factor.lift[i + 1]
        factor.place[i] = factor.place[i + 1]
    for i in range(leaving, size - 1):
        pair = advance(factor.lower, i * factor.stride + i)
        factor.reciprocal[i] = 1 / math.sqrt(pair[0] * pair[0] + pair[1] * pair[1])
        cos, sin = pair[0] * factor.reciprocal[i], pair[1] * factor.reciprocal[i]
        for _ in range(i, size - 1):
            pair[0], pair[1] = cos * pair[0] + sin * pair[1], cos * pair[1] - sin * pair[0]
            pair = advance(pair, factor.stride)
        pair = advance(factor.ones, i)
        pair[0], pair[1] = cos * pair[0] + sin * pair[1], cos * pair[1] - sin * pair[0]
