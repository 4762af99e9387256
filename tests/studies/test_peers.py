import numpy as np
import pytest

from bp_dask.errors import UsageError
from bp_dask.studies import peers
from bp_dask.studies.generators import modal_data
from bp_dask.studies.methods import choose_methods


@pytest.mark.parametrize("name", peers.PEERS)
def test_a_peer_flags_its_top_tenth(name):
    if command := peers.missing_install(name):
        pytest.skip(f"needs: {command}")
    X, y = modal_data(rows=45, columns=20, outliers=5)
    scores, flags = peers.run_peer(X, name, seed=3)
    assert flags.sum() == 5
    assert scores[flags].min() > scores[~flags].max()
    # DeepSVDD does no better than chance on such data, in the paper too.
    if name != "deepsvdd":
        assert scores[y].mean() > scores[~y].mean()


def test_the_seed_decides_a_random_peer():
    pytest.importorskip("pyod")
    X, _ = modal_data(columns=5)
    first, again, other = (peers.run_peer(X, "iforest", seed)[0] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_peer_that_is_not_installed_is_left_out_unless_asked_for(monkeypatch):
    monkeypatch.setattr(peers, "find_spec", lambda name: None if name == "torch" else name)
    notices = []
    chosen = choose_methods(None, notices.append)
    assert chosen == ["bp", "ebp", "ocp", "rbp", "iforest", "ecod", "lof", "knn"]
    assert "without DeepSVDD, LUNAR, VAE" in notices[0].text
    with pytest.raises(UsageError, match="pip install torch"):
        choose_methods(["bp", "lunar"], notices.append)
