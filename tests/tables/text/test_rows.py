"""Which lines at the top and the bottom are data: no real row is lost, and no other is scored."""

import numpy as np
import pandas as pd
import pytest

from tests.tables.samples import read

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "a": RNG.normal(10, 2, 30).round(2),
        "b": RNG.normal(500, 50, 30).round(1),
        "c": RNG.integers(0, 100, 30),
    }
)
CLEAN = FRAME.to_csv(index=False)
BODY = FRAME.to_csv(index=False, header=False)
SHOPS = FRAME.set_axis([f"Shop {i}" for i in range(30)]).rename_axis("shop")
SUMS = ",".join(f"{total:.1f}" for total in FRAME.sum()) + "\n"
RULE = "+---+---+---+\n"
BOXED = [f"| {line.replace(',', ' | ')} |\n" for line in CLEAN.splitlines()]
GROUPED = pd.MultiIndex.from_tuples([("x", "mean"), ("x", "sum"), ("y", "sum")])

SAVED = {
    "bare sums": CLEAN + SUMS,
    "sums without a label": SHOPS.to_csv() + "," + SUMS,
    "sums with another label": SHOPS.to_csv() + "All shops," + SUMS,
    "sums with decimal commas": (CLEAN + SUMS).replace(",", ";").replace(".", ","),
    "total and average": SHOPS.to_csv() + "Total 2024," + SUMS + "Average,10,500,50\n",
    "total in the second column": SHOPS.reset_index().to_csv() + ",Total,1,2,3\n",
    "sqlcmd": "a,b,c\n-,-,-\n" + BODY + "\n(30 rows affected)\n",
    "mysql": "".join([RULE, BOXED[0], RULE, *BOXED[1:], RULE, "30 rows in set (0.00 sec)\n"]),
    "pandas after agg": SHOPS.set_axis(GROUPED, axis=1).to_csv(),
    "one unit for all": "a,b,c\nppm,ppm,ppm\n" + BODY,
    "r after sorting": "a b c\n"
    + FRAME.set_axis(RNG.permutation(90)[:30] + 1).to_csv(sep=" ", header=False),
}


@pytest.mark.parametrize("form", SAVED)
def test_other_lines_are_passed_over_with_a_warning(form):
    table = read(SAVED[form])
    np.testing.assert_array_equal(table.X, FRAME.to_numpy())
    assert table.warnings


def test_every_level_of_a_saved_index_is_left_out():
    frame = FRAME.set_axis(pd.MultiIndex.from_product([range(6), range(5)]))
    np.testing.assert_array_equal(read(frame.to_csv()).X, FRAME.to_numpy())


def test_names_above_aligned_columns_may_hold_spaces():
    table = read("Body weight   Daily intake   Count\n" + BODY.replace(",", "     "))
    assert table.feature_columns == ["Body weight", "Daily intake", "Count"]
    np.testing.assert_array_equal(table.X, FRAME.to_numpy())


@pytest.mark.parametrize("last", ["900,90000,9000", f"{FRAME.a.sum()},90000,9000"])
def test_an_outlier_in_the_last_row_is_not_a_total(last):
    assert len(read(CLEAN + last).X) == 31


@pytest.mark.parametrize("first", ["<0.1,<5,<1", "error,failed,error"])
def test_a_first_row_without_numbers_is_data(first):
    assert len(read(f"a,b,c\n{first}\n{BODY}").X) == 31


@pytest.mark.parametrize(
    ("first", "low", "rows"),
    [("1960,error,1930", 1900, 31), ("1910,1950,1990", 1900, 31), ("who,1,2", 0, 30)],
)
def test_a_first_row_like_the_others_is_data(first, low, rows):
    numbers = pd.DataFrame(np.random.default_rng(1).integers(low, low + 99, (30, 3)))
    assert len(read(f"{first}\n{numbers.to_csv(index=False, header=False)}").X) == rows


@pytest.mark.parametrize(
    "text", ["a,b\n $12.50 ,1\n $-   ,5\n $3.00 ,2\n", "a;b\n12,50 €;1\n-   €;5\n3,00 €;2\n"]
)
def test_an_accountants_dash_is_zero(text):
    assert read(text).X[:, 0].tolist() == [12.5, 0, 3]
