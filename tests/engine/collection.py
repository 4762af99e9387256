"""Small tables to scan, and the comparison of two runs."""

import numpy as np
import pandas as pd

OPTIONS = {"method": "ebp", "n_estimators": 6, "id": "id", "label": "label"}
FLAGS = ["--method", "ebp", "--n-estimators", "6", "--id", "id", "--label", "label"]


def make_table(seed, rows=80):
    """Normal rows, of which the first three are far away."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rows, 4))
    values[:3] += rng.choice([-7, 7], size=(3, 4))
    table = pd.DataFrame(values.round(5), columns=list("abcd"))
    table.insert(0, "id", [f"r{row}" for row in range(rows)])
    return table.assign(label=(np.arange(rows) < 3).astype(int))


def write_tables(folder, count=8):
    """Write t0.csv, t1.csv, ..., each smaller than the one before."""
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(count):
        table = make_table(number, rows=60 + 10 * (count - number))
        table.to_csv(folder / f"t{number}.csv", index=False)
    return folder


def scores(results):
    frame = results.scores()[["dataset", "row", "id", "score", "outlier"]]
    return frame.astype({"dataset": str}).sort_values(["dataset", "row"], ignore_index=True)


def column(results, name):
    return results.datasets().set_index("dataset")[name].to_dict()


def reused(results):
    return {name for name, value in column(results, "reused").items() if value}


def errors(results):
    failed = results.datasets().query("status == 'failed'")
    return dict(zip(failed["dataset"], failed["error"], strict=True))


def assert_same(results, expected, but=()):
    """Every dataset is there once, and all but the failed ones have exactly these scores."""
    assert results.status == "complete"
    assert sorted(results.datasets()["dataset"]) == sorted(expected.datasets()["dataset"])
    assert set(errors(results)) == set(but), errors(results)
    wanted = scores(expected)
    wanted = wanted[~wanted["dataset"].isin(but)].reset_index(drop=True)
    assert len(wanted)
    pd.testing.assert_frame_equal(scores(results), wanted, check_exact=True)
