import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from bp_dask import BoundaryPeeling, read_results
from bp_dask.engine.events import Finished
from bp_dask.errors import UsageError
from bp_dask.studies import methods, running, simulation
from bp_dask.studies.generators import modal_data
from bp_dask.studies.simulation import SETTINGS, study_simulation


def figures(results):
    return results.measurements.drop(columns="fit_seconds")


def computed(out):
    datasets = read_results(out).datasets()
    return datasets[~datasets["reused"]]["method"].value_counts().to_dict()


def test_more_repetitions_or_methods_compute_only_what_is_new(tmp_path):
    study_simulation(tmp_path, methods=["ocp"], repetitions=1, workers=0)
    results = study_simulation(tmp_path, methods=["ocp", "bp"], repetitions=2, workers=0)
    assert computed(tmp_path) == {"bp": 108, "ocp": 54, "nothing": 54}
    stored = pd.read_parquet(tmp_path / "studies/simulation.parquet")
    pd.testing.assert_frame_equal(stored, results.summary)
    cc = stored.query("metric == 'cc'").set_index(["group", "method"])
    assert cc.loc[("normal unimodal r=0 + outliers", "nothing"), "value"] == pytest.approx(50 / 55)
    assert cc.loc[("t bimodal r=0.75", "bp"), "paper"] == pytest.approx(0.99752)
    assert set(stored.query("section == 'clean'")["metric"]) == {"cc"}

    other = study_simulation(tmp_path, methods=["bp"], repetitions=1, seed=1, workers=0)
    assert computed(tmp_path) == {"bp": 54, "nothing": 54}
    first = figures(results).query("method != 'ocp' and dataset.str.endswith('#0')")
    assert first["rows"].tolist() != other.measurements["rows"].tolist()


@pytest.mark.filterwarnings("ignore:The latest run")
def test_an_interrupted_study_covers_settings_evenly_and_resumes_on_workers(tmp_path):
    def interrupt(event):
        if isinstance(event, Finished):
            raise KeyboardInterrupt

    options = {"methods": ["bp"], "repetitions": 2}
    with pytest.raises(KeyboardInterrupt):
        study_simulation(tmp_path / "cut", workers=0, on_event=interrupt, **options)
    assert computed(tmp_path / "cut") == {"bp": len(SETTINGS), "nothing": len(SETTINGS)}
    resumed = study_simulation(tmp_path / "cut", workers=1, **options)
    assert computed(tmp_path / "cut") == {"bp": len(SETTINGS), "nothing": len(SETTINGS)}
    whole = study_simulation(tmp_path / "whole", workers=0, **options)
    pd.testing.assert_frame_equal(figures(resumed), figures(whole))


def test_a_failing_method_fails_alone_and_is_tried_again(tmp_path, monkeypatch):
    def measure(sample, method, seed, scale):
        if method == "ocp":
            raise ValueError("no luck")
        return methods.measure(sample, method, seed, scale)

    monkeypatch.setattr(simulation, "SETTINGS", {"unequal": SETTINGS["unequal"]})
    options = {"methods": ["bp", "ocp"], "repetitions": 1, "workers": 0}
    with monkeypatch.context() as patch:
        patch.setattr(running, "measure", measure)
        results = study_simulation(tmp_path, **options)
    assert results.failures == {"unequal #0 [ocp]": "ValueError: no luck"}
    assert "failed: 1" in results.overview
    assert not study_simulation(tmp_path, **options).failures
    assert computed(tmp_path) == {"ocp": 1}


def test_a_scale_changes_the_papers_methods_only(tmp_path, monkeypatch):
    name = "t unimodal r=0 + outliers"
    monkeypatch.setattr(simulation, "SETTINGS", {name: SETTINGS[name]})
    options = {"methods": ["bp", "rbp"], "repetitions": 1, "workers": 0}
    raw = study_simulation(tmp_path, **options)
    scaled = study_simulation(tmp_path, scale="standard", **options)
    assert computed(tmp_path) == {"bp": 1}
    assert "OCP: standard" in scaled.overview
    # Unscaled, the first boundary takes most rows, and so none stands out.
    found = [each.measurements.query("method == 'bp'")["detection_rate"] for each in (raw, scaled)]
    assert [rate.item() for rate in found] == [0, 1]


def test_bp_is_measured_on_the_data_as_given():
    X, y = sample = modal_data("lognormal", correlation=0.75, outliers=5)
    flags = BoundaryPeeling().fit_predict(X) == -1
    assert methods.measure(sample, "bp", 0)["cc"] == pytest.approx(np.mean(flags == y))


def test_the_time_of_a_fit_includes_the_threads_that_it_starts(monkeypatch):
    def spin():
        while time.thread_time() < 0.05:
            pass

    def detect(X, method, seed, scale):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(spin)
        return X[:, 0], X[:, 0] > 0

    monkeypatch.setattr(methods, "_detect", detect)
    assert methods.measure(modal_data(), "nothing", 0)["fit_seconds"] > 0.025


@pytest.mark.parametrize(
    "options",
    [{"repetitions": 0}, {"seed": -1}, {"scale": "unit"}, {"methods": ["iso"]}, {"methods": []}],
)
def test_wrong_options_are_refused_before_any_work(tmp_path, options):
    with pytest.raises(UsageError, match=next(iter(options)).removesuffix("s")):
        study_simulation(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
