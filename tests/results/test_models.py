"""Saved reference models."""

import io
import json
import pickle

import numpy as np
import pytest

from bp_dask import load_model
from bp_dask.errors import DatasetError, UsageError
from bp_dask.results.models import is_model
from tests.store.samples import orders, save, scan


def with_kind(frame):
    return frame.assign(kind=np.resize(["box", "bag", "box"], len(frame)))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    reference = with_kind(orders(300, 1, planted=()))
    return scan(with_kind(orders()), tmp_path_factory.mktemp("out"), reference=reference)


@pytest.fixture
def file(results, tmp_path):
    results.model().save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


def test_a_saved_model_scores_as_the_scan_did(results, store):
    results.model().save(f"{store.url}/model.npz")
    for model in (load_model(f"{store.url}/model.npz"), load_model(results.store.url)):
        assert list(model.score(with_kind(orders())).score) == list(results.scores().score)
        assert model.columns == ["price", "weight", "days", "kind"]


def test_columns_match_by_name_and_the_index_is_kept(results):
    frame = with_kind(orders()).iloc[::-1, ::-1].rename(columns=str.upper)
    scored = results.model().score(frame, id="order")
    assert scored.index.equals(frame.index)
    assert list(scored.id) == list(frame.ORDER)
    assert np.allclose(scored.score.sort_index(), results.scores().score)


def test_a_file_is_scored_like_a_frame(results, tmp_path):
    scored = results.model().score(save(tmp_path, a=with_kind(orders())) / "a.csv")
    assert np.allclose(scored.score, results.scores().score)


def test_an_unseen_category_is_unusual_and_a_missing_column_an_error(results):
    frame = with_kind(orders())
    frame.loc[3, "kind"] = "crate"
    assert results.model().score(frame).outlier[3]
    with pytest.raises(DatasetError, match="weight"):
        results.model().score(frame.drop(columns="weight"))


def test_what_a_scan_would_warn_of_is_a_warning(results):
    frame = with_kind(orders()).astype({"days": str})
    frame.loc[3, "days"] = "soon"
    with pytest.warns(UserWarning, match="soon"):
        results.model().score(frame)


def test_the_file_holds_no_pickle(file):
    with np.load(file, allow_pickle=False) as arrays:
        assert all(arrays[name].dtype != object for name in arrays)
        assert json.loads(arrays["bp_dask_model"].tobytes())["format"] == 2


def test_a_newer_format_is_refused(file):
    np.savez(file, bp_dask_model=np.frombuffer(b'{"format": 3}', np.uint8))
    with pytest.raises(UsageError, match=r"model format 3.*Upgrade"):
        load_model(file)


def test_what_is_no_model_is_refused(file):
    whole, table = file.read_bytes(), io.BytesIO()
    np.savez(table, X=np.ones((3, 2)))
    assert is_model(whole)
    for content in (b"", whole[: len(whole) // 2], pickle.dumps({}), table.getvalue()):
        assert not is_model(content)
        file.write_bytes(content)
        with pytest.raises(UsageError, match="not a bp-dask model"):
            load_model(file)
    with pytest.raises(UsageError, match="no model at"):
        load_model(file.with_name("typo.npz"))


def test_a_run_without_a_reference_has_no_model(tmp_path):
    with pytest.raises(UsageError, match="Scan with a reference"):
        scan(orders(), tmp_path).model()
