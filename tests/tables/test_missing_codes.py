"""`--na` makes a feed's own codes missing, in every type and in partitions."""

from datetime import date

import dask.config
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bp_dask
from bp_dask.nightly.job_file import read_job
from bp_dask.tables.missing_codes import without_missing_codes
from bp_dask.tables.options import ReadOptions
from tests.tables.samples import cells


@pytest.mark.parametrize(
    ("code", "coded", "others", "kind"),
    [
        (-999, ["-999", " -999.0", "-999,00"], ["999", "-9990", "-999,000", "-999.5"], None),
        ("-99.90", ["-99.9", "-99,90"], ["-99", "-99.99"], None),
        ("n.d. (*)", ["N.D. (*)"], ["nxdx (*)"], None),
        (-999, [-999], [999], pa.int16()),
        ("-999.9", [-999.9], [-999.8], pa.float32()),
        ("9999-12-31", [date(9999, 12, 31)], [date(2024, 1, 1)], None),
        ("?!", ["?!"], ["a"], pa.dictionary(pa.int8(), pa.string())),
    ],
)
def test_codes(code, coded, others, kind):
    column = pa.array([*coded, *others, None], kind)
    found = without_missing_codes(cells({"v": column, "id": column}), ReadOptions(na=code, id="id"))
    assert found.data["v"].is_null().to_pylist() == [
        *map(bool, coded),
        *[False] * len(others),
        True,
    ]
    assert found.data["id"].null_count == found.written()["v"].null_count == 1
    assert pa.types.is_dictionary(found.data["v"].type) == pa.types.is_dictionary(column.type)


@pytest.mark.parametrize("memory", [None, "200kB"])
def test_a_scan_scores_codes_as_it_does_gaps(tmp_path, memory):
    frame = pd.DataFrame(
        np.random.default_rng(0).normal(size=(2500, 2)).round(3), columns=["a", "b"]
    )
    frame.loc[::9, "a"] = np.nan
    frame.to_csv(tmp_path / "gaps.csv", index=False)
    frame.to_csv(tmp_path / "codes.csv", index=False, na_rep="-999")
    options = {"method": "ebp", "max_samples": 50, "n_estimators": 4, "workers": 0}
    with dask.config.set({"bp.task-memory": memory}):
        gaps = bp_dask.scan(tmp_path / "gaps.csv", tmp_path / "a", **options)
        codes = bp_dask.scan(tmp_path / "codes.csv", tmp_path / "b", na=[-999], **options)
    assert (codes.datasets().parts[0] > 1) == bool(memory)
    np.testing.assert_allclose(codes.scores().score, gaps.scores().score, rtol=1e-7)


def test_against_a_reference_and_a_saved_model(tmp_path):
    gaps = pd.DataFrame(np.random.default_rng(0).normal(size=(160, 2)), columns=["a", "b"])
    gaps.loc[::9, "a"] = np.nan
    codes = gaps.fillna(-999)

    def scan(name, frame, **options):
        return bp_dask.scan(frame[100:], tmp_path / name, workers=0, **options)

    expected = scan("a", gaps, reference=gaps[:100], method="bp").scores().score.tolist()
    fitted = scan("b", codes, reference=codes[:100], method="bp", na=-999)
    fitted.model().save(path := tmp_path / "model.npz")
    assert fitted.scores().score.tolist() == expected
    assert scan("c", codes, reference=path).scores().score.tolist() == expected
    assert bp_dask.load_model(path).score(codes[100:]).score.tolist() == expected
    assert bp_dask.load_model(path).score(codes[100:], na=-1).score.tolist() != expected


@pytest.mark.parametrize("value", ['[-999, "x"]', "-999", '"x"'])
def test_in_a_job_file(tmp_path, value):
    (tmp_path / "job.toml").write_text(f'sources = ["."]\nout = "out"\nna = {value}\n')
    assert ReadOptions(**read_job(tmp_path / "job.toml").options).na[0] in ("-999", "x")
