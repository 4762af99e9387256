"""Fitting the paper's methods: choose the members' views, peel them, and make scores of that."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple, Self

import numpy as np

from bp_dask.core.compiler import load_entries
from bp_dask.core.peeling import Boundaries, Peeling
from bp_dask.errors import UsageError
from bp_dask.estimators.explain import Sketch, landmark_count, landmarks
from bp_dask.estimators.interrupt import stoppable
from bp_dask.estimators.members import NOISE, Member, Tally, View
from bp_dask.estimators.paper_model import Centre, PaperModel
from bp_dask.estimators.settings import EBP_MEMBERS, DetectorSettings, Tuning

PAPER_NU = 0.01
OCP_NU = 0.0001
SATURATED = (
    "the kernel is saturated: the rows are so far apart that most are support vectors of the "
    "first boundary, and the scores say little. Scale the columns (--scale standard, or a "
    "StandardScaler before the estimator)"
)
INEXACT = "a boundary did not reach the solver's tolerance, so the scores are approximate"
_SHARES_PER_JOB = 4
# The rows, over all views, that one job peels before their figures are tallied and dropped.
_RUN_ROWS = 500_000


class Layout(NamedTuple):
    """What there is to peel: the distinct views, and which of them each member takes."""

    views: list[View]
    choice: np.ndarray
    gamma: float
    nu: float


class _Outline(NamedTuple):
    """What the noise and the warnings need to know of a member."""

    level: float  # The first boundary's.
    boundaries: int
    exact: bool
    saturated: bool


class PaperFit(NamedTuple):
    """A model, and the mean depth of each row of its table over the members that saw it."""

    model: PaperModel
    depth: np.ndarray
    warnings: list[str]


def lay_out(settings: DetectorSettings, tuning: Tuning, rows: int, columns: int) -> Layout:
    gamma = tuning.gamma or 1 / columns
    nu = tuning.nu or (OCP_NU if settings.method == "ocp" else PAPER_NU)
    if settings.method != "ebp":
        return Layout([View(np.arange(columns))], np.zeros(1, np.int64), gamma, nu)
    rng = np.random.default_rng(settings.seed)
    lots = rng.random((settings.n_estimators or EBP_MEMBERS, columns))
    subsets = np.sort(lots.argsort(axis=1)[:, : _width(tuning.max_features, columns)], axis=1)
    if (size := settings.max_samples or rows) < rows:
        views = [View(each, np.sort(rng.choice(rows, size, replace=False))) for each in subsets]
        return Layout(views, np.arange(len(views)), gamma, nu)
    numbers: dict[bytes, int] = {}
    views, choice = [], []
    for subset in subsets:
        choice.append(numbers.setdefault(subset.tobytes(), len(views)))
        if choice[-1] == len(views):
            views.append(View(subset))
    return Layout(views, np.array(choice), gamma, nu)


class Panel:
    """A run of members, and their figures for each row.

    Sums round differently in another order. So only the panel that `opens` the ensemble tallies the
    figures, and any other keeps them until it is joined to that one.
    """

    def __init__(self, layout: Layout, tuning: Tuning, opens: bool) -> None:
        self._keep_members, self._size = tuning.keep_members, landmark_count(len(layout.views))
        ways = (tuning.aggregate, tuning.aggregate, "mean") if opens else ()
        self.tallies = [Tally(layout.choice, way) for way in ways]
        self._waiting: list[tuple[np.ndarray, ...]] = []
        self.members: list[Member] = []
        self.landmarks: list[np.ndarray] = []
        self.outlines: list[_Outline] = []
        self.innermost = np.empty(0)

    def add(self, view: View, peeling: Peeling) -> None:
        member, level = Member(view, peeling.boundaries, peeling.weight), peeling.boundaries.level
        self.outlines.append(
            _Outline(level[0], len(level), peeling.exact, _is_saturated(peeling.boundaries))
        )
        if self._keep_members:
            self.members.append(member)
            self._take((peeling.distance, peeling.weight, peeling.depth))
        else:
            self.landmarks.append(landmarks(member, self._size))
            self._take((peeling.distance, peeling.weight))

    def join(self, following: "Panel") -> Self:
        """Take in the run that comes next."""
        self.members += following.members
        self.landmarks += following.landmarks
        self.outlines += following.outlines
        self.innermost = max(self.innermost, following.innermost, key=len)
        for figures in following._waiting:
            self._take(figures)
        return self

    def _take(self, figures: tuple[np.ndarray, ...]) -> None:
        if not self.tallies:
            self._waiting.append(figures)
        for tally, each in zip(self.tallies, figures, strict=False):
            tally.add(each)


def peel_share(
    table: np.ndarray,
    layout: Layout,
    tuning: Tuning,
    index: int,
    count: int,
    deadline: float | None,
) -> Panel:
    """Peel one of `count` runs of views. Joined in order, the runs give all the views."""
    work = partial(_peel_run, table, layout, tuning, index, count)
    return stoppable(work, len(layout.views) * len(table) * len(layout.views[0].columns), deadline)


def peel_all(table: np.ndarray, layout: Layout, tuning: Tuning, deadline: float | None) -> Panel:
    """Peel every view, through joblib if it has more than one job to offer."""
    views = len(layout.views)
    if tuning.n_jobs == 1 or views == 1:
        return peel_share(table, layout, tuning, 0, 1, deadline)
    from joblib import Parallel, delayed, effective_n_jobs

    jobs = effective_n_jobs(tuning.n_jobs)
    if jobs == 1:
        return peel_share(table, layout, tuning, 0, 1, deadline)
    count = min(max(_SHARES_PER_JOB * jobs, views * len(table) // _RUN_ROWS), views)
    start = partial(Parallel, tuning.n_jobs, prefer="threads", batch_size=1)
    try:
        parallel = start(return_as="generator")
    except ValueError:  # Some back ends can only return all results at once.
        parallel = start()
    stop = np.zeros(1, np.uint8)
    try:
        runs = (delayed(_peel_run)(table, layout, tuning, i, count, stop) for i in range(count))
        return reduce(Panel.join, parallel(runs))
    finally:
        stop[0] = 1


def assemble(
    settings: DetectorSettings, tuning: Tuning, table: np.ndarray, layout: Layout, panel: Panel
) -> PaperFit:
    """Make a model of the panel of all views."""
    distance, weight, depth = panel.tallies
    weighted = settings.depth_weight is None or bool(settings.depth_weight)
    noise = NOISE * max(
        each.level * (each.boundaries if weighted else 1) for each in panel.outlines
    )
    centre, sampled = None, layout.views[0].rows is not None
    if settings.method == "ocp":
        centre = _centre(table, panel.innermost)
        scores, noise = centre.score(table), NOISE * centre.median / centre.deviation
    elif sampled:
        scores = np.empty(0)
    else:
        scores = distance.result() * weight.result() if weighted else distance.result()
    parts = layout.choice, layout.gamma, tuning.aggregate, weighted, noise, centre
    model = PaperModel(table, scores, panel.members, *parts)
    if not tuning.keep_members:
        columns = np.array([view.columns for view in layout.views])
        model = replace(model, sketch=Sketch(columns, np.array(panel.landmarks)))
    if sampled:
        model = replace(model, scores=model.score_anew(table))
    warnings = [] if all(each.exact for each in panel.outlines) else [INEXACT]
    if 2 * sum(each.saturated for each in panel.outlines) >= len(panel.outlines):
        warnings.append(SATURATED)
    has_depth = tuning.keep_members and not sampled
    return PaperFit(model, depth.result() if has_depth else np.empty(0), warnings)


def load_solvers() -> Callable[..., Peeling]:
    """Return the way into the core. Its outer part is imported late: `rbp` has no use for it."""
    from bp_dask.core.outer.peeling import peel_table

    return peel_table


def _peel_run(
    table: np.ndarray, layout: Layout, tuning: Tuning, index: int, count: int, stop: np.ndarray
) -> Panel:
    peel, views = load_solvers(), len(layout.views)
    load_entries()
    panel = Panel(layout, tuning, opens=index == 0)
    for view in layout.views[index * views // count : (index + 1) * views // count]:
        rows = table if view.rows is None else table[view.rows]
        peeling = peel(rows, layout.gamma, layout.nu, view.columns, stop)
        if stop[0]:
            break
        panel.add(view, peeling)
        if views == 1:
            panel.innermost = peeling.innermost
    return panel


def _width(max_features: float | None, columns: int) -> int:
    if max_features is None:
        return math.isqrt(columns)
    if isinstance(max_features, float):
        return max(int(max_features * columns), 1)
    if max_features > columns:
        raise UsageError(f"max_features is {max_features}, but X has only {columns} feature(s)")
    return max_features


def _centre(table: np.ndarray, innermost: np.ndarray) -> Centre:
    rows = np.flatnonzero(innermost)
    # Measured from one of the rows, the mean of equal rows is exactly that row.
    with np.errstate(over="ignore", invalid="ignore"):
        offset = (innermost[rows] / innermost.sum()) @ (table[rows] - table[rows[0]])
    point = table[rows[0]] + np.nan_to_num(offset, posinf=0, neginf=0)
    distances = Centre(point).score(table)
    median = float(np.median(distances))
    deviations = abs(distances - median)
    # With most rows at one distance the MAD is zero, or rounding; the mean deviation stands in.
    for deviation in (np.median(deviations), deviations.mean()):
        if deviation > NOISE * median:
            return Centre(point, median, float(deviation))
    return Centre(point, median)


def _is_saturated(boundaries: Boundaries) -> bool:
    start, support, alpha, level = boundaries
    if level[0] < 0.5 or 2 * start[1] <= np.count_nonzero(np.bincount(support)):
        return False
    # 1 - level is the kernel between the supports, and the sum of squares its diagonal's part.
    first = alpha[: start[1]]
    return bool(first @ first > 0.98 * (1 - level[0]))
