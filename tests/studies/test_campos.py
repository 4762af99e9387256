import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bp_dask import read_results
from bp_dask.errors import UsageError
from bp_dask.studies.campos import study_campos
from bp_dask.studies.generators import modal_data

OPTIONS = {"methods": ["bp"], "workers": 0}
ECOD_FAMILIES = ["Cardiotocography", "HeartDisease", "Hepatitis", "Parkinson", "Pima", "Stamps"]


def write_arff(path, seed):
    """A file laid out like the collection's, with three varying columns and a constant one."""
    X, y = modal_data(rows=40, columns=3, outliers=4, seed=seed)
    X = (X - X.min(axis=0)) / np.ptp(X, axis=0)
    lines = ["@RELATION 'r'", *(f"@ATTRIBUTE '{name}' real" for name in ("a", "b", "c", "d", "id"))]
    lines += ["@ATTRIBUTE 'outlier' {'yes','no'}", "@DATA"]
    for index, (row, outlier) in enumerate(zip(X, y, strict=True)):
        lines.append(
            ",".join([*map(str, row), "0.0", f"{index}.0", "'yes'" if outlier else "'no'"])
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")


@pytest.fixture
def folder(tmp_path):
    names = [
        "Pima_withoutdupl_norm_05_v01",
        "Pima_withoutdupl_norm_10_v01",
        "Pima_withoutdupl_norm_35",
        "Pima_withoutdupl_10_v01",
        "Stamps_withoutdupl_norm_05_v10",
        "Wilt_withoutdupl_norm_02_v01",
    ]
    for seed, name in enumerate(names):
        write_arff(tmp_path / "campos" / name.split("_")[0] / f"{name}.arff", seed)
    return tmp_path / "campos"


def test_the_papers_files_are_measured_with_all_their_columns(folder, tmp_path):
    results = study_campos(folder, tmp_path / "out", **OPTIONS)
    assert set(results.measurements["columns"]) == {4}
    auc = results.summary.query("metric == 'auc' and method == 'bp'")
    assert auc.set_index(["section", "group"])["datasets"].to_dict() == {
        ("all", "Pima"): 2,
        ("all", "Stamps"): 1,
        ("all", "Wilt"): 1,
        ("all", "Average"): 3,
        ("10%", "Pima"): 1,
        ("10%", "Average"): 1,
    }
    assert auc["value"].min() > 0.8
    assert "missing: Annthyroid, Arrhythmia" in (tmp_path / "out/studies/campos.md").read_text()


def test_archives_give_the_same_and_a_copy_beside_them_counts_once(folder, tmp_path):
    unpacked = study_campos(folder, tmp_path / "out", **OPTIONS)
    for family in ("Pima", "Stamps", "Wilt"):
        shutil.make_archive(folder / family, "gztar", folder, family)
    for sources in (folder, sorted(folder.glob("*.tar.gz"))):
        results = study_campos(sources, tmp_path / "out", **OPTIONS)
        pd.testing.assert_frame_equal(results.summary, unpacked.summary)
        assert read_results(tmp_path / "out").datasets()["reused"].all()


def test_a_bad_file_fails_alone_and_a_changed_one_is_recomputed(folder, tmp_path):
    study_campos(folder, tmp_path / "out", **OPTIONS)
    (folder / "Pima/Pima_withoutdupl_norm_05_v02.arff").write_text("@relation cut")
    write_arff(folder / "Pima/Pima_withoutdupl_norm_05_v01.arff", seed=99)
    results = study_campos(folder, tmp_path / "out", **OPTIONS)
    assert [Path(name).name for name in results.failures] == ["Pima_withoutdupl_norm_05_v02.arff"]
    fresh = read_results(tmp_path / "out").datasets().query("status == 'ok' and not reused")
    assert {name.split()[0] for name in fresh["dataset"]} == {"Pima_withoutdupl_norm_05_v01.arff"}


@pytest.mark.parametrize("name", ["", "absent"])
def test_a_folder_without_the_collection_is_refused(tmp_path, name):
    with pytest.raises(UsageError, match="Pima_withoutdupl_norm_05_v01"):
        study_campos(tmp_path / name, tmp_path / "out", **OPTIONS)


def test_ecod_gives_the_papers_auc(benchmark_data, tmp_path):
    pytest.importorskip("pyod")
    folders = [benchmark_data / "campos" / family for family in ECOD_FAMILIES]
    summary = study_campos(folders, tmp_path, methods=["ecod"], workers=0).summary
    auc = summary.query("section == 'all' and metric == 'auc' and method == 'ecod'")
    auc = auc.set_index("group").loc[ECOD_FAMILIES]
    np.testing.assert_allclose(100 * auc["value"], 100 * auc["paper"], atol=0.02, equal_nan=False)
