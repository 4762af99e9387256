"""What ends the reuse of a result, and what does not."""

from dataclasses import asdict

import pytest

from bp_dask.estimators.settings import ALGORITHM_VERSIONS, METHODS, DetectorSettings
from bp_dask.store import records
from bp_dask.store.records import result_key
from bp_dask.tables.options import ReadOptions

TODAY = {**asdict(DetectorSettings(method="bp")), **asdict(ReadOptions())}
FIRST = {name: value for name, value in TODAY.items() if name in records._FIRST_OPTIONS}


def test_no_option_since_format_1_changes_a_key_by_its_default():
    assert result_key("a", TODAY) == result_key("a", FIRST)


@pytest.mark.parametrize(("default", "other"), [(None, 0), ((), ("x",)), (True, False), ("a", "")])
def test_a_new_option_counts_only_when_it_is_set(monkeypatch, default, other):
    monkeypatch.setattr(records, "_defaults", lambda: {"new": default})
    before, unsaid, same, changed = (
        result_key("a", FIRST | new)
        for new in ({}, {"new": None}, {"new": default}, {"new": other})
    )
    assert before == unsaid == same != changed


@pytest.mark.parametrize("method", METHODS)
def test_a_methods_new_version_ends_the_reuse_of_its_results_alone(monkeypatch, method):
    def keys():
        return {each: result_key("a", FIRST | {"method": each}) for each in METHODS}

    before = keys()
    monkeypatch.setitem(ALGORITHM_VERSIONS, method, 1000)
    assert [each for each, key in keys().items() if key != before[each]] == [method]
