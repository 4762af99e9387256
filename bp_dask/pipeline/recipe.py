"""How one table is to be read and scored."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from bp_dask.estimators.detector import Detector
    from bp_dask.estimators.settings import DetectorSettings
    from bp_dask.history.profile import Precedent
    from bp_dask.history.series import DatedParts
    from bp_dask.tables.options import ReadOptions
    from bp_dask.tables.plan import Plan


class Recipe(NamedTuple):
    """With a reference's `plan` and `detector`, the table is scored and nothing is fitted."""

    fingerprint: str  # Of the content that the result is to stand for.
    key: str | None  # The result's name; None for a reference, of which only the model is wanted.
    reading: ReadOptions
    settings: DetectorSettings
    plan: Plan | None = None
    detector: Detector | None = None
    # From the table's series, if it has had deliveries before; and its days, if it has several.
    precedent: Precedent | None = None
    dated: DatedParts | None = None

    @property
    def checks_cells(self) -> bool:
        """`rbp` does, unless its model dates from before the checks."""
        if self.detector is None:
            return self.settings.method == "rbp"
        return self.detector.judge is not None
