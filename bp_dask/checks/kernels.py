"""The loops of the checks that touch every cell. Numbers come as [measure, row]."""

import math
from typing import Any

import numpy as np
from numba.core import types

from bp_dask.core.compiler import FLOATS, MATRIX, entry, inlined, internal

_OUT = types.float64[:, ::1]
_TAILS = types.Array(types.float64, 3, "C", readonly=True)
_PLACES = types.Array(types.int64, 2, "C", readonly=True)
_BYTES = types.Array(types.uint8, 1, "C", readonly=True)

# The shares of one side's values that lie beyond each knot of its tail.
_SHARES = (0.5, 0.2, 0.06, 0.015, 0.004)
KNOTS = len(_SHARES)
# A side of a tail is one row of numbers. Between knots the surprise rises along a ramp.
CENTER, UNIT, EXPONENT, KNOT, STEEPNESS, RISE, TAIL = 0, 1, 2, 3, 8, 13, 18
# This share of the rows, or more, is a part of the table however far off it lies.
SIZEABLE = 0.025
_GAP = 4.0
_LIGHTEST, _BELL, _PRIOR, _ALIKE = 0.11, 0.7, 0.3, 4.0

# A number that has been through single precision is off by less than this share. But in a long
# number that would excuse any digits, so it may be off by no more than this much of its last one.
ROUNDING, SLACK = 2e-7, 0.01
# The bits of a number's kinds.
BLANK, NEGATIVE, ZERO, FRACTION, SMALL = 1, 2, 4, 8, 16
# The traits of a text: hashes of itself, of its lower case, of three ever coarser shapes and of
# what it has besides a number; the classes of character in it; and whether it is garbled.
EXACT, LOWER, PATTERN, LAYOUT, RUNS, AFFIX, CLASSES, GARBLED = range(8)
DIGIT, CAPITAL, LETTER = 1, 2, 4


