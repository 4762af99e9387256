"""The heights of all points under multipliers on all of them, in linear time where possible.

With z = sqrt(2 gamma) (x - centre) and g = exp(-|z|^2 / 2), the kernel is g g' exp(z . z'). Cut
after degree m, the last factor's Taylor series is off by at most (|z| |z'|)^(m + 1) / (m + 1)!, and
it separates: one pass sums the points' moments, and another evaluates them. This is the fast Gauss
transform. Points too far out for the series, or all if it does not pay, are summed directly.
"""

import math

import numpy as np

from bp_dask.core.compiler import internal, spliced
from bp_dask.core.kernel import LOG2_E, Space, add_mutual_heights, padded, put
from bp_dask.core.pointers import Floats, Integers, Stop, advance, keep_alive, pointer
from bp_dask.core.pool import TOLERANCE
from bp_dask.core.simd import LANES, Vector, fma, lane_sum, load, one_minus_exp2, splat, store

_MAX_DEGREE = 40
_MAX_TERMS = 40_000


@spliced
def own_heights(space: Space, alpha: Floats, count: int, out: Floats, stop: Stop) -> None:
    """Write every point's height, exact to the solver's tolerance."""
    width, room = space.width, padded(count)
    floats = np.zeros(2 * room * width + 3 * room + width)
    integers = np.empty(count, np.int64)
    ordered = Space(pointer(floats, 0), width, space.rate)
    tiles = advance(ordered.points, room * width)
    weights = advance(tiles, room * width)
    sums, radii, centre = (
        advance(weights, room),
        advance(weights, 2 * room),
        advance(weights, 3 * room),
    )
    order = pointer(integers, 0)

    terms, reach = _choose_degree(space, count, centre, radii)
    near, far = 0, count
    for point in range(count):
        if radii[point] < reach:
            place = near
            near += 1
        else:
            far -= 1
            place = far
        order[place], weights[place] = point, alpha[point]
        put(space, point, tiles, place)
        for column in range(width):
            ordered.points[place * width + column] = space.points[point * width + column]
    near &= -LANES
    if near:
        _expand(ordered, tiles, weights, near, centre, terms, sums)
    add_mutual_heights(ordered, weights, tiles, near, count, sums, stop)
    for place in range(count):
        out[order[place]] = sums[place]
    keep_alive((floats, integers))


@internal
def _choose_degree(space: Space, count: int, centre: Floats, radii: Floats) -> tuple[int, float]:
    """Write the centre and each |z|^2. Return the cheapest degree's terms and largest |z|^2."""
    width = space.width
    # Costs are in units of one term for one point.
    pair_cost = 2.0 + width / 7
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
    for degree in range(1, _MAX_DEGREE):
        terms = terms * (width + degree) // degree
        if terms > _MAX_TERMS or terms * count > best:
            break
        bound *= degree + 1
        reach, near = bound ** (1 / (degree + 1)), 0
        for point in range(count):
            near += radii[point] < reach
        cost = (terms + 20) * (near + 40) + pair_cost * (count * count - near * near) / 2
        if cost < best:
            best, choice = cost, (terms, reach)
    return choice


@internal
def _expand(
    space: Space,
    tiles: Floats,
    alpha: Floats,
    count: int,
    centre: Floats,
    terms: int,
    out: Floats,
) -> None:
    """Write the heights that the first `count` points, whole tiles, give to each other."""
    floats = np.zeros((2 * LANES + 1) * terms + LANES * space.width)
    integers = np.zeros(3 * terms, np.int64)
    monomials, moments = pointer(floats, 0), pointer(floats, LANES * terms)
    coefficient, z = pointer(floats, 2 * LANES * terms), pointer(floats, (2 * LANES + 1) * terms)
    parent, column = pointer(integers, 0), pointer(integers, terms)
    _list_terms(space.width, terms, parent, column, pointer(integers, 2 * terms), coefficient)

    weight = fade = splat(0.0)
    for place in range(0, count, LANES):
        gap = _from_centre(space, advance(tiles, place * space.width), centre, z)
        w = load(alpha, place)
        weight, fade = weight + w, fma(w, gap, fade)
        store(monomials, 0, w - w * gap)
        for term in range(1, terms):
            value = load(monomials, parent[term]) * load(z, column[term])
            store(monomials, term * LANES, value)
            store(moments, term * LANES, load(moments, term * LANES) + value)
    for term in range(1, terms):
        coefficient[term] *= -lane_sum(load(moments, term * LANES))
    # The constant term is kept apart, so that small heights keep their digits.
    weight, fade = splat(lane_sum(weight)), splat(lane_sum(fade))
    store(monomials, 0, splat(1.0))
    for place in range(0, count, LANES):
        gap = _from_centre(space, advance(tiles, place * space.width), centre, z)
        even, odd = fade, splat(0.0)
        for term in range(1, terms):
            value = load(monomials, parent[term]) * load(z, column[term])
            store(monomials, term * LANES, value)
            even, odd = odd, fma(value, splat(coefficient[term]), even)
        store(out, place, fma(weight, gap, (splat(1.0) - gap) * (even + odd)))
    keep_alive((floats, integers))


@internal
def _list_terms(
    width: int, terms: int, parent: Integers, column: Integers, power: Integers, coefficient: Floats
) -> None:
    """List the monomials by degree, each as an earlier one times a column, with 1 / factorials.

    `parent` and `column` are offsets into lists of vectors.
    """
    coefficient[0] = 1.0
    term, source = 1, 0
    while term < terms:
        for axis in range(column[source] // LANES, width):
            parent[term], column[term] = source * LANES, axis * LANES
            power[term] = power[source] + 1 if column[term] == column[source] else 1
            coefficient[term] = coefficient[source] / power[term]
            term += 1
        source += 1


@internal
def _from_centre(space: Space, tile: Floats, centre: Floats, z: Floats) -> Vector:
    """Write a tile's z, and return its 1 - g."""
    scale, square = splat(math.sqrt(-2 * space.rate / LOG2_E)), splat(0.0)
    for column in range(space.width):
        value = (load(tile, column * LANES) - splat(centre[column])) * scale
        store(z, column * LANES, value)
        square = fma(value, value, square)
    return one_minus_exp2(square * splat(-LOG2_E / 2))
