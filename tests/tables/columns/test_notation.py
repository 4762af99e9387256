"""Numbers that carry something, codes that look like numbers, and their look-alikes."""

import numpy as np
import pyarrow as pa
import pytest

from bp_dask.tables.columns.decision import decide
from bp_dask.tables.columns.survey import Survey, merge, profile
from bp_dask.tables.columns.values import Values
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.plan import Plan
from tests.tables.samples import beside_noise, build, cells, read

RNG = np.random.default_rng(8)
WHOLE = (RNG.choice(80_000, 60, replace=False) + 10_000).tolist()
SMALL = RNG.integers(1, 900, 60).tolist()
PLAIN = [f"{x / 10}" for x in SMALL]

READ = [
    ("v", ["12 kg", "7.5kg", "1,200.5 KG"], [12, 7.5, 1200.5]),
    ("v", ["12,5 kg", "7 kg", "900 g"], [12.5, 7, 0.9]),
    ("v", ["-3 °C", "21.5°C", "0 °C"], [-3, 21.5, 0]),
    ("v", ["512 MB", "1.5 GB", "20 MB"], [512, 1500, 20]),
    ("v", ["12 m", "3.5 m", "80 cm"], [12, 3.5, 0.8]),
    ("v", ["12.0 oz.", "16 oz", "8.4 ounce"], [12, 16, 8.4]),
    ("v", ["1 night", "12 nights", "3 nights"], [1, 12, 3]),
    ("v", ["5.4 mmol/L", "<0.5 mmol/L", "7 mmol/l"], [5.4, 0.5, 7]),
    ("v", ["< 1 year", "10+ years", "3 years"], [1, 10, 3]),
    ("v", ["$330K", "$20.10M", "($1.2B)"], [330e3, 20.1e6, -1.2e9]),
    ("v", ["£1.5m", "£900k", "£2bn"], [1.5e6, 900e3, 2e9]),
    ("v", ["950", "1.2k", "17"], [950, 1200, 17]),
    ("v", ["1,5 Mio. €", "800 Tsd. €", "2 Mrd. €"], [1.5e6, 800e3, 2e9]),
    ("v", ["2.5 million", "1 billion", "10M+"], [2.5e6, 1e9, 1e7]),
    ("v", ["<0.5", ">= 5000", "≤3%", "~7", "1.5"], [0.5, 5000, 3, 7, 1.5]),
    ("v", ["'-12.5", '="7"', "=3", "\t-4", "'+8", "2"], [-12.5, 7, 3, -4, 8, 2]),
    ("v", ["0:25:10", "0:03:00.5", "41:00:00"], [1510, 180.5, 147_600]),
    ("duration", ["08:15:00", "12:00:01", "-00:30:00"], [29_700, 43_201, -1800]),
    ("v", ["3:45", "4:02", "1:02:03"], [225, 242, 3723]),
    ("v", ["45:10", "31:02", "58:59"], [2710, 1862, 3539]),
    ("hours_worked", ["7:30", "8:15", "10:00"], [27_000, 29_700, 36_000]),
    ("v", ["0 days 09:30:00", "1 day, 2:00:00", "-1 days +23:45:00"], [34_200, 93_600, -900]),
    ("v", ["1h 5m", "45m", "2 hours, 30 minutes", "30s"], [3900, 2700, 9000, 30]),
    ("v", ["less than 0.5", "20 or more", "＞7", "ca. 3", "1.5"], [0.5, 20, 7, 3, 1.5]),
    ("v", ["12.5*", "7 (p)", "3 [1]", "9 e", "4.5 ± 0.2", "6"], [12.5, 7, 3, 9, 4.5, 6]),
    ("v", ["5'11\"", "6 ft 2 in", "4' 9''"], [71, 74, 57]),
    ("v", ["7 lb 4 oz", "8lbs 0oz", "15 oz"], [116, 128, 15]),
    ("v", ["4.5/5", "3/5", "1 out of 5"], [4.5, 3, 1]),
    ("v", ["-71dBm", "-80dBm", "-65 dBm"], [-71, -80, -65]),
    ("v", ["$900 per month", "$1,200/month", "$750 per month"], [900, 1200, 750]),
    ("v", ["850 sq. ft.", "1,200 sqft", "640 sq ft"], [850, 1200, 640]),
    ("v", ["31 years old", "4 years old", "18 years"], [31, 4, 18]),
    ("v", ["31歳", "4歳", "18歳"], [31, 4, 18]),
    ("v", ["1.5万", "2億", "300"], [15_000, 2e8, 300]),
    ("v", ["1.2G", "300M", "4K"], [1.2e9, 3e8, 4000]),
    ("v", ["1h05", "2-03:00:00", "1:02:00:30", "2時間5分"], [3900, 183_600, 93_630, 7500]),
    ("v", ["+0:05", "+1:23.5", "+12:00"], [5, 83.5, 720]),
    ("v", ["PT1H5M", "PT45S", "P1DT1H"], [3900, 45, 90_000]),
]


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize(("name", "texts", "numbers"), READ)
def test_read_as_numbers(name, texts, numbers, long, monkeypatch):
    if long:  # Then Arrow reads the patterns, and not Python.
        monkeypatch.setattr("bp_dask.tables.columns.notation.FEW_WORDS", 0)
    table = beside_noise(texts * 8, name)
    assert (table.columns[0].role, table.columns[0].missing) == ("number", 0)
    np.testing.assert_allclose(table.X[: len(texts), 0], numbers, rtol=1e-12)


