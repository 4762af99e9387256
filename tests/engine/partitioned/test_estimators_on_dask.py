"""The estimators inside dask-ml and under joblib's Dask back end."""

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from dask_ml.wrappers import ParallelPostFit
from distributed import get_task_stream

import bp_dask

ESTIMATORS = [
    ("BoundaryPeeling", {}),
    ("OneClassPeeling", {}),
    ("EnsembleBoundaryPeeling", {"n_estimators": 5, "random_state": 0}),
    ("RobustBoundaryPeeling", {"random_state": 0}),
]


@pytest.fixture
def X():
    return np.random.default_rng(0).standard_t(3, size=(900, 6))


@pytest.mark.parametrize(("name", "options"), ESTIMATORS)
def test_parallel_post_fit_predicts_an_array_on_workers(X, client, name, options):
    wrapped = ParallelPostFit(getattr(bp_dask, name)(contamination=0.1, **options)).fit(X[:200])
    lazy = wrapped.predict(da.from_array(X, chunks=((400, 1, 499), 6)))
    expected = wrapped.estimator.predict(X)
    assert set(expected) == {-1, 1}
    np.testing.assert_array_equal(lazy.compute(scheduler=client), expected)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("name", "options"), ESTIMATORS)
def test_parallel_post_fit_predicts_a_dataframe_with_an_empty_partition(X, name, options):
    frame = pd.DataFrame(X, columns=list("abcdef")).assign(n=np.arange(len(X)) / 300)
    wrapped = ParallelPostFit(getattr(bp_dask, name)(contamination=0.1, **options)).fit(frame[::4])
    lazy = dd.from_pandas(frame, npartitions=3)
    found = wrapped.predict(lazy[lazy.n >= 1]).compute(scheduler="synchronous")
    np.testing.assert_array_equal(found, wrapped.estimator.predict(frame[300:]))


@pytest.mark.parametrize("options", [{}, {"max_samples": 100}])
def test_members_are_fitted_on_workers_under_joblibs_dask_back_end(X, client, options):
    model = bp_dask.EnsembleBoundaryPeeling(8, random_state=0, **options)
    expected = model.fit(X).outlier_scores_
    with get_task_stream(client) as stream, joblib.parallel_config("dask", client=client):
        found = model.set_params(n_jobs=-1).fit(X).outlier_scores_
    np.testing.assert_array_equal(found, expected)
    assert any("peel" in str(task["key"]) for task in stream.data)
