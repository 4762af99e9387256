import numpy as np
import pandas as pd
import pytest

from bp_dask import BoundaryPeeling, EnsembleBoundaryPeeling, OneClassPeeling

ESTIMATORS = [BoundaryPeeling(), EnsembleBoundaryPeeling(random_state=0), OneClassPeeling()]


def planted_table(kind, columns, seed):
    """Columns in correlated pairs, and 30 rows with an outlier in the columns marked."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(1000, columns))
    X[:, 1::2] = 0.95 * X[:, ::2] + 0.31 * X[:, 1::2]
    if kind == "two modes":
        X[500:] += 3
    marked = np.zeros((30, columns), bool)
    for row, first in enumerate(2 * rng.integers(columns // 2, size=30)):
        sign = rng.choice([-1, 1])
        if kind == "broken correlation":
            X[row, first : first + 2] = sign * np.array([2.2, -2.2])
            marked[row, first : first + 2] = True
        else:
            X[row, first] = -6 if kind == "two modes" else 6 * sign
            marked[row, first] = True
    return (X - X.mean(axis=0)) / X.std(axis=0), marked


@pytest.mark.parametrize("model", ESTIMATORS, ids=["bp", "ebp", "ocp"])
@pytest.mark.parametrize("kind", ["far value", "broken correlation", "two modes"])
def test_a_planted_column_ranks_first(model, kind):
    hits = []
    for seed, columns in enumerate([2, 4, 4, 6, 6, 10, 20]):
        X, marked = planted_table(kind, columns, seed)
        flagged = np.flatnonzero(model.fit_predict(X)[:30] == -1)
        if len(flagged):
            hits.extend(marked[flagged, model.explain(X[flagged]).argmax(axis=1)])
    assert len(hits) >= 15
    assert np.mean(hits) >= 0.9


def test_a_data_frame_gets_named_shares():
    frame = pd.DataFrame(planted_table("far value", 4, 0)[0], columns=list("abcd"))
    frame.loc[500, "c"] = 40
    shares = BoundaryPeeling().fit(frame).explain(frame.loc[[500, 3]])
    assert shares.loc[500].idxmax() == "c"
    np.testing.assert_allclose(shares.sum(axis=1), 1)
