"""Counting what a column holds, and hashing rows: the inner loops of a delivery's profile.

Texts come as Arrow keeps them: one array of UTF-8 bytes, and the offset at which each one starts.
"""

from typing import Any

import numpy as np
from numba.core import types

from bp_dask.core.compiler import FLOATS, MATRIX, entry, inlined, internal

# What `tally_texts` notes about each cell, as the numbers of bits.
BLANK, LISTED, NUMERIC, PADDED, DIGITS, UPPER, LOWER, FOREIGN, SPACED, MARKUP = range(10)
TRAITS = 10
# What `tally_numbers` returns for each column, ahead of its commonest values and their counts.
FOUND, DISTINCT, ZEROS, NEGATIVES, FRACTIONS, FIVES, LOG_MEAN, LOG_SD = range(8)
_FIGURES = 8

_BYTES = types.Array(types.uint8, 1, "C", readonly=True)
_OFFSETS = types.Array(types.int32, 1, "C", readonly=True)
_WORDS = types.Array(types.uint64, 1, "C", readonly=True)
_HASHES = types.Array(types.uint64, 1, "C")
_ODD, _PRIME = np.uint64(0x9E3779B97F4A7C15), np.uint64(0x100000001B3)
_SHAPE_MARKS, _LONG_NUMBER, _LONG_WORD = 14, 5, 16


@inlined
def _mixed(value: np.uint64) -> np.uint64:
    value = (value ^ (value >> np.uint64(32))) * _ODD
    value = (value ^ (value >> np.uint64(29))) * _ODD
    return value ^ (value >> np.uint64(32))


@inlined
def _then(state: np.uint64, byte: int) -> np.uint64:
    return (state ^ np.uint64(byte)) * _PRIME


@inlined
def _hashed(data: np.ndarray, start: int, stop: int) -> np.uint64:
    state = np.uint64(stop - start)
    while start + 8 <= stop:
        word = np.uint64(0)
        for step in range(8):  # This becomes one load.
            word |= np.uint64(data[np.uint64(start + step)]) << np.uint64(8 * step)
        state = (state ^ word) * _ODD
        state ^= state >> np.uint64(32)
        start += 8
    for at in range(start, stop):
        state = _then(state, data[np.uint64(at)])
    return state


def word_code(word: str) -> int:
    """The code by which `tally_texts` knows a listed word, given in lower case."""
    state = 0
    for byte in word.encode():
        state = (state ^ byte) * int(_PRIME) % 2**64
    return state


@entry(_HASHES, FLOATS, types.uint64)
def add_numbers(hashes: np.ndarray, numbers: np.ndarray, salt: np.uint64) -> None:
    """Add a column to its rows' hashes. They are sums, so the order of columns does not count."""
    bits = numbers.view(np.uint64)
    for row in range(len(hashes)):
        cell = np.uint64(0) if numbers[row] != numbers[row] else bits[row] + _PRIME
        hashes[row] += _mixed(cell ^ salt)


@entry(_HASHES, _BYTES, _OFFSETS, types.uint64)
def add_texts(hashes: np.ndarray, data: np.ndarray, offsets: np.ndarray, salt: np.uint64) -> None:
    """Like `add_numbers`, for a column of text."""
    for row in range(len(hashes)):
        hashes[row] += _mixed(_hashed(data, offsets[row], offsets[row + 1]) ^ salt)


@entry(MATRIX, types.int64)
def tally_numbers(ordered: np.ndarray, tops: int) -> np.ndarray:
    """Describe each row of `ordered`, which holds one column's numbers, sorted, with NaN last."""
    found = np.zeros((len(ordered), _FIGURES + 2 * tops))
    for column in range(len(ordered)):
        numbers, out = ordered[column], found[column]
        start, logs, squares = 0, 0.0, 0.0
        while start < len(numbers) and numbers[start] == numbers[start]:
            value, stop = numbers[start], start + 1
            while stop < len(numbers) and numbers[stop] == value:
                stop += 1
            count, start = stop - start, stop
            out[DISTINCT] += 1
            out[ZEROS] += count * (value == 0)
            out[NEGATIVES] += count * (value < 0)
            out[FRACTIONS] += count * (value != np.floor(value))
            out[FIVES] += count * (value == 5 * np.floor(value / 5))
            if value != 0:
                size = np.log(abs(value))
                logs, squares = logs + count * size, squares + count * size * size
            place = _FIGURES + tops
            while place > _FIGURES and out[place + tops - 1] < count:
                place -= 1
                if place < _FIGURES + tops - 1:
                    out[place + 1], out[place + tops + 1] = out[place], out[place + tops]
                out[place], out[place + tops] = value, count
        out[FOUND] = start
        out[LOG_MEAN] = logs / (start - out[ZEROS])
        out[LOG_SD] = np.sqrt(abs(squares / (start - out[ZEROS]) - out[LOG_MEAN] ** 2))
    return found


