import pytest

import bp_dask
from tests.engine.collection import OPTIONS, write_tables


@pytest.fixture
def data(tmp_path):
    """A folder of eight small tables that a test may change."""
    return write_tables(tmp_path / "data")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture(scope="session")
def expected(tmp_path_factory):
    """The results of an undisturbed scan of `data`, in this process."""
    folder = tmp_path_factory.mktemp("expected")
    return bp_dask.scan(write_tables(folder / "data"), folder / "out", workers=0, **OPTIONS)
