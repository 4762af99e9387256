import pandas as pd
from click.testing import CliRunner

from bp_dask.cli.main import main


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


def test_a_simulation_prints_its_averages_and_its_store_can_be_shown(tmp_path):
    options = ["--methods", "OCP,bp", "--methods", "bp", "--workers", 0, "--out", tmp_path]
    result = run("study", "simulation", "--repetitions", 1, *options)
    assert result.exit_code == 0, result.output
    assert "| Flag nothing | 100.0" in " ".join(result.stdout.split())
    assert "(97.9)" in result.stdout
    summary = pd.read_parquet(tmp_path / "studies/simulation.parquet")
    assert set(summary["method"]) == {"bp", "ocp", "nothing"}
    shown = run("show", tmp_path)
    assert shown.exit_code == 0, shown.output
    assert "162" in shown.stdout


def test_a_bad_file_is_named_and_gives_exit_code_3(tmp_path):
    rows = "".join(f"{index % 7},{index**2},{index},no\n" for index in range(20)) + "50,9,20,yes\n"
    header = "".join(f"@attribute {name} real\n" for name in ("a", "b", "id"))
    text = f"@relation r\n{header}@attribute outlier {{yes,no}}\n@data\n{rows}"
    (tmp_path / "Pima_withoutdupl_norm_05_v01.arff").write_text(text)
    (tmp_path / "Pima_withoutdupl_norm_05_v02.arff").write_text(text[:40])
    result = run("study", "campos", tmp_path, "--methods", "bp", "--out", tmp_path / "out")
    assert result.exit_code == 3, result.output
    assert "Failed: Pima_withoutdupl_norm_05_v02.arff" in result.stderr
    assert "| Pima" in (tmp_path / "out/studies/campos.md").read_text()


def test_an_unknown_method_gives_exit_code_2(tmp_path):
    result = run("study", "figures", "--methods", "bp,iso", "--out", tmp_path)
    assert result.exit_code == 2
    assert "unknown method 'iso'" in result.stderr
