"""Seeded synthetic tables: the distributions and settings of the paper's simulations.

Every generator returns the inliers first and the uniform outliers last.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bp_dask.errors import UsageError

Seed = int | Sequence[int] | np.random.Generator

# Part of the key of every stored figure: raise it when a seed would give another table.
GENERATOR_VERSION = 1

DISTRIBUTIONS = ("normal", "t", "lognormal", "wishart")
CORRELATIONS = (0.0, 0.5, 0.75)
MODE_GAP = 5.0
T_DEGREES = 5


class Sample(NamedTuple):
    """A table and which of its rows are outliers."""

    X: np.ndarray
    y: np.ndarray


def modal_data(
    distribution: str = "normal",
    *,
    rows: int = 50,
    columns: int = 100,
    modes: int = 1,
    correlation: float = 0.0,
    outliers: int = 0,
    seed: Seed = 0,
) -> Sample:
    """Draw `rows` inliers, split evenly among modes at 0, 5, 10..., and add `outliers` rows.

    >>> X, y = modal_data("t", modes=2, correlation=0.5, outliers=5, seed=1)
    >>> X.shape, int(y.sum())
    ((55, 100), 5)
    """
    if distribution not in DISTRIBUTIONS:
        raise UsageError(f"unknown distribution {distribution!r}; use {', '.join(DISTRIBUTIONS)}")
    if not 0 <= correlation <= 1:
        raise UsageError(f"correlation must lie between 0 and 1, not {correlation}")
    if not 1 <= modes <= rows or columns < 1:
        raise UsageError("a table needs at least one column, one mode, and one row for each mode")
    if not isinstance(outliers, int | np.integer) or outliers < 0:
        raise UsageError(f"outliers is a number of rows, such as 5, not {outliers!r}")
    rng = np.random.default_rng(seed)
    inliers = [
        _mode(rng, distribution, size, columns, correlation) + MODE_GAP * index
        for index, size in enumerate(_split(rows, modes))
    ]
    return _contaminate(rng, inliers, outliers, _reach([distribution]))


def mixed_data(*, seed: Seed = 0) -> Sample:
    """Two modes of 25 rows, each with a random distribution and correlation, and 5 outliers."""
    rng = np.random.default_rng(seed)
    distributions = [str(name) for name in rng.choice(DISTRIBUTIONS, size=2)]
    inliers = [
        _mode(rng, name, 25, 100, rng.choice(CORRELATIONS)) + MODE_GAP * index
        for index, name in enumerate(distributions)
    ]
    return _contaminate(rng, inliers, 5, _reach(distributions))


def random_data(contamination: tuple[float, float] = (0.01, 0.1), *, seed: Seed = 0) -> Sample:
    """The fully random setting: 1 to 5 modes, 50 to 150 inliers and 50 to 300 columns.

    Outliers per inlier are drawn from the `contamination` band; (0, 0) gives clean data.
    """
    low, high = contamination
    if not 0 <= low <= high <= 1:
        raise UsageError(f"contamination is a band such as (0.01, 0.1), not {contamination}")
    rng = np.random.default_rng(seed)
    rows, columns, modes = (int(value) for value in rng.integers((50, 50, 1), (151, 301, 6)))
    inliers = [
        _mode(rng, rng.choice(DISTRIBUTIONS), size, columns, rng.uniform())
        + rng.uniform(-MODE_GAP, MODE_GAP)
        for size in _split(rows, modes)
    ]
    return _contaminate(rng, inliers, int(np.ceil(rows * rng.uniform(low, high))), 20)


def unequal_data(*, outliers: int = 0, seed: Seed = 0) -> Sample:
    """Two normal modes of 45 and 5 rows in 100 columns. The small mode counts as inliers."""
    rng = np.random.default_rng(seed)
    inliers = [_mode(rng, "normal", 45, 100, 0), _mode(rng, "normal", 5, 100, 0) + MODE_GAP]
    return _contaminate(rng, inliers, outliers, 10)


def picture_data(modes: int = 1, *, seed: Seed = 0) -> Sample:
    """The paper's two-column illustrations: one t(5) mode, or normal modes at -3 and 3."""
    if modes == 1:
        return modal_data("t", rows=100, columns=2, outliers=10, seed=seed)
    if modes != 2:
        raise UsageError(f"the paper's pictures have 1 or 2 modes, not {modes}")
    rng = np.random.default_rng(seed)
    inliers = [_mode(rng, "normal", 50, 2, 0.5) + center for center in (-3, 3)]
    return _contaminate(rng, inliers, 20, 10)


def _mode(
    rng: np.random.Generator, distribution: str, rows: int, columns: int, correlation: float
) -> np.ndarray:
    """Draw one unshifted mode whose underlying normal has equal correlation between columns."""
    if distribution == "wishart":
        # A row is the diagonal of a Wishart matrix with `columns` degrees of freedom (the fewest
        # that keep it invertible), standardised so that it sits at 0 like the other modes.
        # Given the common factor, the entries are independent noncentral chi-squares.
        common = correlation * rng.chisquare(columns, (rows, 1))
        own = max(1 - correlation, 1e-12)
        diagonal = own * rng.noncentral_chisquare(columns, common / own, (rows, columns))
        return (diagonal - columns) / np.sqrt(2 * columns)
    # One factor shared by all columns gives the equal correlation, with no p x p matrix.
    normal = np.sqrt(correlation) * rng.standard_normal((rows, 1))
    normal = normal + np.sqrt(1 - correlation) * rng.standard_normal((rows, columns))
    if distribution == "t":
        return normal / np.sqrt(rng.chisquare(T_DEGREES, (rows, 1)) / T_DEGREES)
    return np.exp(normal) if distribution == "lognormal" else normal


def _split(rows: int, modes: int) -> list[int]:
    return [rows // modes + (index < rows % modes) for index in range(modes)]


def _reach(distributions: Sequence[str]) -> float:
    return 20 if "lognormal" in distributions else 10


def _contaminate(
    rng: np.random.Generator, inliers: list[np.ndarray], outliers: int, reach: float
) -> Sample:
    X = np.vstack([*inliers, rng.uniform(-reach, reach, (outliers, inliers[0].shape[1]))])
    return Sample(X, np.arange(len(X)) >= len(X) - outliers)
