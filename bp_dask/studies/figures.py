"""The paper's figures: the peels of two small tables, and time against rows and columns."""

import io
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bp_dask.engine.cluster.placement import Placement
from bp_dask.engine.events import Listener, log_event
from bp_dask.estimators.bp import BoundaryPeeling
from bp_dask.report.peels import plot_peels
from bp_dask.studies.generators import GENERATOR_VERSION, modal_data, picture_data
from bp_dask.studies.methods import TITLES, choose_methods
from bp_dask.studies.output import FOLDER, StudyResults, write_tables
from bp_dask.studies.running import Cluster, Dataset, Location, Study, check_count, run_study
from bp_dask.studies.summary import Section

_OURS = ("bp", "ebp", "ocp", "rbp")
# For each axis: its title, and the shapes (rows, columns) that are timed.
SHAPES = {
    "rows": ("Time against rows, 10 columns", [(n, 10) for n in (100, 300, 1000, 3000, 10_000)]),
    "columns": ("Time against columns, 500 rows", [(500, p) for p in (3, 10, 30, 100, 300, 1000)]),
}


def study_figures(
    out: Location,
    *,
    methods: Sequence[str] | None = None,
    repetitions: int = 3,
    seed: int = 0,
    on_event: Listener = log_event,
    **cluster: Unpack[Cluster],
) -> StudyResults:
    """Draw BP's peels, and time `methods` (by default our four) on normal data of many shapes."""
    methods = choose_methods(_OURS if methods is None else methods, on_event)
    check_count("repetitions", repetitions, 1)
    check_count("seed", seed, 0)
    datasets = [
        _dataset(shape, index, seed)
        for _, shapes in SHAPES.values()
        for shape in shapes
        for index in range(repetitions)
    ]
    cases = {dataset.name: [dataset] for dataset in datasets}
    study = Study("figures", cases, methods, {"repetitions": repetitions, "seed": seed})
    measured = run_study(study, out, Placement(**cluster), on_event)
    sections = [
        Section(axis, title, [_group(shape) for shape in shapes], ["fit_seconds"])
        for axis, (title, shapes) in SHAPES.items()
    ]
    description = f"Tables timed for each shape: {repetitions:,}."
    results = write_tables(study.name, measured, sections, None, description)

    figures = {**_peel_figures(seed), "time": plot_times(measured.measurements)}
    for name, figure in figures.items():
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=110)
        measured.store.put(f"{FOLDER}/{name}.png", image.getvalue())
    images = [f"{measured.store}/{FOLDER}/{name}.png" for name in figures]
    return replace(results, files=[*images, *results.files])


def _group(shape: tuple[int, int]) -> str:
    return f"{shape[0]:,} x {shape[1]:,}"


def _dataset(shape: tuple[int, int], index: int, seed: int) -> Dataset:
    name = f"{_group(shape)} #{index}"
    make = partial(modal_data, rows=shape[0], columns=shape[1], seed=(seed, index))
    fingerprint = f"figures {GENERATOR_VERSION} {name} {seed}"
    return Dataset(name, _group(shape), fingerprint, make, shape, seed + index)


def _peel_figures(seed: int) -> dict[str, Figure]:
    """Each table as given, as in the paper, and the bimodal one standardised, as in a scan."""
    tables = {"unimodal": picture_data(1, seed=seed).X, "bimodal": picture_data(2, seed=seed).X}
    figures = {}
    for name, X in tables.items():
        model = BoundaryPeeling().fit(X)
        last = len(model.boundaries_)
        peels = sorted({min(peel, last) for peel in (1, 2, 3, 4, 5, (last + 5) // 2, last)})
        figures[f"peels-{name}"] = plot_peels(model, X, peels=peels)
    scaled = make_pipeline(StandardScaler(), BoundaryPeeling()).fit(tables["bimodal"])
    figures["peels"] = plot_peels(scaled, tables["bimodal"], peels=[1, 3, 7])
    return figures


def plot_times(measurements: pd.DataFrame) -> Figure:
    """Each method's mean time against rows and against columns, on logarithmic axes."""
    methods = [method for method in TITLES if method in set(measurements["method"])]
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, len(SHAPES), sharey=True)
    for panel, (axis, (title, shapes)) in zip(panels, SHAPES.items(), strict=True):
        timed = measurements[measurements["group"].isin([_group(shape) for shape in shapes])]
        for method in methods:
            seconds = timed[timed["method"] == method].groupby(axis)["fit_seconds"].mean()
            panel.loglog(seconds.index, seconds.to_numpy(), marker="o", label=TITLES[method])
        panel.set(title=title, xlabel=axis)
        panel.grid(alpha=0.3)
        for side in (panel.xaxis, panel.yaxis):
            side.set_major_formatter(StrMethodFormatter("{x:,g}"))
            side.set_minor_formatter(NullFormatter())
    panels[0].set_ylabel("seconds on one core")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return figure
