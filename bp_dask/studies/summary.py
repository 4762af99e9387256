"""Average a study's measurements by group and set the paper's figures beside them."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from bp_dask.studies.methods import NOTHING

AVERAGE = "Average"


class Section(NamedTuple):
    """One family of tables: a line for each group of datasets, a table for each metric."""

    name: str
    title: str
    groups: Sequence[str]
    metrics: Sequence[str] = ("cc", "mcc", "auc", "detection_rate", "precision")
    # A regular expression that picks this section's datasets by name.
    datasets: str = ""
    not_averaged: Sequence[str] = ()


def summarise(
    measurements: pd.DataFrame, sections: Sequence[Section], paper: pd.DataFrame | None
) -> pd.DataFrame:
    """One row for each section, metric, group and method; the Average rows carry the ranks."""
    parts = []
    for section in sections:
        chosen = measurements[
            measurements["group"].isin(section.groups)
            & measurements["dataset"].str.contains(section.datasets)
        ]
        means = _means(chosen, section).assign(section=section.name)
        if paper is None:
            means["paper"] = float("nan")
        else:
            means = means.merge(paper, how="left", on=["section", "group", "metric", "method"])
        parts += [means, _averages(means, section)]
    columns = ["section", "metric", "group", "method", "datasets", "value", "paper"]
    return pd.concat(parts, ignore_index=True)[[*columns, "rank", "paper_rank"]]


def _means(measurements: pd.DataFrame, section: Section) -> pd.DataFrame:
    frame = measurements.copy()
    # Without outliers there is no AUC, and only CC means anything. With outliers and no row
    # flagged, MCC and precision are 0/0; leaving those tables out would reward silence.
    for metric in ("mcc", "detection_rate", "precision"):
        frame[metric] = frame[metric].fillna(0).where(frame["auc"].notna())
    frame["fit_seconds"] = frame["fit_seconds"].where(frame["method"] != NOTHING)
    long = frame.melt(["group", "method"], list(section.metrics), var_name="metric").dropna()
    grouped = long.groupby(["metric", "group", "method"], sort=False)["value"]
    return grouped.agg(value="mean", datasets="size").reset_index()


def _averages(means: pd.DataFrame, section: Section) -> pd.DataFrame:
    """Average the groups with equal weight, as the paper does, and only over like data."""
    means = means[~means["group"].isin(section.not_averaged)]
    averages = (
        means.groupby(["metric", "method"], sort=False)
        .agg(
            value=("value", "mean"),
            paper=("paper", lambda figures: figures.mean(skipna=False)),
            datasets=("datasets", "sum"),
            groups=("group", "size"),
        )
        .reset_index()
    )
    # A method that failed on a whole group has no average: it would not be comparable.
    complete = averages["groups"] == averages["metric"].map(
        means.groupby("metric")["group"].nunique()
    )
    averages = averages[complete].assign(section=section.name, group=AVERAGE)
    best_first = (averages["metric"] == "fit_seconds").map({True: 1.0, False: -1.0})
    for column, rank in (("value", "rank"), ("paper", "paper_rank")):
        # Rounding lets methods with the same flags tie whatever the order of summation.
        figures = (best_first * averages[column]).round(10).where(averages["method"] != NOTHING)
        averages[rank] = figures.groupby(averages["metric"]).rank(method="min")
    return averages
