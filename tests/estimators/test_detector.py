import pickle
import threading
import time

import numpy as np
import pytest
from sklearn import metrics, preprocessing

from bp_dask.errors import DatasetError, UsageError
from bp_dask.estimators.detector import Detector, fit_detector, fit_share
from bp_dask.estimators.metrics import label_metrics
from bp_dask.estimators.sampling import row_keys, sample_of
from bp_dask.estimators.scaling import fit_scaling
from bp_dask.estimators.settings import DetectorSettings, Tuning
from bp_dask.estimators.thresholds import quantiles

SETTINGS = [
    DetectorSettings("bp", "robust"),
    DetectorSettings("ebp", "none"),
    DetectorSettings("ebp", max_samples=20),
    DetectorSettings("ocp", "minmax"),
    DetectorSettings("rbp"),
]
X = np.random.default_rng(0).lognormal(size=(300, 6))


@pytest.mark.parametrize("settings", SETTINGS, ids=lambda settings: settings.method)
def test_arrays_hold_the_whole_detector(settings):
    detector = fit_detector(settings, X, None).detector
    copy = Detector.from_arrays(detector.to_arrays())
    new = np.r_[X[:20], X[:20] * 1.1]
    assert copy.threshold == detector.threshold
    assert (copy.score(new) == detector.score(new)).all()
    assert (copy.explain(new) == detector.explain(new)).all()


@pytest.mark.parametrize("settings", SETTINGS, ids=lambda settings: settings.method)
@pytest.mark.parametrize("count", [3, 20])
def test_shares_give_the_same_bits(settings, count):
    shares = [fit_share(settings, X, None, index, count) for index in range(count)]
    whole, joined = fit_detector(settings, X, None), fit_detector(settings, X, None, shares)
    assert (whole.scores == joined.scores).all()
    assert whole.detector.threshold == joined.detector.threshold


def test_an_ensemble_without_its_members_scores_and_explains_alike_and_stays_small():
    settings, lean = DetectorSettings("ebp"), Tuning(keep_members=False)
    table = np.random.default_rng(0).lognormal(size=(2000, 9))
    joined = fit_share(settings, table, None, 0, 7, tuning=lean)
    for index in range(1, 7):
        joined.join(fit_share(settings, table, None, index, 7, tuning=lean))
        assert len(pickle.dumps(joined)) < 40 * len(table)
    found = fit_detector(settings, table, None, [joined], tuning=lean)
    whole = fit_detector(settings, table, None)
    assert (found.scores == whole.scores).all()
    assert found.detector.threshold == whole.detector.threshold
    assert (found.detector.explain(table[:50]) == whole.detector.explain(table[:50])).all()


def test_a_deadline_ends_the_work():
    large = np.random.default_rng(0).normal(size=(200_000, 20))
    with pytest.raises(TimeoutError):
        fit_detector(DetectorSettings("bp"), large, None, deadline=time.monotonic() + 0.2)
    for thread in threading.enumerate():
        if thread.name == "bp-dask fit":
            thread.join(30)
            assert not thread.is_alive()


def test_too_few_rows_fail_the_dataset():
    with pytest.raises(DatasetError, match="at least 3 rows"):
        fit_detector(DetectorSettings(), X[:2], None)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "bp", "max_samples": 100}, "ebp and rbp"),
        ({"fence": 2, "contamination": 0.1}, "only one"),
        ({"seed": -1}, "seed"),
        ({"scale": "log"}, "standard, minmax"),
    ],
)
def test_wrong_settings_are_refused(options, words):
    with pytest.raises(UsageError, match=words):
        DetectorSettings(**options)


@pytest.mark.parametrize("factor", [1, 1e200, 1e-200])
@pytest.mark.parametrize(
    ("scale", "function"),
    [("standard", "scale"), ("minmax", "minmax_scale"), ("robust", "robust_scale")],
)
def test_scaling_is_scikit_learns_at_any_magnitude(scale, function, factor):
    found = fit_scaling(X * factor, scale, None).apply(X * factor)
    np.testing.assert_allclose(found, getattr(preprocessing, function)(X), atol=1e-12)


@pytest.mark.parametrize("scale", ["standard", "minmax", "robust"])
def test_scaling_spares_indicators_and_does_not_magnify_rounding(scale):
    rare = np.arange(5000) == 7
    table = np.c_[rare * 3.0, np.where(rare, 0.1 + 0.2, 0.3), np.full(5000, 1e9 + 0.1)]
    scaled = fit_scaling(table, scale, np.array([True, False, False])).apply(table)
    assert (scaled[:, 0] == table[:, 0]).all()
    assert abs(scaled[:, 1:]).max() < 1e-9


def test_a_sample_holds_equal_rows_in_proportion():
    table = np.r_[np.zeros(8000), np.arange(1.0, 2001)][:, None]
    order = row_keys(table).argsort()
    sample = table[order[sample_of(row_keys(table)[order], 1000)]]
    assert len(sample) == 1000
    assert 750 < (sample == 0).sum() < 850


@pytest.mark.parametrize("seed", range(10))
def test_metrics_and_quantiles_are_the_libraries(seed):
    rng = np.random.default_rng(seed)
    labels = np.arange(80) < rng.integers(1, 40)
    scores = (rng.normal(size=80) + labels).round(seed % 3)
    flags = scores > 0.5
    assert label_metrics(labels, scores, flags) == pytest.approx(
        {
            "auc": metrics.roc_auc_score(labels, scores),
            "average_precision": metrics.average_precision_score(labels, scores),
            "cc": metrics.accuracy_score(labels, flags),
            "detection_rate": metrics.recall_score(labels, flags),
            "precision": metrics.precision_score(labels, flags),
            "mcc": metrics.matthews_corrcoef(labels, flags),
        }
    )
    levels = [0, *rng.random(3), 1]
    assert quantiles(scores, levels) == pytest.approx(np.quantile(scores, levels))


def test_undefined_metrics_are_none():
    found = label_metrics(np.zeros(5, bool), np.arange(5.0), np.zeros(5, bool))
    assert {name for name, value in found.items() if value is not None} == {"cc"}
