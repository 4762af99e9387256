import numpy as np
import pandas as pd
import pytest

from bp_dask.studies import markdown
from bp_dask.studies.published import published
from bp_dask.studies.simulation import SECTIONS
from bp_dask.studies.summary import Section, summarise

SECTION = Section("all", "All", ["Pima", "Stamps", "Wilt"], not_averaged=["Wilt"])


def summary_of(*rows):
    frame = pd.DataFrame(rows, columns=["group", "method", "cc", "mcc"])
    frame = frame.assign(dataset="a", auc=0.5, detection_rate=0.0, precision=0.0, fit_seconds=1.0)
    return summarise(frame, [SECTION], published("campos"))


def cells(text, first):
    line = next(line for line in text.splitlines() if line.startswith(f"| {first}"))
    return [cell.strip() for cell in line.split("|")[2:-1]]


@pytest.mark.parametrize(
    ("study", "section", "metric", "printed"),
    [
        ("campos", "all", "cc", {"bp": 87.354, "ebp": 90.414, "vae": 87.522}),
        ("campos", "all", "auc", {"bp": 74.869, "ecod": 78.647, "deepsvdd": 60.186}),
        ("simulation", "clean", "cc", {"bp": 97.928, "ocp": 96.832, "knn": 90.036}),
        ("simulation", "outliers", "cc", {"ebp": 96.440, "iforest": 99.532, "lof": 89.457}),
        ("simulation", "outliers", "auc", {"bp": 99.969, "ocp": 81.388, "lunar": 99.627}),
    ],
)
def test_the_published_figures_give_the_printed_averages(study, section, metric, printed):
    figures = published(study).query("section == @section and metric == @metric")
    means = 100 * figures.groupby("method")["paper"].mean()
    assert means[list(printed)].to_dict() == pytest.approx(printed, abs=0.001)


def test_every_published_setting_is_one_of_ours():
    ours = {(section.name, group) for section in SECTIONS[:3] for group in section.groups}
    assert set(published("simulation")[["section", "group"]].itertuples(index=False)) == ours


def test_groups_weigh_equally_and_the_paper_is_averaged_over_the_same_ones():
    summary = summary_of(
        ("Pima", "bp", 0.6, 0.1),
        ("Pima", "bp", 0.8, 0.1),
        ("Stamps", "bp", 0.9, 0.1),
        ("Wilt", "bp", 0.1, 0.1),
        ("Pima", "knn", 0.7, 0.1),
        ("Stamps", "knn", 0.7, 0.1),
        ("Pima", "nothing", 0.95, np.nan),
        ("Stamps", "nothing", 0.95, np.nan),
    )
    text = markdown.details(summary, [SECTION])
    assert cells(text, "Group") == ["Datasets", "BP", "kNN", "Flag nothing"]
    assert cells(text, "Pima") == ["2", "70.0 (80.9)", "70.0 (84.5)", "95.0"]
    assert cells(text, "Average") == ["3", "80.0 (86.2)", "70.0 (87.2)", "95.0"]
    assert cells(text, "Rank") == ["", "1 (2)", "2 (1)", ""]
    assert cells(text, "Wilt (not averaged)") == ["1", "10.0", "", ""]
    assert cells(markdown.overview(summary, [SECTION]), "Flag nothing")[:2] == ["95.0", "0.0"]


def test_flagging_nothing_counts_as_zero_and_a_missing_group_forfeits_the_average():
    summary = summary_of(
        ("Pima", "bp", 0.9, 0.8),
        ("Pima", "bp", 0.9, np.nan),
        ("Stamps", "bp", 0.9, 0.4),
        ("Stamps", "knn", 0.99, 0.9),
    )
    averages = summary.query("group == 'Average' and metric == 'mcc'")
    assert dict(zip(averages["method"], averages["value"], strict=True)) == {"bp": 0.4}
