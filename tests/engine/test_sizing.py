"""One table's ensemble spread over workers, and the warning before a fit of hours."""

import numpy as np
import pytest

from bp_dask import EnsembleBoundaryPeeling, scan
from bp_dask.engine import sizing
from bp_dask.engine.events import Advanced, Finished, Notice, Planned
from bp_dask.engine.sizing import Room
from bp_dask.estimators.settings import DetectorSettings, estimate_seconds
from tests.engine.collection import assert_same

EBP = DetectorSettings(method="ebp")


@pytest.mark.parametrize("options", [{"method": "ebp"}, {"method": "ebp", "max_samples": 100}])
def test_one_seed_gives_identical_scores_however_the_fit_is_shared(
    client, tmp_path, monkeypatch, options
):
    file = tmp_path / "table.npy"
    np.save(file, np.random.default_rng(0).normal(size=(400, 9)))
    whole = scan(file, tmp_path / "whole", seed=3, workers=0, **options)
    assert_same(scan(file, tmp_path / "cluster", seed=3, client=client, **options), whole)
    for shares in (2, 7, 50):
        monkeypatch.setattr(sizing, "share_count", lambda *_, shares=shares: shares)
        events = []
        split = scan(
            file, tmp_path / f"{shares}", seed=3, workers=0, on_event=events.append, **options
        )
        assert_same(split, whole)
        assert sum(isinstance(event, Advanced) for event in events) >= shares


def test_a_reference_that_is_fitted_in_shares_keeps_its_members(tmp_path, monkeypatch):
    good, new = np.random.default_rng(0).normal(size=(2, 200, 9))
    options = {"method": "ebp", "reference": good, "workers": 0}
    whole = scan(new, tmp_path / "whole", **options)
    monkeypatch.setattr(sizing, "share_count", lambda *_: 7)
    assert_same(scan(new, tmp_path / "split", **options), whole)


@pytest.fixture
def without_stealing(client):
    """Dask would otherwise mend a lopsided start, a second later."""

    async def switch(action, dask_scheduler):
        await getattr(dask_scheduler.extensions["stealing"], action)()

    client.run_on_scheduler(switch, "stop")
    yield
    client.run_on_scheduler(switch, "start")


@pytest.mark.usefixtures("without_stealing")
def test_a_long_fit_is_shared_between_the_workers_and_moves_the_bar(client, out):
    events = []
    table = np.random.default_rng(0).normal(size=(16_000, 12))
    shared = scan(
        {"long": table}, out, method="ebp", scale="none", client=client, on_event=events.append
    )
    alone = EnsembleBoundaryPeeling(random_state=0).fit(table)
    np.testing.assert_array_equal(shared.scores()["score"], alone.outlier_scores_)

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
def test_a_long_fit_is_split_as_far_as_repays(threads):
    def count(settings, rows, read_seconds=0.01, **room):
        return sizing.share_count(settings, rows, 25, read_seconds, Room(threads, **room))

    assert count(EBP, 10**6) == 50
    assert count(EBP, 10**6, timed=True) == min(threads, 50)
    assert count(EBP, 10**6, read_seconds=estimate_seconds(EBP, 10**6, 25)) == 1
    assert count(EBP, 100) == 1
    assert count(EBP, 15_000) > 1
    assert count(EBP, 15_000, seconds=1e7) == 1
    assert count(DetectorSettings(method="bp"), 10**6) == 1


@pytest.mark.parametrize(
    ("method", "shape"), [("bp", (2_000_000, 9)), ("ebp", (300_000, 64)), ("ocp", (2_000_000, 9))]
)
def test_a_fit_of_hours_is_announced_before_it_begins(out, method, shape):
    class Warned(Exception):
        pass

    def stop_at_a_notice(event):
        if isinstance(event, Notice):
            raise Warned(event.text)

    table = np.random.default_rng(0).normal(size=shape).astype("float32")
    with pytest.raises(Warned, match=f"exact {method} .* hours.*--method rbp.*--max-samples"):
        scan(table, out, method=method, workers=0, on_event=stop_at_a_notice)


def test_quick_and_sampled_fits_get_no_warning():
    assert not sizing.hours_warning("t", EBP, 2_000_000, 20)
    for sampled in (DetectorSettings(), DetectorSettings(method="ebp", max_samples=1000)):
        assert not sizing.hours_warning("t", sampled, 10**9, 20)