ROLES = [
    ("billing_zip", WHOLE, "identifier"),
    ("county_fips", [str(1000 + x) for x in SMALL], "identifier"),
    ("Phone Number", [x + 5_550_000_000 for x in WHOLE[:30]] * 2, "identifier"),
    ("Invoice", WHOLE[:30] * 2, "identifier"),
    ("invoice", SMALL, "number"),
    ("v", [f"{x}X" if i % 9 else str(x) for i, x in enumerate(WHOLE)], "identifier"),
    ("v", ["over 2.5", "under 2.5"] * 30, "category"),
    ("v", ["3G", "4G", "5G"] * 20, "category"),
    ("v", ["Under 18", "18-40", "41-64", "65 or over"] * 15, "category"),
    ("ticket_no", WHOLE[:30] * 2, "identifier"),
    ("v", [f"{x:05}" for x in SMALL], "identifier"),
    ("v", [f"'{x:05}" for x in SMALL], "identifier"),
    ("v", [f"0{x}" if i < 4 else f"1{x}" for i, x in enumerate(WHOLE)], "identifier"),
    ("v", [f"QX {x}" if i % 6 == 0 else str(x) for i, x in enumerate(WHOLE)], "identifier"),
    ("v", [f"{x}A" if i % 6 == 0 else str(x) for i, x in enumerate(WHOLE)], "identifier"),
    ("v", [f"{x}E{i % 9}" if i < 5 else f"{x}F{i}" for i, x in enumerate(SMALL)], "identifier"),
    ("v", ["007", "012", "310"] * 20, "category"),
    ("status_code", [200, 200, 404, 500] * 15, "category"),
    ("store_id", [1, 2, 3, 4] * 15, "category"),
    ("seat", [f"{i // 6 + 1}{'ABCKMF'[i % 6]}" for i in range(60)], "identifier"),
    ("v", ["1st", "2nd", "4th", "5th", "6th"] * 12, "category"),
    ("v", ["3 Jan", "4 Jan", "5 Jan"] * 20, "category"),
    ("v", ["<5", "5-10", "10-20", ">20"] * 15, "category"),
    ("v", [f"{x} Mill Road" for x in SMALL], "text"),
    ("v", [f"{8 + x % 12:02}:{x % 60:02}:00" for x in SMALL], "date"),
    ("start_time", [f"0{x % 5}:{x % 60:02}:00" for x in SMALL], "date"),
    ("population", WHOLE, "number"),
    ("zip_population", WHOLE, "number"),
    ("sales_by_zip", WHOLE, "number"),
    ("number_of_accounts", WHOLE, "number"),
    ("Number", [*WHOLE[1:], 512], "number"),
    ("phone_calls", WHOLE, "number"),
    ("lines_of_code", WHOLE, "number"),
    ("visits", RNG.permutation(60) + 100, "number"),
    ("budget", [x + 10**11 for x in WHOLE], "number"),
    ("qty", [f"{x:05}" for x in SMALL], "number"),
    ("month", [f"{x % 12 + 1:02}" for x in SMALL], "number"),
    ("v", ["075", *(str(100 + x) for x in SMALL)], "number"),
    ("Datum", [45_000.5 + x for x in SMALL], "date"),
    ("dob", [15_000 + 20 * x for x in SMALL], "date"),
    ("shipped_on", [45_000 + x for x in SMALL], "date"),
    ("sales_to_date", [45_000 + x for x in SMALL], "number"),
    ("salary", [45_000 + x for x in SMALL], "number"),
    ("v", ["EU", "NA", "NA", "NA"] * 15, "category"),
    ("v", ["north", "NA", "NA", "NA"] * 15, "constant"),
]


@pytest.mark.parametrize(("name", "values", "role"), ROLES)
def test_roles(name, values, role):
    assert beside_noise(values, name).columns[0].role == role


