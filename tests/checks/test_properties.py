"""What holds for any table: order, batches and saving change nothing, and clean rows are spared."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bp_dask import RobustBoundaryPeeling, load_model, scan
from bp_dask.checks.model import Draft
from bp_dask.checks.scale import MILD, STRONG, Tails, grade
from bp_dask.checks.spacing import resolutions
from bp_dask.checks.views import Field, sheet_of
from bp_dask.estimators.judge import joined
from tests.checks.shop import orders

quick = settings(max_examples=60, deadline=None, derandomize=True)
CELLS = st.sampled_from([0.0, 1.0, -1.0, 0.5, -999.0, 1e300, 1e-300]) | st.floats(-1e6, 1e6)
EVIDENCE = st.floats(0, 20)


def messy(rows, seed):
    """Orders in which one cell in 300 is another row's, blank, doubled or in capitals."""
    rng, frame = np.random.default_rng(seed), orders(rows, seed)
    for number in range(frame.size // 300):
        row, other, column = *rng.integers(rows, size=2), rng.integers(frame.shape[1])
        cell = frame.iat[row, column]
        frame.iat[row, column] = (frame.iat[other, column], "", cell * 2, cell.upper())[number % 4]
    return frame


@pytest.mark.parametrize("rows", [300, 20_000])
def test_the_order_of_rows_and_columns_changes_no_score(rows):
    frame = messy(rows, 0)
    shuffled = frame.sample(frac=1, random_state=0).iloc[:, ::-1]
    first, second = scan(frame).rows(), scan(shuffled).rows().sort_index()
    assert first.outlier.sum() > 3
    np.testing.assert_array_equal(first.score, second.score)


def test_another_seed_keeps_most_flags():
    frame = messy(2000, 1)
    first, second = (scan(frame, seed=seed).rows().outlier for seed in (0, 1))
    assert (first & second).sum() >= 0.8 * (first | second).sum() > 0


def test_a_score_depends_neither_on_the_batch_nor_on_saving(tmp_path):
    new = messy(300, 2)
    results = scan(new, tmp_path / "store", reference=messy(1500, 1), workers=0)
    load_model(tmp_path / "store").save(tmp_path / "model.npz")
    model, whole = load_model(tmp_path / "model.npz"), results.rows().score
    assert (whole > STRONG).any()
    np.testing.assert_array_equal(model.score(new).score, whole)
    highest = whole.nlargest(12).index
    for batch in (highest, new.index[:7], *([row] for row in highest)):
        np.testing.assert_array_equal(model.score(new.loc[batch]).score, whole[batch])


@pytest.mark.parametrize("seed", range(3))
def test_no_reason_shows_a_range_that_holds_its_value(seed):
    reasons = scan(messy(2000, seed), contamination=0.1).reasons()
    values = pd.to_numeric(reasons.value, errors="coerce")
    assert (values.notna() & reasons.typical_low.notna()).sum() > 50
    assert not values.between(reasons.typical_low, reasons.typical_high).any()
    assert not reasons.message.str.contains(r"\b(?:nan|None|inf)\b").any()


@pytest.mark.parametrize("law", ["normal", "uniform", "exponential", "lognormal", "poisson"])
@pytest.mark.parametrize("shape", [(200, 3), (3000, 8)])
def test_a_clean_table_has_no_strong_flag_and_few_mild_ones(law, shape):
    X = getattr(np.random.default_rng(0), law)(size=shape)
    scores = RobustBoundaryPeeling(random_state=0).fit(X).outlier_scores_
    assert scores.max() < STRONG
    assert (scores > MILD).mean() <= 0.02


def test_clean_orders_are_spared():
    rows = scan(orders(3000)).rows()
    assert rows.outlier.mean() <= 0.01
    assert "strong" not in set(rows.severity)


def test_a_coherent_group_is_no_list_of_outliers():
    rng = np.random.default_rng(0)
    abroad = np.arange(2000) < 80
    days = np.where(abroad, rng.normal(12, 1.5, 2000), rng.normal(3, 0.5, 2000)).round(1)
    frame = pd.DataFrame({"days": days, "duty": 14.5 * abroad, "kg": rng.normal(9, 1, 2000)})
    assert scan(frame).rows().outlier[abroad].mean() <= 0.1


@quick
@given(arrays(float, st.tuples(st.integers(3, 120), st.integers(1, 4)), elements=CELLS), st.data())
def test_any_numbers_give_finite_evidence_whatever_their_batch(X, data):
    sheet = sheet_of(X)
    draft = Draft.fit([Field(str(column)) for column in range(X.shape[1])], sheet)
    checks = draft.finish(draft.count(sheet), len(X))
    evidence, row = checks.judge(sheet).evidence, data.draw(st.integers(0, len(X) - 1))
    assert np.isfinite(evidence).all()
    assert checks.judge(sheet_of(X[[row]])).evidence[0] == evidence[row]


@quick
@given(arrays(float, st.integers(3, 300), elements=st.floats(-1e6, 1e6)))
def test_surprise_never_falls_outwards(values):
    ordered = np.sort(values)[None]
    tails = Tails.fit(ordered, resolutions(ordered))
    for side in (-1, 1):
        surprises = tails.surprises(tails.centers[:, None] + side * np.geomspace(1e-3, 1e9, 50))
        assert (np.diff(surprises) >= 0).all()


def test_the_lines_of_a_check_are_those_of_the_scale():
    surprises = np.linspace(0, 40, 81)
    assert grade(np.array([7.0, 12.0]), 7, 12).tolist() == [MILD, STRONG]
    assert (np.diff(grade(surprises, 7, 12)) > 0).all()
    with np.errstate(invalid="ignore"):
        assert grade(surprises, 7, np.inf).max() < STRONG


@quick
@given(EVIDENCE, EVIDENCE)
def test_the_larger_evidence_decides_the_severity(whole, cell):
    (score,) = joined(np.array([whole]), np.array([cell]))
    assert [score > MILD, score > STRONG] == [max(whole, cell) > line for line in (MILD, STRONG)]


@pytest.mark.parametrize("seed", range(3))
def test_two_wrong_cells_bring_no_flags_on_ordinary_rows(seed):
    rng = np.random.default_rng(seed)
    net, tax = rng.normal(50, 9, 2000), rng.uniform(8, 20, 2000)
    X = np.column_stack([net, tax, net + tax])
    X[20, 2] += 30
    X[30] = 10, 400, 4000
    flags = RobustBoundaryPeeling(random_state=seed).fit_predict(X) == -1
    assert flags[[20, 30]].all()
    assert flags.mean() < 0.012
