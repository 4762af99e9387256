import random

import numpy as np
import pyarrow as pa

from bp_dask.tables.columns.spelling import FEW_WORDS, MARKS, read_numbers

PIECES = [*"0123456789.,-+()$%€ '−１", "000", "123", "e5", "e999", "USD", "\u00a0", "x"]


def test_long_and_short_columns_read_numbers_alike():
    rng = random.Random(0)
    words = ["".join(rng.choices(PIECES, k=rng.randint(1, 6))) for _ in range(4 * FEW_WORDS)]
    many = read_numbers(pa.array(words))
    few = [read_numbers(pa.array(words[start::4])) for start in range(4)]
    for start, part in enumerate(few):
        for mark in MARKS:
            assert np.isfinite(part.numbers[mark]).sum() > 100
            np.testing.assert_array_equal(many.numbers[mark][start::4], part.numbers[mark])
    assert many.units == frozenset().union(*(part.units for part in few))
