"""The default detector's score: the evidence against a row as a whole, and against its cells."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bp_dask.checks import saving
from bp_dask.checks.blame import assign_blame
from bp_dask.checks.model import Checks, Verdict
from bp_dask.checks.scale import FAINT, KIND, MEASURE, MILD, STRONG, Findings
from bp_dask.checks.views import Sheet
from bp_dask.estimators.calibration import Calibration

_CHECKS, _ROWS = "checks.", "rows."
_FADING = 5
_SUPPORT = 0.3


class Blame(NamedTuple):
    """Why some rows scored as they did."""

    shares: np.ndarray  # [row, field]
    findings: Findings  # The one that gives a cell its share, if any does. In the draft's order.


@dataclass(frozen=True, eq=False)
class Judge:
    """Joins the checks of cells to peeling, on the checks' scale. Text alone is not peeled."""

    checks: Checks
    calibration: Calibration | None
    features: np.ndarray  # The field of each column that is peeled.
    percentiles: np.ndarray  # Of the sample's scores, from the 0th to the 100th.

    @classmethod
    def fit(
        cls, checks: Checks, features: np.ndarray, X: np.ndarray, peeled: np.ndarray, sheet: Sheet
    ) -> tuple[Self, np.ndarray]:
        """Calibrate on a sample with its scores from peeling. Return its own scores too."""
        verdict = checks.judge(sheet)
        calibration = None
        if len(features):
            calibration = Calibration.fit(X, peeled, verdict.total, sheet, checks.rows)
        judge = cls(checks, calibration, features, np.empty(0))
        scores = joined(judge._whole(peeled, verdict, sheet), verdict.evidence)
        percentiles = np.sort(scores)[np.arange(101) * (len(scores) - 1) // 100]
        return replace(judge, percentiles=percentiles), scores

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Return about where the scores of the fitted table have these quantiles."""
        return np.interp(100 * levels, np.arange(101), self.percentiles)

    def score(self, peeled: np.ndarray, sheet: Sheet) -> np.ndarray:
        """Return the rows' scores."""
        verdict = self.checks.judge(sheet)
        return joined(self._whole(peeled, verdict, sheet), verdict.evidence)

    def blame(self, peeled: np.ndarray, parts: np.ndarray, sheet: Sheet) -> Blame:
        """Share out the rows' scores. `parts` are the columns' shares in those of peeling."""
        draft, verdict = self.checks.draft, self.checks.judge(sheet)
        findings = verdict.findings
        # That a value is of a fairly common kind convinces nobody.
        findings = findings.take((findings.check != KIND) | (findings.evidence > MILD - 1))
        findings = assign_blame(self.checks, draft.arranged(sheet), findings)
        # A cell that is wrong also makes its row odd, so it goes first.
        whole = np.minimum(
            self._whole(peeled, verdict, sheet), np.where(verdict.evidence > MILD, MILD, 9)
        )
        weights = np.zeros((len(peeled), len(draft.fields)))
        weights[:, self.features] = parts * np.maximum(whole - FAINT, 0.1)[:, None] ** 2
        cells = findings.row * len(draft.fields) + draft.order[findings.column]
        np.maximum.at(weights.reshape(-1), cells, (findings.evidence - FAINT) ** 2)
        # What is plainly wrong by itself needs no other column to tell why.
        alone = (findings.check == KIND) | (findings.check == MEASURE) & (
            findings.item < len(draft.numbers.columns)
        )
        order = np.lexsort((-findings.evidence, ~(alone & (findings.evidence > STRONG))))
        findings = findings.take(order[np.unique(cells[order], return_index=True)[1]])
        total = weights.sum(axis=1, keepdims=True)
        even = np.full(weights.shape, 1 / weights.shape[1])
        return Blame(np.divide(weights, total, out=even, where=total > 0), findings)

    def for_new_rows(self) -> Self:
        """Return the judge of other tables than the one that it was fitted to."""
        return replace(self, checks=self.checks.for_new_rows())

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {_CHECKS + name: each for name, each in saving.to_arrays(self.checks).items()}
        own = vars(self.calibration) if self.calibration else {}
        arrays |= {_ROWS + name: each for name, each in own.items()}
        return arrays | {"features": self.features, "percentiles": self.percentiles}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        checks, own = (
            {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
            for prefix in (_CHECKS, _ROWS)
        )
        calibration = Calibration(**own) if own else None
        return cls(
            saving.from_arrays(checks), calibration, arrays["features"], arrays["percentiles"]
        )

    def _whole(self, peeled: np.ndarray, verdict: Verdict, sheet: Sheet) -> np.ndarray:
        if self.calibration is None:
            return np.zeros(len(peeled))
        return self.calibration.evidence(peeled, verdict.total, sheet)


def joined(whole: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the scores of rows with this evidence against them, and against their worst cells.

    The larger evidence decides the severity. The smaller moves a row up among its like.
    """
    if not len(rows := np.flatnonzero(cells)):
        return whole
    scores, whole, cells = whole.copy(), whole[rows], cells[rows]
    # Many rows have faint evidence against some cell, so it counts for little until it is mild.
    cells = np.where(cells < MILD, MILD * (cells / MILD) ** _FADING, cells)
    most, least = np.maximum(whole, cells), np.minimum(whole, cells)
    # Within its grade, the smaller evidence covers its share of the way that the larger has left.
    floor = np.where(most > STRONG, STRONG, MILD * (most > MILD))
    room = np.where(most > STRONG, MILD, floor + MILD - most)
    alike = np.where(most > STRONG, 0, np.maximum(least - floor, 0) / MILD)
    support = (cells > MILD) * _SUPPORT * np.minimum(whole / (1.3 * MILD), 1) ** 2
    scores[rows] = most + room * (1 - (1 - alike) * (1 - support * np.where(most > STRONG, 2, 1)))
    return scores
