"""Scans in memory and by partitions give what the release gave.

A method whose results are changed on purpose, with a new algorithm version, leaves
`observe.METHODS`. The frozen outputs are never made again.
"""

import pytest

from tests.release import observe

FROZEN = observe.load("frozen")


@pytest.mark.parametrize("case", observe.CASES)
def test_a_scan_gives_what_it_gave(case, tmp_path):
    assert not list(observe.differences(FROZEN[case], observe.scanned(case, tmp_path / "out")))[:10]


def test_the_comparison_notices_a_change_and_allows_an_addition():
    then = {"scores": [1.0, 2.0], "role": "number"}
    assert not list(observe.differences(then, {**then, "new": 1}))
    for now in ({"scores": [1.0, 2.000001]}, {"scores": [1.0]}, {"role": None}):
        assert len(list(observe.differences(then, {**then, **now}))) == 1
    assert list(observe.differences(then, {"scores": [1.0, 2.0]})) == ["/role is gone"]
