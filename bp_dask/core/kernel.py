"""The Gaussian kernel, as the gap D(x, y) = 1 - exp(-gamma |x - y|^2).

On scaled data the kernel is 0.999..., and all that matters is in its last digits; the gap keeps
them. The *height* of x under multipliers alpha is sum_i alpha_i D(x_i, x). It grows outwards, and
a boundary is the set of points at one height, its *level*.

Points to be evaluated are kept in *tiles*: eight points, one column after another, so that a
column of a tile is one vector.
"""

import math
from typing import NamedTuple

from bp_dask.core.compiler import inlined, internal
from bp_dask.core.pointers import Floats, Integers, Stop, advance
from bp_dask.core.simd import LANES, Vector, fma, lane_sum, load, one_minus_exp2, splat, store

LOG2_E = math.log2(math.e)
_BLOCK_VALUES = 32_768


class Space(NamedTuple):
    """Points, one after another, and their kernel."""

    points: Floats
    width: int
    rate: float  # -gamma * log2(e)


@internal
def padded(count: int) -> int:
    """The room that `count` points need: whole pairs of tiles."""
    return (count + 2 * LANES - 1) & -(2 * LANES)


@internal
def put(space: Space, point: int, tiles: Floats, place: int) -> None:
    """Copy a point to a place in the tiles."""
    source = advance(space.points, point * space.width)
    target = advance(tiles, (place & -LANES) * space.width + (place & (LANES - 1)))
    for column in range(space.width):
        target[column * LANES] = source[column]


@internal
def gap_row(space: Space, point: int, tiles: Floats, count: int, out: Floats) -> None:
    """Write the gap from one point to each tiled point."""
    source, rate = advance(space.points, point * space.width), splat(space.rate)
    for place in range(0, count, 2 * LANES):
        tile = advance(tiles, place * space.width)
        first = second = splat(0.0)
        for column in range(space.width):
            value = splat(source[column])
            a = load(tile, column * LANES) - value
            b = load(tile, (space.width + column) * LANES) - value
            first, second = fma(a, a, first), fma(b, b, second)
        store(out, place, one_minus_exp2(first * rate))
        store(out, place + LANES, one_minus_exp2(second * rate))


@internal
def heights(
    space: Space,
    sources: Integers,
    alpha: Floats,
    source_count: int,
    tiles: Floats,
    count: int,
    out: Floats,
) -> None:
    """Write the height of each tiled point."""
    for place in range(0, count, LANES):
        store(out, place, splat(0.0))
    last, block = source_count - 1, _block(space)
    for low in range(0, count, block):
        for i in range(0, source_count, 4):
            # A short last group repeats its last source with no weight.
            j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            wa, wb = splat(alpha[i]), splat(alpha[j] * (j - i))
            wc, wd = splat(alpha[k] * (k - j)), splat(alpha[m] * (m - k))
            group = (sources[i], sources[j], sources[k], sources[m])
            for place in range(low, min(low + block, count), LANES):
                a, b, c, d = four_gaps(space, group, advance(tiles, place * space.width))
                store(out, place, fma(a, wa, fma(b, wb, fma(c, wc, fma(d, wd, load(out, place))))))


@internal
def add_mutual_heights(
    space: Space, alpha: Floats, tiles: Floats, first: int, count: int, out: Floats, stop: Stop
) -> None:
    """Add what the points give to each other's heights, for all pairs not wholly before `first`.

    Each gap serves both its points. `first` starts a tile, and the padding has no weight.
    """
    block = _block(space)
    for low in range(0, count, block):
        for i in range(max(first, low), count, 4):
            if stop[0]:
                return
            group, own_tile = (i, i + 1, i + 2, i + 3), i & -LANES
            wa, wb = splat(alpha[i]), splat(alpha[i + 1])
            wc, wd = splat(alpha[i + 2]), splat(alpha[i + 3])
            ha = hb = hc = hd = splat(0.0)
            for place in range(low, min(low + block, own_tile + 1), LANES):
                a, b, c, d = four_gaps(space, group, advance(tiles, place * space.width))
                store(out, place, fma(a, wa, fma(b, wb, fma(c, wc, fma(d, wd, load(out, place))))))
                # Within one tile, every pair comes up from both its ends.
                if place < own_tile:
                    w = load(alpha, place)
                    ha, hb, hc, hd = fma(a, w, ha), fma(b, w, hb), fma(c, w, hc), fma(d, w, hd)
            out[i] += lane_sum(ha)
            out[i + 1] += lane_sum(hb)
            out[i + 2] += lane_sum(hc)
            out[i + 3] += lane_sum(hd)


@inlined
def _block(space: Space) -> int:
    """How many tiled points stay in the processor's cache while all sources pass over them."""
    return padded(_BLOCK_VALUES // space.width + 1)


@inlined
def four_gaps(
    space: Space, group: tuple[int, int, int, int], tile: Floats
) -> tuple[Vector, Vector, Vector, Vector]:
    """The gaps from four points to a tile: four chains of work keep the processor full."""
    pa = advance(space.points, group[0] * space.width)
    pb = advance(space.points, group[1] * space.width)
    pc = advance(space.points, group[2] * space.width)
    pd = advance(space.points, group[3] * space.width)
    sa = sb = sc = sd = splat(0.0)
    for column in range(space.width):
        values = load(tile, column * LANES)
        a, b = values - splat(pa[column]), values - splat(pb[column])
        c, d = values - splat(pc[column]), values - splat(pd[column])
        sa, sb, sc, sd = fma(a, a, sa), fma(b, b, sb), fma(c, c, sc), fma(d, d, sd)
    rate = splat(space.rate)
    return (
        one_minus_exp2(sa * rate),
        one_minus_exp2(sb * rate),
        one_minus_exp2(sc * rate),
        one_minus_exp2(sd * rate),
    )
