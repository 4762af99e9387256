"""The heights of all points under multipliers on all of them, in linear time where possible.

With z = sqrt(2 gamma) (x - centre) and g = exp(-|z|^2 / 2), the kernel is g g' exp(z . z'). Cut
after degree m, the last factor's Taylor series is off by at most (|z| |z'|)^(m + 1) / (m + 1)!, and
it separates: one pass sums the points' moments, and another evaluates them. This is the fast Gauss
transform. Points too far out for the series, or all if it does not pay, are summed directly.
"""

import math
from typing import NamedTuple

import numpy as np

from bp_dask.core.compiler import internal, spliced
from bp_dask.core.kernel import LOG2_E, Space, add_mutual_heights, padded, put
from bp_dask.core.pointers import (
    Floats,
    Integers,
    Stop,
    advance,
    aligned,
    keep_alive,
    pointer,
    zero,
)
from bp_dask.core.pool import TOLERANCE
from bp_dask.core.simd import (
    LANES,
    exp2,
    fma,
    lane_sum,
    load,
    one_minus_exp2,
    splat,
    store,
    where_above,
)

MAX_DEGREE = 40
MAX_TERMS = 60_000
# A point with a larger |z|^2 counts as infinitely far from those near the centre.
HORIZON = 130.0
# The points that go through the series together: four vectors keep the processor full.
_BLOCK = 4 * LANES


class Side(NamedTuple):
    """Points that give heights or get them, in the order of the degree that each needs."""

    points: Floats
    degree: Integers
    size: int


class _Monomials(NamedTuple):
    """The monomials in some of the columns, by degree: each is an earlier one times a column."""

    parent: Integers
    column: Integers
    degree: Integers
    up_to: Integers  # How many have at most each degree.
    factor: Floats  # 1 / the factorials of the powers.
    values: Floats  # At a block of points.


@spliced
def own_heights(space: Space, alpha: Floats, count: int, out: Floats, stop: Stop) -> None:
    """Write every point's height, exact to the solver's tolerance."""
    width, room = space.width, padded(count)
    floats = np.zeros(2 * room * width + 3 * room + width)
    integers = np.empty(2 * count, np.int64)
    ordered = Space(pointer(floats, 0), width, space.rate)
    tiles = advance(ordered.points, room * width)
    weights = advance(tiles, room * width)
    sums, radii, centre = (
        advance(weights, room),
        advance(weights, 2 * room),
        advance(weights, 3 * room),
    )
    order, degrees = pointer(integers, 0), pointer(integers, count)

    degree, reach = _choose_degree(space, count, centre, radii)
    near, far = 0, count
    for point in range(count):
        if radii[point] < reach:
            place = near
            near += 1
        else:
            far -= 1
            place = far
        order[place], weights[place], degrees[place] = point, alpha[point], degree
        put(space, point, tiles, place)
        for column in range(width):
            ordered.points[place * width + column] = space.points[point * width + column]
    near &= -LANES
    if near:
        both = Side(ordered.points, degrees, near)
        expand(space, centre, both, weights, both, sums)
    add_mutual_heights(ordered, weights, tiles, near, count, sums, stop)
    for place in range(count):
        out[order[place]] = sums[place]
    keep_alive((floats, integers))


@internal
def _choose_degree(space: Space, count: int, centre: Floats, radii: Floats) -> tuple[int, float]:
    """Write the centre and each |z|^2. Return the cheapest degree and its largest |z|^2."""
    width = space.width
    # Costs are in units of one term for one point.
    pair_cost = 5.0 + width / 3
    best, choice = pair_cost * count * count / 2, (1, 0.0)
    if (width + 1) * (width + 2) * (width + 3) / 6 > count:
        return choice
    for point in range(count):
        for column in range(width):
            centre[column] += space.points[point * width + column] / count
    typical = 0.0
    for point in range(count):
        square = 0.0
        for column in range(width):
            offset = space.points[point * width + column] - centre[column]
            square += offset * offset
        radii[point] = -2 * space.rate / LOG2_E * square
        typical += min(radii[point] / 2, 1.0) / count
    terms, bound = 1, TOLERANCE * typical
    for degree in range(1, MAX_DEGREE):
        terms = terms * (width + degree) // degree
        if terms > MAX_TERMS or terms * count > best:
            break
        bound *= degree + 1
        reach, near = bound ** (1 / (degree + 1)), 0
        for point in range(count):
            near += radii[point] < reach
        cost = (terms + 100) * (near + 60) + pair_cost * (count * count - near * near) / 2
        if cost < best:
            best, choice = cost, (degree, reach)
    return choice


