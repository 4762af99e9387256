import pickle
from pathlib import Path

import pytest

from bp_dask.errors import RunError
from bp_dask.store.scratch import Scratch
from bp_dask.store.store import Store


def test_a_shared_value_travels_as_its_name_and_is_refused_once_changed(tmp_path):
    scratch, value = Scratch(Store(str(tmp_path))), list(range(50_000))
    sent = pickle.dumps(scratch.share(pickle.dumps(value)))
    assert len(sent) < 2000
    assert pickle.loads(sent)() == value

    [file] = Path(scratch.url()).iterdir()
    file.write_bytes(pickle.dumps("another"))
    with pytest.raises(RunError, match="was changed during the scan"):
        pickle.loads(sent)()
