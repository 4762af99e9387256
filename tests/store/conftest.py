import pytest

from bp_dask.store.store import Store


@pytest.fixture(params=["local", "s3"])
def store(request, tmp_path):
    """An empty place for a store, on disk and on S3, with a name that looks like a pattern."""
    place = tmp_path if request.param == "local" else request.getfixturevalue("s3")
    return Store(f"{place}/my [1] store")
