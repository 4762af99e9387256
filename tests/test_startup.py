"""The program loads little for a small scan, and gives the same results for it."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import bp_dask

HEAVY = {"apprise", "distributed", "matplotlib", "pandas", "pydantic", "sklearn"}


def imports_of(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "bp_dask", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr[-2000:]
    names = (line.rpartition("|")[2].strip() for line in done.stderr.splitlines())
    # A refused import is listed too, but none of its submodules.
    return {name.partition(".")[0] for name in names if "." in name}


def test_a_small_scan_imports_no_heavy_library(tmp_path):
    rng = np.random.default_rng(0)
    days = (np.datetime64("2025-01-01") + rng.integers(99, size=200)).astype(str)
    frame = pd.DataFrame({"x": rng.normal(size=200), "day": days, "kind": ["a", "b"] * 100})
    frame.loc[7, "x"] = 99
    frame.to_csv(tmp_path / "t.csv", index=False)
    loaded = imports_of("scan", tmp_path / "t.csv", "--out", tmp_path / "out")
    assert "pyarrow" in loaded
    assert not loaded & HEAVY


def test_times_in_nanoseconds_read_as_they_do_in_python(tmp_path):
    x = np.append(np.random.default_rng(0).normal(size=99), 99)
    times = pa.array([[10**18 + row] for row in range(100)], pa.list_(pa.timestamp("ns")))
    pq.write_table(pa.table({"x": x, "times": times}), tmp_path / "t.parquet")
    imports_of("scan", tmp_path / "t.parquet", "--out", tmp_path / "program")
    expected = bp_dask.scan(tmp_path / "t.parquet", tmp_path / "python", workers=0).outliers()
    assert "000000099" in expected.times.iloc[0]
    pd.testing.assert_frame_equal(bp_dask.read_results(tmp_path / "program").outliers(), expected)
