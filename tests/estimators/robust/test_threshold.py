import numpy as np

from bp_dask.estimators.robust import LEVELS, robust_threshold

EVEN = np.linspace(0, 2, 1000)  # Q3 is about 1.5 and the IQR about 1.


def flagged(*tails, fence=None):
    scores = np.concatenate([EVEN, *tails])
    return np.count_nonzero(scores > robust_threshold(np.quantile(scores, LEVELS), fence))


def test_nothing_inside_the_near_fence_is_flagged():
    assert flagged() == flagged(np.linspace(2, 3.8, 20)) == 0


def test_a_few_rows_beyond_the_near_fence_are_all_flagged():
    assert flagged(np.linspace(6, 8, 20)) == 20


def test_a_heavy_tail_is_flagged_only_at_its_end():
    assert 25 <= flagged(np.linspace(2, 12, 100)) <= 0.03 * 1100


def test_everything_beyond_the_far_fence_is_flagged():
    assert flagged(np.linspace(20, 100, 50)) == 50


def test_a_large_group_far_out_brings_its_nearer_members_with_it():
    assert flagged(np.linspace(7, 200, 120)) == 120


def test_a_given_fence_is_tukeys():
    assert flagged(np.linspace(5, 12, 100), fence=1.5) == 100


def test_equal_quartiles_give_their_own_value():
    assert robust_threshold([2, 2, 2, 2]) == robust_threshold([2, 2, 5, 9]) == 2
