"""A study's summary as Markdown tables, with the paper's figures in brackets."""

from collections.abc import Iterable, Sequence

import pandas as pd

from bp_dask.studies.methods import NOTHING, TITLES
from bp_dask.studies.summary import AVERAGE, Section

_METHODS = {**TITLES, NOTHING: "Flag nothing"}
_METRICS = {
    "cc": "CC",
    "mcc": "MCC",
    "auc": "AUC",
    "detection_rate": "Detection rate",
    "precision": "Precision",
    "fit_seconds": "Seconds",
}
_LEGEND = (
    "Rates are in percent. The paper's figure follows ours in brackets. Its averages and ranks "
    "are recomputed over the groups and methods shown here."
)


def overview(summary: pd.DataFrame, sections: Sequence[Section]) -> str:
    """For each section, one line for each method with its averages."""
    blocks = [_LEGEND] if summary["paper"].notna().any() else []
    for section in sections:
        averages = summary[(summary["section"] == section.name) & (summary["group"] == AVERAGE)]
        if not averages.empty:
            metrics = [metric for metric in section.metrics if metric in set(averages["metric"])]
            cells = {(row.method, row.metric): _figure(row) for row in averages.itertuples()}
            lines = [
                [_METHODS[method], *(cells.get((method, metric), "") for metric in metrics)]
                for method in _methods(averages)
            ]
            header = ["Method", *(_METRICS[metric] for metric in metrics)]
            blocks += [f"### {section.title}", _table(header, lines)]
    return "\n\n".join(blocks)


def details(summary: pd.DataFrame, sections: Sequence[Section]) -> str:
    """For each section and metric, one line for each group, then the average and the rank."""
    blocks = []
    for section in sections:
        for metric in section.metrics:
            figures = summary[(summary["section"] == section.name) & (summary["metric"] == metric)]
            if not figures.empty:
                blocks += [f"### {section.title}: {_METRICS[metric]}", _by_group(figures, section)]
    return "\n\n".join(blocks)


def _by_group(figures: pd.DataFrame, section: Section) -> str:
    methods = _methods(figures)
    cells = {(row.group, row.method): _figure(row) for row in figures.itertuples()}
    for row in figures.dropna(subset="rank").itertuples():
        cells["Rank", row.method] = _beside(row.rank, row.paper_rank, ".0f")
    counts = figures.groupby("group")["datasets"].max()
    groups = [group for group in section.groups if group not in section.not_averaged]
    lines = [
        [
            f"{group} (not averaged)" if group in section.not_averaged else group,
            str(counts.get(group, "")),
            *(cells.get((group, method), "") for method in methods),
        ]
        for group in [*groups, AVERAGE, "Rank", *section.not_averaged]
        if any((group, method) in cells for method in methods)
    ]
    return _table(["Group", "Datasets", *(_METHODS[method] for method in methods)], lines)


def _methods(figures: pd.DataFrame) -> list[str]:
    present = set(figures["method"])
    return [method for method in _METHODS if method in present]


def _figure(row: pd.Series) -> str:
    if row.metric == "fit_seconds":
        return _beside(row.value, row.paper, ".4f" if row.value < 0.01 else ".3f", ".3f")
    return _beside(100 * row.value, 100 * row.paper, "z.1f")


def _beside(ours: float, paper: float, form: str, paper_form: str = "") -> str:
    return f"{ours:{form}}" if pd.isna(paper) else f"{ours:{form}} ({paper:{paper_form or form}})"


def _table(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    """Pad the cells, so that the table also reads well in a terminal."""
    rows = [header, *lines]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    padded = [
        [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
        for row in [header, rule, *rows[1:]]
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in padded)
