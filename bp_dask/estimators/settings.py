"""The options of a detector, checked, and what a fit with them costs. Nothing heavy is imported."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from bp_dask.errors import UsageError

# Raise a method's whenever the same table and settings would give other scores: it ends reuse.
ALGORITHM_VERSIONS = {"rbp": 3, "bp": 1, "ebp": 1, "ocp": 1}

METHODS = tuple(ALGORITHM_VERSIONS)
SCALES = ("standard", "minmax", "robust", "none")
AGGREGATES = ("mean", "median", "max")
EBP_MEMBERS = 50
MIN_ROWS = 3

_ONLY_FOR = {
    "n_estimators": ("ebp", "rbp"),
    "max_samples": ("ebp", "rbp"),
    "depth_weight": ("bp", "ebp"),
}
_MAX_ROW_SHARES = 64


@dataclass(frozen=True)
class DetectorSettings:
    """The detector options of a scan. None stands for the method's default."""

    method: str = "rbp"
    scale: str = "standard"
    seed: int = 0
    contamination: float | None = None
    fence: float | None = None
    n_estimators: int | None = None
    max_samples: int | None = None
    depth_weight: bool | None = None

    def __post_init__(self) -> None:
        _choice(self, "method", METHODS)
        _choice(self, "scale", SCALES)
        _whole(self, "seed", 0, 2**63 - 1, optional=False)
        _whole(self, "n_estimators", 1)
        _whole(self, "max_samples", MIN_ROWS)
        _real(self, "contamination", "a fraction above 0 and at most 0.5", 0, 0.5)
        _real(self, "fence", "a number of at least 0", -5e-324)
        if self.depth_weight not in (None, True, False):
            raise UsageError(f"depth_weight must be true or false, not {self.depth_weight!r}")
        if self.contamination is not None and self.fence is not None:
            raise UsageError("contamination and fence both set the threshold; give only one")
        for name, methods in _ONLY_FOR.items():
            if getattr(self, name) is not None and self.method not in methods:
                raise UsageError(
                    f"{name} is for the methods {' and '.join(methods)}, not {self.method}; "
                    "leave it out or change the method"
                )

    @property
    def sampled(self) -> bool:
        """Whether the fit sees a bounded sample, so that the time is linear in the rows."""
        return self.method == "rbp" or self.max_samples is not None


@dataclass(frozen=True)
class Tuning:
    """The further options of the paper's estimators. None stands for the paper's setting."""

    nu: float | None = None
    gamma: float | None = None
    max_features: float | None = None
    aggregate: str = "mean"
    n_jobs: int | None = 1
    # Without them a model scores no new row, but it takes 20 bytes less for each row and member.
    keep_members: bool = True

    def __post_init__(self) -> None:
        _real(self, "nu", "a fraction between 0 and 1", 0, math.nextafter(1, 0))
        _real(self, "gamma", "a number above 0", 0)
        if isinstance(self.max_features, Integral):
            _whole(self, "max_features", 1)
        else:
            _real(self, "max_features", "a number of columns, or a fraction of them", 0, 1)
        _choice(self, "aggregate", AGGREGATES)


def estimate_seconds(settings: DetectorSettings, rows: int, columns: int) -> float:
    """A rough one-thread time of a fit, for ordering and splitting work."""
    members = settings.n_estimators or EBP_MEMBERS
    if settings.method == "rbp":
        return members * (5e-5 + 2e-7 * min(rows, 1000) + 1.2e-8 * rows) + 2e-8 * rows * columns
    width = math.isqrt(max(columns, 1)) if settings.method == "ebp" else columns
    pair = 6e-10 + 4e-11 * width
    if settings.max_samples is not None and settings.max_samples < rows:
        return members * settings.max_samples * rows * pair
    # A series makes a row's cost constant, if the columns are few and the kernel is wide for them.
    series = 4e-6 + 4e-7 * 1.85**width if width <= 7 else math.inf
    if settings.method == "ebp":
        row = min(rows * 2e-11 * width**1.5, series) if width <= 7 else rows * pair
        return 3e-4 + min(members, math.comb(columns, width)) * rows * (3e-7 * width + row)
    linear = settings.method == "bp" and width <= 4
    return 2e-4 + rows * (2e-6 + min(rows * pair, 3 * series if linear else math.inf))


def max_shares(settings: DetectorSettings) -> int:
    """Into how many parts one fit can be split: by rows if sampled, and else by members."""
    if settings.method == "rbp":  # It scores a table in less time than it takes to read one.
        return 1
    if settings.sampled:
        return _MAX_ROW_SHARES
    return (settings.n_estimators or EBP_MEMBERS) if settings.method == "ebp" else 1


def _choice(options: Any, name: str, choices: tuple[str, ...]) -> None:
    value = getattr(options, name)
    if not isinstance(value, str) or value not in choices:
        raise UsageError(f"{name} must be one of {', '.join(choices)}; not {value!r}")


def _whole(
    options: Any, name: str, least: int, most: float = math.inf, optional: bool = True
) -> None:
    value = getattr(options, name)
    if value is None and optional:
        return
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        limit = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise UsageError(f"{name} must be a whole number {limit}, not {value!r}")
    object.__setattr__(options, name, int(value))


def _real(options: Any, name: str, wanted: str, above: float, most: float = 1e300) -> None:
    value = getattr(options, name)
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) <= most:
        raise UsageError(f"{name} must be {wanted}, not {value!r}")
    object.__setattr__(options, name, float(value))
