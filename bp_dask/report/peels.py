"""Contour plots of a fitted model's boundaries, one panel for each peel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from bp_dask.errors import UsageError

_GRID = 160
_PANELS_PER_LINE = 4
# Support vectors lie on their boundary only nearly: to this share of the largest distance.
_ON_BOUNDARY = 1e-7
_MARKS: dict[str, dict[str, Any]] = {
    "row": {"marker": "o", "markersize": 3, "color": "#1f2933", "markeredgewidth": 0},
    "peeled now": {"marker": "x", "markersize": 6, "color": "#b45309", "markeredgewidth": 1.6},
    "peeled before": {"marker": "o", "markersize": 3, "color": "#9aa5b1", "markeredgewidth": 0},
    "flagged": {"marker": "D", "markersize": 4.5, "color": "#c81e1e", "markeredgewidth": 0},
}


def plot_peels(
    model: Any, X: ArrayLike, *, peels: Sequence[int] | None = None, member: int = 0
) -> Figure:
    """Draw the boundaries of a model fitted to two columns, and then its score and flags.

    `model` is any of the four estimators, or a `Pipeline` that ends in one. `peels` picks the
    boundaries, counted from 1; the default is the first, the last and one between. For an
    ensemble the boundaries are those of one `member`, and the score is the whole ensemble's.

    >>> import numpy as np
    >>> from bp_dask import BoundaryPeeling, plot_peels
    >>> X = np.random.default_rng(0).standard_t(5, size=(100, 2))
    >>> figure = plot_peels(BoundaryPeeling().fit(X), X, peels=[1, 2, 3])
    >>> figure.axes[0].get_title().startswith("Peel 1 of")
    True
    """
    points = np.asarray(X, dtype=float)
    if points.ndim != 2 or points.shape[1] != 2 or not len(points):
        raise UsageError(
            f"plot_peels draws rows of two columns, but X has shape {points.shape}; "
            "fit a model to two of the columns and pass those"
        )
    depths = _depths(_distances(model, X, member))
    xs, ys = _mesh(points)
    grid = _like(X, np.column_stack([xs.ravel(), ys.ravel()]))
    distances = _distances(model, grid, member)
    count = distances.shape[1]
    chosen = sorted({1, (count + 2) // 3, count}) if peels is None else list(peels)
    if not all(1 <= peel <= count for peel in chosen):
        raise UsageError(f"peels must lie between 1 and {count} for this model, not {chosen}")

    figure, panels = _panels(len(chosen) + 1, getattr(X, "columns", None))
    for panel, peel in zip(panels, chosen, strict=False):
        _contours(panel, xs, ys, distances[:, peel - 1])
        panel.set_title(f"Peel {peel} of {count}", fontsize=11)
        _mark(panel, points[depths < peel], "peeled before")
        _mark(panel, points[depths > peel], "row")
        _mark(panel, points[depths == peel], "peeled now")

    flagged = model.predict(X) == -1
    _contours(panels[-1], xs, ys, -model.decision_function(grid))
    panels[-1].set_title("Score and threshold", fontsize=11)
    _mark(panels[-1], points[~flagged], "row")
    _mark(panels[-1], points[flagged], "flagged")
    return figure


def _distances(model: Any, X: Any, member: int) -> np.ndarray:
    """Each row's signed distance to each boundary, positive outside."""
    if hasattr(model, "steps"):
        X = model[:-1].transform(X) if len(model) > 1 else X
        model = model[-1]
    if not hasattr(model, "boundary_distances"):
        raise UsageError(f"plot_peels needs a peeling estimator, not {type(model).__name__}")
    return model.boundary_distances(X, member=member)


def _depths(distances: np.ndarray) -> np.ndarray:
    """The first boundary that each row lies on or outside; this also suits rows never fitted."""
    outside = distances >= -_ON_BOUNDARY * np.abs(distances).max()
    return np.where(outside.any(axis=1), outside.argmax(axis=1), outside.shape[1]) + 1


def _mesh(points: np.ndarray) -> Sequence[np.ndarray]:
    low, high = points.min(axis=0), points.max(axis=0)
    margin = np.where(high > low, 0.08 * (high - low), 1)
    return np.meshgrid(*np.linspace(low - margin, high + margin, _GRID).T)


def _like(X: Any, grid: np.ndarray) -> Any:
    """Give the grid the column names that a model fitted to a DataFrame expects."""
    return type(X)(dict(zip(X.columns, grid.T, strict=True))) if hasattr(X, "columns") else grid


def _panels(count: int, names: Sequence[object] | None) -> tuple[Figure, list[Axes]]:
    lines = -(-count // _PANELS_PER_LINE)
    across = -(-count // lines)
    # A bare Figure needs no display and leaves pyplot's global state alone.
    figure = Figure(figsize=(max(2.6 * across, 7.8), 2.65 * lines + 0.4), layout="constrained")
    panels = [figure.add_subplot(lines, across, index + 1) for index in range(count)]
    for index, panel in enumerate(panels):
        panel.tick_params(labelsize=8, length=2, labelleft=index % across == 0)
        panel.locator_params(nbins=5)
    if names is not None:
        for panel in panels[-across:]:
            panel.set_xlabel(str(names[0]), parse_math=False)
        for panel in panels[::across]:
            panel.set_ylabel(str(names[1]), parse_math=False)
    handles = [Line2D([], [], linestyle="", label=name, **mark) for name, mark in _MARKS.items()]
    handles.append(Line2D([], [], color="#1f2933", label="boundary (red inside, blue outside)"))
    figure.legend(
        handles=handles, loc="outside lower center", ncols=5, frameon=False, handletextpad=0.4
    )
    return figure, panels


def _contours(panel: Axes, xs: np.ndarray, ys: np.ndarray, values: np.ndarray) -> None:
    values = values.reshape(xs.shape)
    low, high = min(values.min(), -1e-12), max(values.max(), 1e-12)
    levels = np.concatenate([np.linspace(low, 0, 5)[:-1], np.linspace(0, high, 5)])
    # Only the pale middle of the colour map is used, so that the rows stay legible.
    norm = TwoSlopeNorm(0, 2.2 * low, 3 * high)
    panel.contourf(xs, ys, values, levels=levels, cmap="RdBu", norm=norm)
    if values.min() < 0 < values.max():
        panel.contour(xs, ys, values, levels=[0], colors="#1f2933", linewidths=0.9)


def _mark(panel: Axes, points: np.ndarray, kind: str) -> None:
    panel.plot(*points.T, linestyle="", label=kind, **_MARKS[kind])
