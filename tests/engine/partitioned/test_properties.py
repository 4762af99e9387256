"""Whatever a table holds, it gets the same roles, scores and flags whole and in partitions."""

import numpy as np
import pandas as pd
import pytest

import bp_dask

MAKERS = {
    "normal": lambda rng, n: rng.normal(50, 9, n).round(3),
    "skewed": lambda rng, n: rng.lognormal(2, 1, n).round(2),
    "drifting": lambda rng, n: (np.linspace(0, 9, n) + rng.normal(size=n)).round(4),
    "count": lambda rng, n: rng.poisson(3, n),
    "steps": lambda rng, n: np.arange(n) * 3 // n,
    "ticket_no": lambda rng, n: np.arange(n) % (n * rng.choice([2, 4]) // 3) * 7,
    "late": lambda rng, n: np.where(np.arange(n) < n // 2, np.nan, rng.normal(size=n).round(3)),
    "level": lambda rng, n: rng.choice(
        ["north", "south", "east", "x"], n, p=[0.6, 0.3, 0.099, 0.001]
    ),
    "sorted level": lambda rng, n: np.sort(rng.choice(list("abcdefg"), n)),
    "paid": lambda rng, n: rng.choice(["yes", "no"], n, p=[0.9, 0.1]),
    "day": lambda rng, n: (np.datetime64("2025-01-01") + rng.integers(300, size=n)).astype(str),
    "town": lambda rng, n: [f"Town {number}" for number in rng.integers(120, size=n)],
    "stray": lambda rng, n: np.where(rng.random(n) < 0.002, "oops", rng.normal(size=n).round(2)),
}


def mixed_table(rng):
    rows = int(rng.integers(2500, 5000))
    names = ["normal", *rng.choice(list(MAKERS)[1:], 6, replace=False)]
    frame = pd.DataFrame({name: MAKERS[name](rng, rows) for name in rng.permutation(names)})
    frame.loc[rng.integers(rows, size=4), "normal"] *= 30
    for name in rng.choice(names, 2):
        frame[name] = frame[name].mask(rng.random(rows) < 0.02)
    return frame


@pytest.mark.parametrize("seed", range(8))
def test_a_mixed_table_gives_the_same_either_way(agree, tmp_path, seed):
    rng = np.random.default_rng(seed)
    frame = mixed_table(rng)
    if seed % 2:
        frame.to_parquet(path := tmp_path / "t.parquet", row_group_size=int(rng.integers(99, 999)))
    else:
        frame.to_csv(path := tmp_path / "t.csv", index=False)
    agree(path, memory=f"{rng.integers(700, 1200)}kB", seed=seed)


@pytest.mark.parametrize("extension", ["csv", "parquet"])
def test_parts_may_spell_their_names_in_another_case(frame, agree, tmp_path, extension):
    (tmp_path / "t").mkdir()
    for number, part in enumerate([frame[:3000], frame[3000:].rename(columns=str.upper)]):
        getattr(part, f"to_{extension}")(tmp_path / "t" / f"part-{number}.{extension}", index=False)
    assert "a" in agree(tmp_path / "t", id="id", label="label").columns().column.tolist()


def test_a_part_with_only_a_header_is_passed_over(frame, agree, tmp_path):
    (tmp_path / "t").mkdir()
    for number, part in enumerate([frame[:0], frame[:3000], frame[3000:]]):
        part.to_csv(tmp_path / "t" / f"part-{number}.csv", index=False)
    [dataset] = agree(tmp_path / "t", id="id", label="label").datasets().itertuples()
    assert dataset.rows == 6000
    assert "part-0.csv: has only a header" in dataset.warnings[0]


@pytest.mark.parametrize("memory", [None, "1MB"])
def test_parts_with_other_columns_are_refused_alike(frame, small_tasks, tmp_path, memory):
    (tmp_path / "t").mkdir()
    for number, part in enumerate([frame[:3000], frame[3000:].drop(columns="b")]):
        part.to_parquet(tmp_path / "t" / f"part-{number}.parquet", index=False)
    with small_tasks(memory):
        [error] = bp_dask.scan(tmp_path / "t", tmp_path / "out", workers=0).datasets().error
    assert "part-1.parquet: its columns differ from those of" in error
    assert "it lacks 'b'" in error
