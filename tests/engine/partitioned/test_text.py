"""Messy text gives by partitions what it gives in memory, and fails with the same words."""

import gzip
import zipfile

import numpy as np
import pytest

import bp_dask

NAMED = {"id": "id", "label": "label"}


@pytest.fixture
def late(frame):
    """A table whose surprises all come near its end."""
    frame = frame.astype({"a": object})
    frame.loc[5900, "a"] = "broken"
    frame.loc[5950:5952, "kind"] = "violet"
    frame["flat"] = np.where(frame.index < 5800, 1, 2.5)
    frame["blank"] = np.where(frame.index < 3000, np.nan, frame.c * 2)
    frame["note"] = [f'line one\n2,"{n}",3\r\nline three' if n % 3 else "" for n in frame.index]
    return frame


def test_quoted_line_breaks_and_late_surprises(late, agree, tmp_path):
    late.to_csv(tmp_path / "t.csv", index=False)
    found = agree(tmp_path / "t.csv", **NAMED)
    assert "row 5900 (line " in " ".join(found.datasets().warnings[0])
    roles = found.columns().set_index("column").role
    assert roles[["a", "kind", "blank", "note"]].tolist() == [
        "number",
        "category",
        "number",
        "text",
    ]


def test_a_file_large_enough_to_be_converted_while_it_is_parsed(late, agree, tmp_path):
    late["note"] += "x" * 150
    late.to_csv(tmp_path / "t.csv", index=False, float_format="%.6f")
    agree(tmp_path / "t.csv", memory="6MB", **NAMED)


def test_a_decimal_comma_that_only_late_rows_settle(frame, agree, tmp_path):
    frame = frame[["a", "c"]].abs().clip(1, None).assign(c=frame.c.abs() * 100 + 1).round(3)
    text = frame.to_csv(index=False, sep=";", decimal=",", float_format="%.3f") + "1,5;22,25\n"
    (tmp_path / "t.csv").write_text(text)
    agree(tmp_path / "t.csv", memory="500kB")


def test_titles_totals_and_windows_line_ends(frame, agree, tmp_path):
    rows = frame.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
    text = f"\ufeffMonthly export\r\n\r\n{rows}Total;1;2;3;;\r\n"
    (tmp_path / "t.csv").write_bytes(text.encode())
    agree(tmp_path / "t.csv", **NAMED)


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_other_encodings(frame, agree, tmp_path, monkeypatch, encoding):
    monkeypatch.setattr("bp_dask.sources.text_pieces._HEAD", 2**15)
    frame.loc[5000:5010, "kind"] = "café"
    frame.to_csv(tmp_path / "t.csv", index=False, encoding=encoding)
    agree(tmp_path / "t.csv", **NAMED)


def test_a_member_of_an_archive(frame, agree, tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", frame.to_csv(index=False))
    agree(tmp_path / "t.zip", **NAMED)


def test_a_folder_of_compressed_parts(frame, agree, tmp_path):
    (tmp_path / "t").mkdir()
    texts = [frame[:2500].to_csv(index=False), "", frame[2500:].iloc[:, ::-1].to_csv(index=False)]
    for number, text in enumerate(texts):
        (tmp_path / "t" / f"part-{number}.csv.gz").write_bytes(gzip.compress(text.encode()))
    agree(tmp_path / "t", **NAMED)


def test_roles_that_no_single_partition_shows(frame, agree, tmp_path):
    number = frame.index.to_numpy()
    frame["counter"] = number
    frame["cycle"] = number % 2000 * 7
    frame["batch"] = [f"b{n // 20}" for n in number]
    frame["shuffled"] = np.random.default_rng(0).permutation(number)
    frame["phone"] = number * 7919 % 100_003
    frame["account"] = number % 5999 * 7919 % 100_003
    frame["phase"] = np.where(number < 3000, "early", "late")
    frame["grade"] = np.where(number < 2000, number % 3, np.array(["x", "y"])[number % 2])
    frame["flag"] = np.where(number < 3000, "no", np.array(["yes", "no"])[number % 2])
    frame["day"] = np.datetime64("2020-01-01") + number // 10
    frame.to_csv(tmp_path / "t.csv", index=False)
    roles = agree(tmp_path / "t.csv", label="label").columns().set_index("column").role
    assert roles[["shuffled", "phone", "account"]].tolist() == ["identifier"] * 2 + ["number"]


@pytest.mark.parametrize(
    ("line", "options", "words"),
    [
        (b"k,1,2,3,red,0,extra", {}, "line 5001: 7 cells"),
        (b'k,1,2,3,"red,0', {}, "line 5001: a cell starts with a quote"),
        (b"k,1,2,3,r\0d,0", {}, "line 5001: a NUL byte"),
        (b"k,,2,3,red,0", {"missing": "error", "ignore": ["b"]}, "row 4999 (line 5001)"),
        (b"k,1,2,3,red,0", {"label": "lable"}, "'label'"),
    ],
)
def test_a_late_fault_is_named_as_in_memory(frame, small_tasks, tmp_path, line, options, words):
    lines = frame.to_csv(index=False).encode().splitlines()
    (tmp_path / "t.csv").write_bytes(b"\n".join([*lines[:5000], line, *lines[5000:]]))
    whole = bp_dask.scan(tmp_path / "t.csv", tmp_path / "whole", workers=0, **options)
    with small_tasks():
        parts = bp_dask.scan(tmp_path / "t.csv", tmp_path / "parts", workers=0, **options)
    assert words in parts.datasets().error[0]
    assert parts.datasets().error[0] == whole.datasets().error[0]
