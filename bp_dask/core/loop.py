"""The peeling loop: solve for a boundary, make sure of it, peel its supports, and repeat."""

import math
from typing import NamedTuple

import numpy as np

from bp_dask.core import smo
from bp_dask.core.active_set import MAX_FREE, Rows, first_guess, solve
from bp_dask.core.compiler import spliced
from bp_dask.core.factor import Factor, factor_in
from bp_dask.core.kernel import Space, padded, put
from bp_dask.core.pointers import Floats, Integers, Stop, advance, keep_alive, pointer, zero
from bp_dask.core.pool import SPECK, Pool, settle
from bp_dask.core.remaining import Remaining, anchor, any_left_out, fill_pool, is_certain, remove

STOP_AT = 2
# Gaps kept for the solvers, whatever the table's size: 64 MB, of which few are ever touched.
_ROW_ROOM = 8_000_000


class Record(NamedTuple):
    """What the loop writes. Each list has room for one entry per row, and `start` for one more."""

    start: (
        Integers  # Where each boundary's entries begin in the next three lists; the first is given.
    )
    support: Integers
    alpha: Floats  # These sum to 1 for each boundary.
    peeled: Floats  # The copies of the support that the boundary took.
    level: Floats


@spliced
def peel_points(
    space: Space,
    copies: Floats,
    points: int,
    rows: int,
    nu: float,
    most: int,
    record: Record,
    stop: Stop,
) -> tuple[int, bool]:
    """Peel distinct points, counting `copies` down. Return the boundaries and if all are exact.

    Give up, with -1 boundaries, if `most` is not 0 and the first needs that many free points.
    """
    room, side = padded(points + 1), min(points + 2, MAX_FREE)
    row_room = max(min(room * (room + 1), _ROW_ROOM), 4 * room)
    tiles = np.zeros(2 * room * space.width)
    floats = np.zeros(4 * room + rows + 1)
    gaps = np.empty(row_room + side * (side + 4))
    integers = np.empty(5 * room + side, np.int64)
    f, i = pointer(floats, 0), pointer(integers, 0)
    pool = Pool(pointer(tiles, 0), i, f, advance(f, room), advance(f, 2 * room))
    rest = Remaining(
        pointer(tiles, room * space.width),
        advance(i, room),
        advance(f, 3 * room),
        advance(i, 2 * room),
        copies,
    )
    cache = Rows(pointer(gaps, 0), row_room, advance(i, 3 * room))
    factor = factor_in(pointer(gaps, row_room), advance(i, 5 * room), side)
    # nu * rows, summed row by row as scikit-learn's libsvm does: see `settle`.
    totals = advance(f, 4 * room)
    for count in range(rows):
        totals[count + 1] = totals[count] + nu
    alive = zero()
    for point in range(points):
        if copies[point]:
            rest.point[alive], rest.place[point] = point, alive
            put(space, point, rest.tiles, alive)
            alive += 1
    places = advance(i, 4 * room)
    result = _loop(
        space, rest, alive, rows, most, totals, pool, factor, cache, places, record, stop
    )
    keep_alive((tiles, floats, gaps, integers))
    return result


@spliced
def _loop(
    space: Space,
    rest: Remaining,
    alive: int,
    rows: int,
    most: int,
    totals: Floats,
    pool: Pool,
    factor: Factor,
    cache: Rows,
    places: Integers,
    record: Record,
    stop: Stop,
) -> tuple[int, bool]:
    # Any few points will do for the first anchor: it only has to tell outer from inner.
    supports = min(alive, 8)
    sources, alpha = (
        advance(record.support, record.start[0]),
        advance(record.alpha, record.start[0]),
    )
    for i in range(supports):
        sources[i], alpha[i] = rest.point[i * alive // supports], 1 / supports
    anchor_spread = anchor(space, rest, alive, sources, alpha, supports)
    expected = min(totals[rows], alive) + 4
    boundaries, count = 0, zero()
    cut, widening, refill, exact = 0.0, 1.0, True, True
    while rows > STOP_AT and not stop[0]:
        # This size balances the cost of solving against that of anchoring again.
        wanted = widening * (3 * expected + math.sqrt(alive * (expected + 5) / 2.5))
        if refill:
            count, cut = fill_pool(space, rest, alive, pool, wanted)
        total, start = totals[rows], record.start[boundaries]
        sources, alpha = advance(record.support, start), advance(record.alpha, start)
        first = first_guess(space, pool, count, total, sources, alpha)
        if first < 0:
            widening, refill = 2 * widening if refill else widening, True
            continue
        wary = most > 0 and boundaries == 0
        if not solve(space, pool, count, total, first, factor, cache, most if wary else MAX_FREE):
            if wary:
                return -1, False
            exact &= smo.finish(space, pool, count, cache, stop)
        supports, level, ceiling = settle(pool, count, total, places)
        spread = cross = 0.0
        for i in range(supports):
            sources[i], alpha[i] = pool.point[places[i]], pool.alpha[places[i]] / total
            spread += alpha[i] * pool.height[places[i]] / total
            cross += alpha[i] * rest.height[rest.place[sources[i]]]
        ceiling /= total
        doubtful = count < alive and not is_certain(cut, anchor_spread, cross, spread, ceiling)
        refill = doubtful or count > 2 * wanted
        if refill:
            anchor_spread = anchor(space, rest, alive, sources, alpha, supports)
            if any_left_out(rest, alive, pool, count, ceiling):
                widening *= 2
                continue
        peeled = advance(record.peeled, start)
        for i in range(supports):
            peeled[i] = max(np.ceil(pool.alpha[places[i]] - SPECK * max(total, 1.0)), 1.0)
            rows -= int(peeled[i])
            rest.copies[sources[i]] -= peeled[i]
            pool.upper[places[i]] -= peeled[i]
            pool.alpha[places[i]] = 0.0
        for place in range(count - 1, -1, -1):
            if pool.upper[place] == 0:
                remove(space, rest, alive, pool, count, place)
                alive, count = alive - 1, count - 1
        record.level[boundaries] = level / total
        boundaries += 1
        record.start[boundaries] = start + supports
        expected, widening = (expected + supports) / 2, max(0.9 * widening, 1.0)
    return boundaries, exact
