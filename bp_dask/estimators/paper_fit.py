"""Fitting the paper's methods: choose the members' views, peel them, and make scores of that."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bp_dask.core.peeling import Boundaries, Peeling
from bp_dask.errors import UsageError
from bp_dask.estimators.interrupt import stoppable
from bp_dask.estimators.members import NOISE, Member, Tally, View, peel_views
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
# The rows, over all views, that one thread peels before their figures are tallied and dropped.
_RUN_ROWS = 500_000


class Layout(NamedTuple):
    """What there is to peel: the distinct views, and which of them each member takes."""

    views: list[View]
    choice: np.ndarray
    gamma: float
    nu: float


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


def peel_share(
    table: np.ndarray, layout: Layout, index: int, count: int, deadline: float | None
) -> list[Peeling]:
    """Peel one of `count` runs of views. Joined in order, the runs give all the views."""
    views = _share(layout.views, index, count)
    work = partial(peel_views, table, views, layout.gamma, layout.nu)
    return stoppable(work, len(views) * len(table) * len(layout.views[0].columns), deadline)


def peel_all(
    table: np.ndarray, layout: Layout, n_jobs: int | None, deadline: float | None
) -> Iterable[Peeling]:
    """Peel every view, through joblib if it has more than one job to offer."""
    views = len(layout.views)
    runs = min(math.ceil(views * len(table) / _RUN_ROWS), views)
    in_turn = (each for i in range(runs) for each in peel_share(table, layout, i, runs, deadline))
    if n_jobs == 1 or views == 1:
        return in_turn
    from joblib import Parallel, delayed, effective_n_jobs

    jobs = effective_n_jobs(n_jobs)
    if jobs == 1:
        return in_turn
    count, stop = min(_SHARES_PER_JOB * jobs, views), np.zeros(1, np.uint8)
    try:
        shares = Parallel(n_jobs, prefer="threads", batch_size=1)(
            delayed(peel_views)(
                table, _share(layout.views, i, count), layout.gamma, layout.nu, stop
            )
            for i in range(count)
        )
    finally:
        stop[0] = 1
    return [peeling for share in shares for peeling in share]


def assemble(
    settings: DetectorSettings,
    tuning: Tuning,
    table: np.ndarray,
    layout: Layout,
    peelings: Iterable[Peeling],
) -> PaperFit:
    choice, aggregate = layout.choice, tuning.aggregate
    distance, weight, depth = (Tally(choice, how) for how in (aggregate, aggregate, "mean"))
    members, exact = [], True
    for view, peeling in zip(layout.views, peelings, strict=True):
        members.append(Member(view, peeling.boundaries, peeling.weight))
        distance.add(peeling.distance)
        weight.add(peeling.weight)
        depth.add(peeling.depth)
        exact &= peeling.exact
    weighted = settings.depth_weight is None or bool(settings.depth_weight)
    levels = [member.boundaries.level for member in members]
    noise = NOISE * max(level[0] * (len(level) if weighted else 1) for level in levels)
    centre, sampled = None, layout.views[0].rows is not None
    if settings.method == "ocp":
        centre = _centre(table, peeling.innermost)
        scores, noise = centre.score(table), NOISE * centre.median / centre.deviation
    elif sampled:
        scores = np.empty(0)
    else:
        scores = distance.result() * weight.result() if weighted else distance.result()
    model = PaperModel(
        table, scores, members, choice, layout.gamma, aggregate, weighted, noise, centre
    )
    if sampled:
        model = replace(model, scores=model.score_anew(table))
    warnings = [] if exact else [INEXACT]
    if 2 * sum(_is_saturated(member.boundaries) for member in members) >= len(members):
        warnings.append(SATURATED)
    return PaperFit(model, np.empty(0) if sampled else depth.result(), warnings)


def _width(max_features: float | None, columns: int) -> int:
    if max_features is None:
        return math.isqrt(columns)
    if isinstance(max_features, float):
        return max(int(max_features * columns), 1)
    if max_features > columns:
        raise UsageError(f"max_features is {max_features}, but X has only {columns} feature(s)")
    return max_features


def _share(views: list[View], index: int, count: int) -> list[View]:
    return views[index * len(views) // count : (index + 1) * len(views) // count]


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