@entry(MATRIX, FLOATS, types.boolean, types.float64[:, :, ::1])
def fit_tails(ordered: Any, units: Any, share_ties: bool, tails: Any) -> None:
    """Fit both tails of each sorted measure, whose NaNs come last.

    Values equal to the median belong to neither side, or with `share_ties` half to each.
    """
    ranks, knots = np.empty(KNOTS), np.empty(KNOTS)
    heaviness, weights, widths = np.empty(2), np.empty(2), np.empty(2)
    for measure in range(len(ordered)):
        values, unit = ordered[measure], units[measure]
        count = 0
        for place in range(len(values)):
            count += values[place] == values[place]
        center = values[count // 2] if count else np.nan
        below = above = 0
        for place in range(count):
            below += center - values[place] > 1e-3 * unit
            above += values[place] - center > 1e-3 * unit
        for side in range(2):
            tail = tails[measure, side]
            tail[CENTER], tail[UNIT] = center, unit
            size = (above if side else below) + share_ties * (count - below - above) // 2
            outermost, inward = (count - 1, -1) if side else (0, 1)
            skipped = 0
            for attempt in range(2):
                for knot in range(KNOTS):
                    ranks[knot] = max(math.ceil(_SHARES[knot] * (size - skipped)), 3)
                    rank = skipped + int(ranks[knot])
                    held = rank <= size
                    knots[knot] = abs(values[outermost + inward * (rank - 1)] - center) * held
                if attempt:
                    break
                # A few rows beyond a gap must not pass for the tail that they are judged by.
                for knot in range(1, KNOTS):
                    step = (knots[knot - 1] + unit) / (knots[max(knot - 2, 0)] + unit)
                    reach = (knots[knot - 1] + unit) * max(_GAP, step * step)
                    if knots[knot] > reach and ranks[knot] < SIZEABLE * count:
                        while abs(values[outermost + inward * skipped] - center) > 0.5 * reach:
                            skipped += 1
                        break
                if skipped >= SIZEABLE * count:
                    skipped = 0
            heaviness[side] = _fill_tail(tail, knots, ranks, count, size - skipped)
            weights[side] = ranks[KNOTS - 1] * 0.8 * (size - skipped > 2 * ranks[KNOTS - 1])
            widths[side] = knots[0] + knots[1] + knots[2]
        # Few values say little about a tail. The estimate starts from a heavy one, or from a
        # light one where the two sides are alike, since heavy tails are mostly lopsided.
        skew = max(widths[0], widths[1]) / max(min(widths[0], widths[1]), 1e-300)
        alike = _ALIKE * _ramp((1.8 - skew) / 0.5) * (skew > 0)
        for side in range(2):
            total = weights[side] * heaviness[side] + _PRIOR / 3 + alike / 7
            tails[measure, side, EXPONENT] = max((weights[side] + _PRIOR + alike) / total, 1.0)


@internal
def _fill_tail(tail: Any, knots: Any, ranks: Any, count: int, size: int) -> float:
    """Write the ramps, and return the inverse of the exponent that the outer knots suggest."""
    unit, start, reached = tail[UNIT], 0.0, 0.0
    for knot in range(KNOTS):
        surprise = math.log(max(count / ranks[knot], 1.0))
        tail[KNOT + knot], tail[RISE + knot] = knots[knot], surprise - reached
        tail[STEEPNESS + knot] = 1 / max(knots[knot] - start, unit)
        start, reached = knots[knot], surprise
    last, inner = KNOTS - 1, KNOTS - 2
    while inner and ranks[inner] < 3 * ranks[last]:
        inner -= 1
    growth = math.log((knots[last] + unit) / (knots[inner] + unit))
    # Near its middle every law looks like a heavy power, so count only what a bell would not do.
    # The part of the bell's growth that is left in is a margin, and widest for the fewest rows.
    growth -= _BELL * math.log(_normal(ranks[last], size) / _normal(ranks[inner], size))
    return _LIGHTEST + max(growth, 0.0) / max(math.log(ranks[inner] / ranks[last]), 1e-9)


@inlined
def _normal(rank: float, size: int) -> float:
    """In proportion to the normal quantile of a rank among one side's values (Tukey's formula)."""
    share = min(rank / max(2 * size, 1), 0.4)
    return (1 - share) ** 0.14 - share**0.14


@entry(MATRIX, _TAILS, _OUT)
def surprises(values: Any, tails: Any, out: Any) -> None:
    """-log of the chance of a value so far out on its side; 0 for NaN."""
    for measure in range(len(values)):
        row, found, low, high = values[measure], out[measure], tails[measure, 0], tails[measure, 1]
        center = low[CENTER]
        found[:] = 0.0
        for knot in range(KNOTS):
            down, up = (low[KNOT + knot - 1], high[KNOT + knot - 1]) if knot else (0.0, 0.0)
            down, up = center - down, center + up
            falls, climbs = low[STEEPNESS + knot], high[STEEPNESS + knot]
            low_rise, high_rise = low[RISE + knot], high[RISE + knot]
            for i in range(len(row)):
                found[i] += low_rise * _ramp((down - row[i]) * falls) + high_rise * _ramp(
                    (row[i] - up) * climbs
                )
        least, most = center - low[KNOT + KNOTS - 1], center + high[KNOT + KNOTS - 1]
        for i in range(len(row)):
            if (row[i] < least) | (row[i] > most):
                tail = low if row[i] < least else high
                ratio = (abs(row[i] - center) + tail[UNIT]) / (tail[KNOT + KNOTS - 1] + tail[UNIT])
                found[i] += tail[EXPONENT] * math.log(min(ratio, 1e300))


@inlined
def _ramp(x: float) -> float:
    x = x if x > 0.0 else 0.0
    return x if x < 1.0 else 1.0


@entry(MATRIX, FLOATS, _BYTES, FLOATS, types.uint8[:, ::1], types.int64[:, ::1])
def mark_kinds(values: Any, steps: Any, wanted: Any, small: Any, marks: Any, counts: Any) -> None:
    """Mark each number's `wanted` kinds, and add all of the first four to `counts`.

    A fraction is what is not whole when multiplied by its measure's `steps`.
    """
    for measure in range(len(values)):
        row, found, mask, bound = values[measure], marks[measure], wanted[measure], small[measure]
        blanks = negatives = zeros = fractions = 0
        for i in range(len(row)):
            x, scaled = row[i], row[i] * steps[measure]
            blank, negative, zero = x != x, x < 0, x == 0
            fraction = abs(scaled - np.rint(scaled)) > min(ROUNDING * (abs(scaled) + 1), SLACK)
            blanks, negatives = blanks + blank, negatives + negative
            zeros, fractions = zeros + zero, fractions + fraction
            kinds = BLANK * blank + NEGATIVE * negative + ZERO * zero + FRACTION * fraction
            found[i] = (kinds + SMALL * ((x > 0) & (x < bound))) & mask
        counts[measure, 0] += blanks
        counts[measure, 1] += negatives
        counts[measure, 2] += zeros
        counts[measure, 3] += fractions


@entry(MATRIX, _PLACES, types.int64[:, ::1])
def twice_ranks(values: Any, order: Any, ranks: Any) -> None:
    """For each value, count the smaller ones and those no larger, given the `order` that sorts."""
    for measure in range(len(values)):
        row, places, first = values[measure], order[measure], 0
        for end in range(1, len(row) + 1):
            if end == len(row) or row[places[end]] != row[places[first]]:
                for i in range(first, end):
                    ranks[measure, places[i]] = first + end
                first = end


@entry(MATRIX, _PLACES, MATRIX, _OUT)
def add_terms(values: Any, members: Any, weights: Any, out: Any) -> None:
    """Add to each row of `out` its members' weighted values. Unlike BLAS, it treats rows alike."""
    for relation in range(len(members)):
        total = out[relation]
        for term in range(members.shape[1]):
            weight, row = weights[relation, term], values[members[relation, term]]
            if weight != 0:
                for i in range(len(total)):
                    total[i] = total[i] + weight * row[i]


@entry(types.Array(types.uint64, 1, "C", readonly=True), types.int64[::1], types.int64[::1])
def number_distinct(ids: Any, codes: Any, first_rows: Any) -> int:
    """Number the ids in order of appearance, note where each is first, and return their count."""
    bits, count = 10, 0
    slots = np.full(1 << bits, -1, np.int64)
    for row in range(len(ids)):
        slot = _slot(ids, first_rows, slots, bits, ids[row])
        if slots[slot] < 0:
            slots[slot], first_rows[count] = count, row
            count += 1
        codes[row] = slots[slot]
        if 3 * count > len(slots):
            bits += 2
            slots = np.full(1 << bits, -1, np.int64)
            for code in range(count):
                slots[_slot(ids, first_rows, slots, bits, ids[first_rows[code]])] = code
    return count


@inlined
def _slot(ids: Any, first_rows: Any, slots: Any, bits: int, id_: Any) -> int:
    spread = (id_ ^ (id_ >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    slot = np.int64(spread >> np.uint64(64 - bits))
    while slots[slot] >= 0 and ids[first_rows[slots[slot]]] != id_:
        slot = (slot + 1) & (len(slots) - 1)
    return slot  # type: ignore[return-value]


@entry(types.Array(types.int32, 1, "C", readonly=True), _BYTES, types.uint64[:, ::1])
def describe_texts(offsets: Any, data: Any, traits: Any) -> None:
    """Write the traits of UTF-8 texts, as [trait, text]."""
    for text in range(len(offsets) - 1):
        exact = lower = pattern = layout = runs = affix = np.uint64(0)
        classes = garbled = run = before = 0
        at, end = offsets[text] + 0, offsets[text + 1] + 0
        while at < end:
            char: Any = np.int64(data[at])
            length = 1 if char < 0xC0 else 2 if char < 0xE0 else 3 if char < 0xF0 else 4
            if length > 1:
                char &= 0xFF >> (length + 1)
                for place in range(at + 1, min(at + length, end)):
                    char = char << 6 | (data[place] & 0x3F)
            at += length
            digit, capital = 48 <= char <= 57, 65 <= char <= 90
            letter = capital or 97 <= char <= 122 or 0xC0 <= char < 0x2000 or char >= 0x3040
            exact, lower = _fed(exact, char), _fed(lower, char + 32 * capital)
            pattern = _fed(pattern, 57 if digit else 65 if capital else 97 if letter else char)
            layout = _fed(layout, 97 if digit or letter else char)
            kind = 57 if digit else 97 if letter else char
            if kind != run:
                runs, run = _fed(runs, kind), kind
            exponent = char | 32 == 101 and 48 <= before <= 57 and at < end and data[at] < 58
            # Signs, marks and the characters that group digits are part of any number.
            if not (digit or exponent or 39 <= char <= 46 or char in (32, 0xA0, 0x202F, 0x2212)):
                affix = _fed(affix, char)
            classes |= DIGIT * digit + CAPITAL * capital + LETTER * (97 <= char <= 122)
            garbled |= _is_garbled(before, char)
            before = char
        traits[EXACT, text], traits[LOWER, text], traits[PATTERN, text] = exact, lower, pattern
        traits[LAYOUT, text], traits[RUNS, text], traits[AFFIX, text] = layout, runs, affix
        traits[CLASSES, text], traits[GARBLED, text] = classes, garbled


@inlined
def _fed(state: Any, char: Any) -> Any:
    state = (state + np.uint64(char + 1)) * np.uint64(0xBF58476D1CE4E5B9)
    return state ^ (state >> np.uint64(29))


@inlined
def _is_garbled(before: int, char: int) -> bool:
    """A replacement or control character, or two bytes of UTF-8 read in a one-byte code page."""
    if char < 0x7F:
        return char < 32 and not 9 <= char <= 13
    if char == 0xFFFD or char < 0xA0:
        return True
    # A capital inside a word, and what Mac OS Roman makes of accents and of quotation marks.
    if 97 <= before <= 122 and char in (0xC2, 0xC3, 0xCC):
        return True
    if (before == 0x221A and 0xA0 <= char <= 0xFF) or (before == 0x201A and char == 0xC4):
        return True
    leads = 0xC2 <= before <= 0xC5 or 0xCE <= before <= 0xD1 or before in (0xCC, 0xE2, 0xEF)
    follows = char <= 0xBF or 0x152 <= char <= 0x153 or 0x160 <= char <= 0x161 or char == 0x178
    return leads and (follows or 0x2013 <= char <= 0x2122)