def test_partitions_come_to_the_same_decision():
    cases = [(name, texts * 8) for name, texts, _ in READ] + [case[:2] for case in ROLES]
    cases += [("v", [*PLAIN, "12.1 lb", "-999", "<0.1", "-999", "oops"]), ("v", ["x", None] * 9)]
    for name, values in cases:
        values = sorted(pa.array(values).to_pylist(), key=lambda cell: str(cell)[::-1])
        whole = cells({name: values, "noise": np.arange(len(values)) / 7})
        parts = [
            Survey(whole, tuple(profile(Values(c[rows]), False, True, name) for c in whole.data))
            for rows in (slice(7), slice(7, 15), slice(15, None))
        ]
        found = decide(merge(parts), ReadOptions())
        expected = build(whole.data).decision
        assert found.warnings == expected.warnings, values
        for field in ("role", "reading", "missing", "levels", "counts"):
            assert getattr(found.columns[0], field) == getattr(expected.columns[0], field), values


@pytest.mark.parametrize("slip", ["12.1 lb", "12K", "0:12:10", "see note"])
def test_a_rare_unit_among_plain_numbers_stays_a_stray(slip):
    table = beside_noise([slip, *PLAIN])
    assert table.columns[0].missing == 1
    assert f"counted as missing: '{slip}' in row 0" in table.warnings[0]


def test_an_endless_amount_is_missing():
    table = beside_noise(["1e999 kg", "1e308 t", *(f"{x} kg" for x in PLAIN)])
    assert (table.columns[0].missing, np.isfinite(table.X).all()) == (2, True)


def test_bounds_and_conversions_are_reported():
    assert "a bound is read as its value: '>99'" in beside_noise([">99", *PLAIN]).warnings[0]
    assert "'g' converted to kg" in beside_noise(["1 kg", "2 kg", "5 g"] * 3).warnings[0]


def test_a_reference_sets_the_unit_and_a_released_one_knows_no_bounds():
    plan = Plan.from_json(beside_noise([f"{x} kg" for x in PLAIN]).plan.to_json())
    assert beside_noise(["500 g", "2 kg", "3"], plan=plan).X[:, 0].tolist() == [0.5, 2, 3]
    now = beside_noise(PLAIN).plan
    released = Plan(tuple(column.having(notation="") for column in now.columns))
    firsts = [beside_noise([">900", "1", "2"], plan=each).X[0, 0] for each in (now, released)]
    assert firsts == [900, now.columns[0].fill]


@pytest.mark.parametrize("tick", ["TRUE", "x", "✓", "Yes", "1", True, 1.0])
def test_a_tick_or_a_blank(tick):
    table = beside_noise([tick, None, None, tick] * 5)
    assert (table.columns[0].role, table.columns[0].missing) == ("boolean", 0)
    assert table.X[:4, 0].tolist() == [1, 0, 0, 1]
    for later in ([None, None], ["x", "x"]):
        assert beside_noise(later, plan=table.plan).X[0, 0] == bool(later[0])


@pytest.mark.parametrize(
    ("name", "others", "level"),
    [
        ("v", ["EMEA", "APAC"], "NA"),
        ("country", ["DE", "ZA"], "NA"),
        ("v", ["K", "Mg"], "Na"),
        ("state", ["NY", "TX"], None),
    ],
)
def test_na_as_a_level(name, others, level):
    table = beside_noise([level or "NA"] * 2 + others * 19, name)
    assert (level in table.columns[0].levels) == bool(level)
    assert (table.X[0, 0] > 2, table.columns[0].missing) == ((True, 0) if level else (False, 2))


@pytest.mark.parametrize(("code", "said"), [(-999, 1), (9999.9, 1), (-1, 1), (99, 0), (5000, 0)])
def test_a_missing_code_is_named(code, said):
    warnings = beside_noise([code] * 5 + [x / 10 for x in SMALL]).warnings
    assert [f"give --na {code}" in warning for warning in warnings] == [True] * said


def test_codes_are_the_same_levels_with_and_without_a_point():
    plan = beside_noise([200, 200, 404, 500] * 5, "code").plan
    assert beside_noise(["200.0", None, "418.0"], "code", plan=plan).X[:, 0].tolist() == [0, 0, 8]


def test_every_cell_written_as_a_formula():
    rows = "".join(f'="{x:04}",="{x / 8}",=""\n' for x in SMALL)
    table = read(f'="key",="size",="note"\n{rows}', id="key")
    assert (table.feature_columns, table.ids[0].as_py()) == (["size"], f"{SMALL[0]:04}")
    assert table.X[:, 0].tolist() == [x / 8 for x in SMALL]
