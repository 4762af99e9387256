"""What is handed to the store. Everything here pickles, so it can travel between processes."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cache
from typing import Any

import pyarrow as pa

# The options of format 1, which are in every key even at their defaults. This list never grows.
_FIRST_OPTIONS = frozenset(
    {"method", "scale", "seed", "contamination", "fence", "n_estimators", "max_samples"}
    | {"depth_weight", "label", "outlier_value", "id", "ignore", "columns", "missing", "sheet"}
    | {"delimiter", "decimal", "encoding", "header", "reference"}
)


@dataclass(frozen=True)
class ResultInfo:
    """A result's figures: small enough for a worker to return. Writing fills in `batch`."""

    result: str
    rows: int
    columns: int
    outliers: int
    threshold: float | None = None
    missing_values: int = 0
    auc: float | None = None
    average_precision: float | None = None
    cc: float | None = None
    detection_rate: float | None = None
    precision: float | None = None
    mcc: float | None = None
    read_seconds: float | None = None
    fit_seconds: float | None = None
    warnings: Sequence[str] = ()
    batch: str = ""
    # How many files hold the rows: 0 for figures alone, several for a table scored in parts.
    parts: int = 0
    # None for a result whose outliers have no severity.
    strong_outliers: int | None = None

    @property
    def outlier_rate(self) -> float | None:
        return self.outliers / self.rows if self.rows else None

    def as_row(self) -> dict[str, Any]:
        return {**vars(self), "outlier_rate": self.outlier_rate}


@dataclass(frozen=True)
class Rows:
    """Every score of a table or of a part of one, and the detail of its flagged rows."""

    scores: pa.Table
    outliers: pa.Table


@dataclass(frozen=True)
class Result:
    """All that is stored about one table under one set of settings."""

    info: ResultInfo
    rows: Rows | None = None
    column_roles: Sequence[Mapping[str, Any]] = ()
    histogram: Mapping[str, Any] | None = None
    view: Mapping[str, Any] | None = None
    profile: bytes | None = None
    ordinary: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class DatasetEntry:
    """One dataset of one run: it has either the `info` of a written result or an `error`."""

    dataset: str
    info: ResultInfo | None = None
    error: str | None = None
    reused: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)
    source: str | None = None
    stamp: str | None = None
    fingerprint: str | None = None
    series: str | None = None


def result_key(fingerprint: str, settings: Mapping[str, Any]) -> str:
    """Name a result by its input's content, its settings and its method's version.

    An option that came after format 1 counts only if it is set, so older results stay in use.
    """
    from bp_dask.estimators.settings import ALGORITHM_VERSIONS

    counted = {
        name: value
        for name, value in settings.items()
        if name in _FIRST_OPTIONS or value not in (None, _defaults().get(name))
    }
    # A saved model is named by its content, with no method: it scores alike in every version.
    version = ALGORITHM_VERSIONS[settings["method"]] if "method" in settings else 1
    return digest(to_json([fingerprint, counted, version]))


@cache
def _defaults() -> dict[str, Any]:
    from bp_dask.estimators.settings import DetectorSettings
    from bp_dask.tables.options import ReadOptions

    return {**asdict(DetectorSettings()), **asdict(ReadOptions())}


def model_key(settings: str) -> str | None:
    """The key of the saved model that a dataset's stored settings name, if any."""
    return json.loads(settings).get("model")


def digest(text: str) -> str:
    """A 128-bit hash in hexadecimal."""
    return hashlib.blake2b(text.encode(errors="backslashreplace"), digest_size=16).hexdigest()


def to_json(value: Any) -> str:
    """JSON that is the same for equal values."""
    return json.dumps(value, sort_keys=True, default=str)
