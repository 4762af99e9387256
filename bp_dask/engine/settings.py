"""A scan's options, checked before any work starts."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any, Literal, TypedDict

from bp_dask.errors import UsageError
from bp_dask.estimators.settings import DetectorSettings
from bp_dask.tables.options import ReadOptions
from bp_dask.wording import did_you_mean


class DatasetOptions(TypedDict, total=False):
    """The options that may differ between datasets. None stands for the default."""

    method: Literal["rbp", "bp", "ebp", "ocp"]
    scale: Literal["standard", "minmax", "robust", "none"]
    seed: int
    contamination: float | None
    fence: float | None
    n_estimators: int | None
    max_samples: int | None
    depth_weight: bool | None
    label: str | None
    outlier_value: str | None
    id: str | None
    ignore: Sequence[str]
    columns: Sequence[str]
    missing: Literal["impute", "error"]
    sheet: str | int | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    header: int | None
    na: Sequence[str | int | float]
    series: str | bool | None


Overrides = Mapping[str, Mapping[str, Any]] | Iterable[tuple[str, Mapping[str, Any]]]

_DATASET_OPTIONS = (*DatasetOptions.__annotations__, "reference")
_RUN_OPTIONS = ("overrides", "timeout", "workers", "scheduler", "scheduler_file")


@dataclass(frozen=True, eq=False)
class DatasetSettings:
    """How one dataset is read and scored. `reference` is whatever a source may be, or None."""

    detector: DetectorSettings
    reading: ReadOptions
    reference: Any = None
    # The name of its series, where that is not to follow from its own; False for none.
    series: str | bool | None = None

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> "DatasetSettings":
        for name in options:
            if name not in _DATASET_OPTIONS:
                raise UsageError(_unknown(name))
        detector, reading = _pick(DetectorSettings, options), _pick(ReadOptions, options)
        series = options.get("series")
        if series == "" or not isinstance(series, str | bool | None):
            raise UsageError(f"series must be a name, or false for none; not {series!r}")
        return cls(detector, reading, options.get("reference"), series)

    @cached_property
    def record(self) -> dict[str, Any]:
        """The options by name, as they are stored."""
        return {**asdict(self.detector), **asdict(self.reading)}


class Settings:
    """A run's options, and the patterns under which some datasets get others."""

    def __init__(self, options: Mapping[str, Any], overrides: Overrides = ()) -> None:
        self.options = {name: value for name, value in options.items() if value is not None}
        self.overrides = _pairs(overrides)
        self.default = DatasetSettings.from_options(options)
        self._merged: dict[tuple[int, ...], DatasetSettings] = {(): self.default}
        for position in range(len(self.overrides)):
            self._merge((position,))

    def for_dataset(self, name: str, location: str = "") -> DatasetSettings:
        """Apply, in order, each override that matches."""
        return self._merge(
            tuple(
                position
                for position, (pattern, _) in enumerate(self.overrides)
                if matches(pattern, name, location)
            )
        )

    def _merge(self, positions: tuple[int, ...]) -> DatasetSettings:
        if positions not in self._merged:
            options = dict(self.options)
            for position in positions:
                options.update(self.overrides[position][1])
            try:
                self._merged[positions] = DatasetSettings.from_options(options)
            except UsageError as error:
                patterns = " and ".join(repr(self.overrides[each][0]) for each in positions)
                raise UsageError(f"in the override for {patterns}: {error}") from None
        return self._merged[positions]


def matches(pattern: str, dataset: str, location: str = "") -> bool:
    """Whether a pattern fits a dataset's name, that name's last part, or the end of its path."""
    pattern = pattern.removeprefix("./")
    # As in sources, "**/" may also stand for no folder at all.
    patterns = (pattern, pattern.replace("**/", ""))
    pairs = [(name, each) for name in (dataset, os.path.basename(dataset)) for each in patterns]
    # A name leaves out the scanned folder, which people write in their patterns all the same.
    if location and "/" in pattern and not pattern.startswith("*"):
        pairs += [(location, start + each) for start in ("", "*/") for each in patterns]
    return any(fnmatchcase(name, each) for name, each in pairs)


def _pairs(overrides: Any) -> list[tuple[str, Mapping[str, Any]]]:
    with suppress(TypeError, ValueError):
        given = overrides.items() if isinstance(overrides, Mapping) else overrides or ()
        pairs = [(pattern, options) for pattern, options in given]
        if all(isinstance(each, str) and isinstance(options, Mapping) for each, options in pairs):
            return pairs
    raise UsageError("overrides must map patterns to options, as in {'*.csv': {'method': 'bp'}}")


def _pick(kind: Any, options: Mapping[str, Any]) -> Any:
    names = (field.name for field in fields(kind))
    return kind(**{name: options[name] for name in names if options.get(name) is not None})


def _unknown(name: str) -> str:
    if name in _RUN_OPTIONS:
        return f"{name} holds for a whole run, and cannot be set for some datasets"
    known = [*_DATASET_OPTIONS, *_RUN_OPTIONS]
    if question := did_you_mean(name, known):
        return f"unknown option {name!r}. {question}"
    return f"unknown option {name!r}; the options are {', '.join(known)}"