@internal
def _counted(keys: np.ndarray, commonest: int, least: int) -> tuple[np.ndarray, int]:
    """The `commonest` keys, then the `least` of the others, and the number of distinct keys.

    Each comes as its key, its count and its first position. A key of 0 stands for none.
    """
    size = 4
    while size < 2 * len(keys):
        size *= 2
    firsts, counts = np.zeros(size, np.int64), np.zeros(size, np.int64)
    for position in range(len(keys)):
        if keys[position]:
            slot = keys[position] & (size - 1)
            while counts[slot] and keys[firsts[slot]] != keys[position]:
                slot = (slot + 1) & (size - 1)
            if not counts[slot]:
                firsts[slot] = position
            counts[slot] += 1
    chosen, distinct = np.zeros((commonest + least, 3), np.int64), 0
    for slot in range(size):
        if not counts[slot]:
            continue
        distinct += 1
        key, count, first = keys[firsts[slot]], counts[slot], firsts[slot]
        # What loses its place among the commonest goes on to try for one among the least.
        for start, stop in ((0, commonest), (commonest, commonest + least)):
            place = stop
            while count and place > start:
                other, others = chosen[place - 1, 0], chosen[place - 1, 1]
                by_count = start == 0 and count != others
                if others and (count < others if by_count else key > other):
                    break
                place -= 1
            for at in range(place, stop):
                key, chosen[at, 0] = chosen[at, 0], key
                count, chosen[at, 1] = chosen[at, 1], count
                first, chosen[at, 2] = chosen[at, 2], first
    return chosen, distinct


@entry(_BYTES, _OFFSETS, _WORDS, types.int64, types.int64, types.int64)
def tally_texts(
    data: np.ndarray,
    offsets: np.ndarray,
    listed: np.ndarray,
    commonest: int,
    least: int,
    shapes: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Describe a column of text, in which the words with `listed` codes stand for no value.

    Returns the number of cells with each trait, followed by the mean and the deviation of the log
    of their lengths; its values and its shapes as `_counted` gives them; and the distinct values.
    In a shape, any words are one mark, a number is its length, and other characters stay.
    """
    rows = len(offsets) - 1
    values, forms = np.zeros(rows, np.int64), np.zeros(rows, np.int64)
    found = np.zeros(TRAITS + 2)
    for row in range(rows):
        start, stop = offsets[row], offsets[row + 1]
        while start < stop and data[start] <= 32:
            start += 1
        while start < stop and data[stop - 1] <= 32:
            stop -= 1
        if start == stop:
            found[BLANK] += 1
            continue
        values[row] = np.int64(_mixed(_hashed(data, start, stop)) >> np.uint64(32)) | 1 << 32
        form, folded = np.uint64(0), np.uint64(0)
        traits, marks, run, last, before, numeric = 0, 0, 0, 0, 0, True
        for at in range(start, stop):
            byte: Any = np.int64(data[np.uint64(at)])
            small, capital, digit = 97 <= byte <= 122, 65 <= byte <= 90, 48 <= byte <= 57
            traits |= digit << DIGITS | capital << UPPER | small << LOWER | (byte == 32) << SPACED
            traits |= (byte > 126 or byte < 9) << FOREIGN
            traits |= (byte == 92 or (before == 60 and (small or byte == 47))) << MARKUP
            traits |= (before == 38 and (byte == 35 or small)) << MARKUP
            if marks < _SHAPE_MARKS or at < start + _LONG_WORD:
                folded = _then(folded, byte + 32 * capital)
                mark = 97 if small or capital or byte > 127 or (byte == 32 and last == 97) else byte
                mark = 48 if digit else mark
                sign = (byte == 43 or byte == 45) and (at == start or before | 32 == 101)
                power = byte | 32 == 101 and last == 48
                numeric = numeric and (digit or sign or power or byte == 44 or byte == 46)
                run = run + 1 if mark == last else 1
                if run == 1 or (digit and run <= _LONG_NUMBER):
                    form = _then(form, mark)
                    marks += run == 1
                last = mark
            before = byte
        is_listed = False
        if stop - start <= _LONG_WORD:
            for code in listed:
                is_listed |= code == folded
        if is_listed:
            found[LISTED] += 1
            continue
        forms[row] = np.int64(_mixed(form) >> np.uint64(32)) | 1 << 32
        if traits >> UPPER & traits >> LOWER & 1:
            traits &= ~(1 << UPPER | 1 << LOWER)
        traits |= (numeric and traits >> DIGITS & 1 == 1) << NUMERIC
        traits |= (stop - start < offsets[row + 1] - offsets[row]) << PADDED
        for trait in range(NUMERIC, TRAITS):
            found[trait] += traits >> trait & 1
        size = np.log(stop - start)
        found[TRAITS] += size
        found[TRAITS + 1] += size * size
    present = rows - found[BLANK] - found[LISTED]
    found[TRAITS] /= present
    found[TRAITS + 1] = np.sqrt(abs(found[TRAITS + 1] / present - found[TRAITS] ** 2))
    chosen, distinct = _counted(values, commonest, least)
    return found, chosen, _counted(forms, shapes, np.int64(0))[0], distinct
