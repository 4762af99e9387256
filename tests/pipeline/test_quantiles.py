import numpy as np
import pytest

from bp_dask.pipeline import quantiles
from bp_dask.pipeline.quantiles import Window, exact_quantiles, merged, sketches

LEVELS = (0.0, 0.05, 0.5, 0.75, 0.999, 1.0)


def awkward_columns(rng, rows):
    normal = rng.normal(size=rows)
    gappy = np.where(rng.random(rows) < 0.6, np.nan, normal)
    gappy[0] = 1.0
    return np.array(
        [
            normal,
            np.sort(normal),
            np.where(rng.random(rows) < 0.5, 0.0, normal),
            rng.integers(2, size=rows),
            np.ones(rows),
            rng.standard_cauchy(rows) * 1e200,
            gappy,
        ]
    )


def solve(partitions):
    rounds = []

    def ask(windows):
        rounds.append(windows)
        return (sketches(partition, windows) for partition in partitions)

    first = merged(ask([Window(column) for column in range(len(partitions[0]))]))
    return exact_quantiles(dict(enumerate(first)), LEVELS, ask), len(rounds)


@pytest.mark.parametrize(("rows", "count"), [(1, 1), (2, 3), (500, 4), (20_000, 7), (60_000, 150)])
def test_quantiles_equal_numpys_to_the_last_bit(rows, count, monkeypatch):
    monkeypatch.setattr(quantiles, "_POINTS_PER_PARTITION", 1)
    rng = np.random.default_rng(rows)
    values = awkward_columns(rng, rows)
    found, _ = solve(np.split(values, np.sort(rng.integers(rows + 1, size=count - 1)), axis=1))
    assert list(found.values()) == np.nanquantile(values, LEVELS, axis=1).T.tolist()


def test_shuffled_values_take_two_rounds():
    values = np.random.default_rng(0).normal(size=(2, 400_000))
    assert solve(np.split(values, 8, axis=1))[1] == 2


def test_what_is_held_does_not_grow_with_the_partitions():
    rng = np.random.default_rng(0)
    windows = [Window(0)]
    [sketch] = merged(sketches(rng.normal(size=(1, 100)), windows) for _ in range(1000))
    assert sketch.weights.sum() == 100_000
    assert len(sketch.points) < 10_000
