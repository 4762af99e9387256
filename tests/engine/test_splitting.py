"""One table's ensemble spread over workers, and the warning before a fit of hours."""

import numpy as np
import pytest
from bp_dask.estimators.settings import DetectorSettings, max_shares

from bp_dask import scan
from bp_dask.engine import splitting
from bp_dask.engine.events import Advanced, Finished, Notice, Planned
from tests.engine.collection import assert_same

EBP = DetectorSettings(method="ebp")


def fit_in(shares, monkeypatch):
    monkeypatch.setattr(splitting, "patience", lambda *_: 0.0)
    monkeypatch.setattr(
        splitting, "share_count", lambda settings, *_: min(shares, max_shares(settings))
    )


@pytest.mark.parametrize("method", ["ebp", "rbp"])
def test_one_seed_gives_identical_scores_however_the_members_are_shared(
    client, tmp_path, monkeypatch, method
):
    file = tmp_path / "table.npy"
    np.save(file, np.random.default_rng(0).normal(size=(400, 9)))
    whole = scan(file, tmp_path / "whole", method=method, seed=3, workers=0)
    for shares, where in ((2, {"workers": 0}), (7, {"client": client}), (50, {"client": client})):
        fit_in(shares, monkeypatch)
        assert_same(scan(file, tmp_path / str(shares), method=method, seed=3, **where), whole)


def test_a_long_fit_is_shared_between_the_workers_and_moves_the_bar(client, out):
    events = []
    table = np.random.default_rng(0).normal(size=(20_000, 12))
    scan({"long": table}, out, method="ebp", client=client, on_event=events.append)

    def workers_with_shares(dask_worker):
        return any(
            "bp-share" in str(step) and "long" in str(step) for step in dask_worker.state.log
        )

    assert list(client.run(workers_with_shares).values()) == [True, True]
    planned = sum(event.work for event in events if isinstance(event, Planned))
    planned += sum(event.added for event in events if isinstance(event, Advanced))
    done = sum(event.work for event in events if isinstance(event, Advanced | Finished))
    assert done == pytest.approx(planned)


@pytest.mark.parametrize("threads", [1, 2, 7, 1000])
def test_a_long_fit_is_split_as_far_as_reading_allows(threads):
    assert splitting.share_count(EBP, 600, 0.01, threads, False) == 50
    assert min(threads, 20) <= splitting.share_count(EBP, 600, 30, threads, False) <= 20
    assert splitting.share_count(EBP, 0.1, 0.01, threads, False) == 1
    assert splitting.share_count(DetectorSettings(method="bp"), 600, 0.01, threads, False) == 1


def test_with_a_timeout_all_shares_run_side_by_side():
    assert splitting.share_count(EBP, 600, 0.01, 3, True) == 3


@pytest.mark.parametrize("method", ["bp", "ebp", "ocp"])
def test_a_fit_of_hours_is_announced_before_it_begins(out, method):
    class Warned(Exception):
        pass

    def stop_at_a_notice(event):
        if isinstance(event, Notice):
            raise Warned(event.text)

    table = np.random.default_rng(0).normal(size=(2_000_000, 9)).astype("float32")
    with pytest.raises(Warned, match=f"exact {method} .* hours.*--method rbp.*--max-samples"):
        scan(table, out, method=method, workers=0, on_event=stop_at_a_notice)


def test_quick_and_sampled_fits_get_no_warning():
    assert not splitting.hours_warning("t", EBP, 10_000, 20)
    for sampled in (DetectorSettings(), DetectorSettings(method="ebp", max_samples=1000)):
        assert not splitting.hours_warning("t", sampled, 10**9, 20)