@internal
def expand(
    space: Space, centre: Floats, sources: Side, alpha: Floats, targets: Side, out: Floats
) -> None:
    """Write the heights that some points give to others, each pair to the lower of its degrees.

    A term is a monomial in the first half of the columns times one in the second. Only those two
    short lists are ever worked out, and each term costs a point one multiplication.
    """
    width, half = space.width, space.width // 2
    degree = max(sources.degree[sources.size - 1], targets.degree[targets.size - 1])
    terms = side = zero() + 1
    for power in range(1, degree + 1):
        terms, side = terms * (width + power) // power, side * (width - half + power) // power
    floats = np.zeros(LANES * terms + (2 * side + width + 4) * _BLOCK + 2 * side)
    integers = np.zeros(8 * side, np.int64)
    moments = aligned(pointer(floats, 0))
    z = advance(moments, LANES * terms)
    gap, g = advance(z, width * _BLOCK), advance(z, (width + 1) * _BLOCK)
    weights, lists = advance(g, _BLOCK), advance(g, 2 * _BLOCK)
    outer = _list_monomials(zero(), half, degree, side, pointer(integers, 0), lists)
    lists = aligned(advance(lists, side * (_BLOCK + 1)))
    inner = _list_monomials(half, width, degree, side, pointer(integers, 4 * side), lists)

    weight = fade = splat(0.0)
    for first in range(0, sources.size, _BLOCK):
        size = min(_BLOCK, sources.size - first)
        used = sources.degree[first + size - 1]
        _from_centre(space, advance(sources.points, first * width), size, centre, z, gap, g)
        for i in range(_BLOCK):
            weights[i] = alpha[first + i] if i < size else 0.0
        for i in range(0, _BLOCK, LANES):
            w = load(weights, i)
            weight, fade = weight + w, fma(w, load(gap, i), fade)
            store(outer.values, i, w * load(g, i))
        _work_out(outer, used, z)
        _work_out(inner, used, z)
        _add_moments(outer, inner, degree, used, moments)
    term = 0
    for i in range(outer.up_to[degree]):
        for j in range(inner.up_to[degree - outer.degree[i]]):
            moment = lane_sum(load(moments, term * LANES))
            moments[term] = -moment * outer.factor[i] * inner.factor[j]
            term += 1
    # The constant term is taken from the gaps, so that small heights keep their digits.
    moments[0], total = lane_sum(fade), lane_sum(weight)
    for first in range(0, targets.size, _BLOCK):
        size = min(_BLOCK, targets.size - first)
        used = targets.degree[first + size - 1]
        _from_centre(space, advance(targets.points, first * width), size, centre, z, gap, g)
        for i in range(0, _BLOCK, LANES):
            store(outer.values, i, load(g, i))
            store(gap, i, load(gap, i) * splat(total))
        _work_out(outer, used, z)
        _work_out(inner, used, z)
        _add_terms(outer, inner, degree, used, moments, gap)
        for i in range(size):
            out[first + i] = gap[i]
    keep_alive((floats, integers))


@internal
def _list_monomials(
    low: int, high: int, degree: int, side: int, integers: Integers, floats: Floats
) -> _Monomials:
    """List the monomials in the columns from `low` to before `high`, in room for `side`."""
    parent, column = integers, advance(integers, side)
    degrees, up_to = advance(integers, 2 * side), advance(integers, 3 * side)
    factor = advance(floats, side * _BLOCK)
    column[0], up_to[0], factor[0] = low, 1, 1.0
    count, first = 1, 0
    for next_degree in range(1, degree + 1):
        for source in range(first, count):
            for axis in range(column[source], high):
                power, earlier = 1, source
                while earlier and column[earlier] == axis:
                    power, earlier = power + 1, parent[earlier]
                parent[count], column[count], degrees[count] = source, axis, next_degree
                factor[count] = factor[source] / power
                count += 1
        first, up_to[next_degree] = up_to[next_degree - 1], count
    for i in range(0, _BLOCK, LANES):
        store(floats, i, splat(1.0))
    return _Monomials(parent, column, degrees, up_to, factor, floats)


@internal
def _from_centre(
    space: Space, points: Floats, size: int, centre: Floats, z: Floats, gap: Floats, g: Floats
) -> None:
    """Write the z, 1 - g and g of a block of points."""
    scale = math.sqrt(-2 * space.rate / LOG2_E)
    for i in range(size):
        for column in range(space.width):
            z[column * _BLOCK + i] = (points[i * space.width + column] - centre[column]) * scale
    for i in range(0, _BLOCK, LANES):
        square = splat(0.0)
        for column in range(space.width):
            value = load(z, column * _BLOCK + i)
            square = fma(value, value, square)
        for column in range(space.width):
            value = load(z, column * _BLOCK + i)
            store(z, column * _BLOCK + i, where_above(splat(HORIZON), square, value, splat(0.0)))
        store(gap, i, one_minus_exp2(square * splat(-LOG2_E / 2)))
        store(g, i, exp2(square * splat(-LOG2_E / 2)))


@internal
def _work_out(monomials: _Monomials, degree: int, z: Floats) -> None:
    """Write the monomials' values at a block, each times the value that the constant one has."""
    for term in range(1, monomials.up_to[degree]):
        parent = advance(monomials.values, monomials.parent[term] * _BLOCK)
        column = advance(z, monomials.column[term] * _BLOCK)
        for i in range(0, _BLOCK, LANES):
            store(monomials.values, term * _BLOCK + i, load(parent, i) * load(column, i))


@internal
def _add_moments(
    outer: _Monomials, inner: _Monomials, degree: int, used: int, moments: Floats
) -> None:
    """Add a block to the moments, which go up to `degree`, as far as `used`."""
    for i in range(outer.up_to[used]):
        values = advance(outer.values, i * _BLOCK)
        a, b = load(values, 0), load(values, LANES)
        c, d = load(values, 2 * LANES), load(values, 3 * LANES)
        for j in range(inner.up_to[used - outer.degree[i]]):
            values = advance(inner.values, j * _BLOCK)
            moment = fma(a, load(values, 0), fma(b, load(values, LANES), load(moments, j * LANES)))
            moment = fma(c, load(values, 2 * LANES), fma(d, load(values, 3 * LANES), moment))
            store(moments, j * LANES, moment)
        moments = advance(moments, inner.up_to[degree - outer.degree[i]] * LANES)


@internal
def _add_terms(
    outer: _Monomials, inner: _Monomials, degree: int, used: int, coefficients: Floats, out: Floats
) -> None:
    """Add the terms, which go up to `degree`, as far as `used` to a block's sums."""
    for i in range(outer.up_to[used]):
        a = b = c = d = splat(0.0)
        for j in range(inner.up_to[used - outer.degree[i]]):
            values, w = advance(inner.values, j * _BLOCK), splat(coefficients[j])
            a, b = fma(load(values, 0), w, a), fma(load(values, LANES), w, b)
            c, d = fma(load(values, 2 * LANES), w, c), fma(load(values, 3 * LANES), w, d)
        coefficients = advance(coefficients, inner.up_to[degree - outer.degree[i]])
        values = advance(outer.values, i * _BLOCK)
        store(out, 0, fma(a, load(values, 0), load(out, 0)))
        store(out, LANES, fma(b, load(values, LANES), load(out, LANES)))
        store(out, 2 * LANES, fma(c, load(values, 2 * LANES), load(out, 2 * LANES)))
        store(out, 3 * LANES, fma(d, load(values, 3 * LANES), load(out, 3 * LANES)))
