import bz2
import gzip
import lzma
import os
import pickle
import subprocess
import sys
import tracemalloc

import pyarrow as pa
import pytest

from bp_dask import limits
from bp_dask.errors import DatasetError
from bp_dask.sources import content
from bp_dask.sources.discovery import discover
from bp_dask.tables import compression
from bp_dask.tables.options import ReadOptions
from tests.tables.files import COLUMNS, CSV, as_numbers, cells_of, parquet, source_of, write

PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "XZ": lzma.compress,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
}


def test_the_fingerprint_is_that_of_the_bytes_that_were_parsed(tmp_path):
    one, copy = discover(write(tmp_path, ["a.csv", "b.csv"])).sources
    before = one.fingerprint()
    assert before == copy.fingerprint() == one.read(ReadOptions()).fingerprint
    write(tmp_path, {"a.csv": CSV + b"8,8\n"})
    cells = one.read(ReadOptions())
    assert cells.data.num_rows == 5
    assert before != cells.fingerprint == one.fingerprint()


@pytest.mark.parametrize(
    "data",
    [CSV, CSV.decode().encode("utf-16"), CSV.replace(b",", b";"), gzip.compress(CSV), parquet()],
    ids=["plain", "utf-16", "semicolons", "gzip", "parquet"],
)
def test_the_way_for_large_files_gives_the_same(tmp_path, monkeypatch, data):
    monkeypatch.setattr(content, "_MAPPED_FROM", 1)
    [source] = discover(write(tmp_path, {"a.csv": data})).sources
    cells = source.read(ReadOptions())
    assert (as_numbers(cells), cells.fingerprint) == (COLUMNS, source.fingerprint())
    for rows in (2, 400):
        write(tmp_path, {"a.csv": b"a,b\n" + b"1,2\n" * rows})
        assert source.read(ReadOptions()).data.num_rows == rows


def test_the_stamp_changes_though_size_and_time_are_kept(tmp_path):
    [before] = discover(write(tmp_path, ["a.csv"])).sources
    status = os.stat(before.url)
    write(tmp_path, {"new": CSV.replace(b"7", b"8")})
    os.utime(tmp_path / "new", ns=(status.st_atime_ns, status.st_mtime_ns))
    os.replace(tmp_path / "new", before.url)
    [after] = discover(tmp_path).sources
    assert after.size == before.size == len(CSV)
    assert after.stamp != before.stamp


def test_a_source_carries_its_bytes_to_where_the_file_is_not(tmp_path):
    [source] = discover(write(tmp_path, ["a.csv"])).sources
    sent, expected = pickle.dumps(source.with_content()), source.fingerprint()
    os.remove(source.url)
    cells = pickle.loads(sent).read(ReadOptions())
    assert (as_numbers(cells), cells.fingerprint) == (COLUMNS, expected)
    with pytest.raises(DatasetError, match=r"^a\.csv: does not exist"):
        source.read(ReadOptions())


@pytest.mark.parametrize("ending", PACKERS)
def test_compressed_files(ending):
    pack, name = PACKERS[ending], f"a.csv.{ending}"
    in_two = pack(CSV[:9]) + pack(CSV[9:])
    assert as_numbers(cells_of(name, in_two)) == COLUMNS
    assert as_numbers(cells_of(f"a.parquet.{ending}", pack(parquet()))) == COLUMNS
    with source_of(name, in_two).files()[0].unpacked() as file:
        assert file.read() == CSV
    # The bytes decide, not the name.
    assert as_numbers(cells_of("a.csv", pack(CSV))) == as_numbers(cells_of(name, CSV)) == COLUMNS
    with pytest.raises(DatasetError, match=f"^{name}: is empty"):
        cells_of(name, pack(b""))


@pytest.mark.parametrize("ending", PACKERS)
def test_no_cut_of_a_compressed_file_passes_for_a_table(ending):
    packed = PACKERS[ending](CSV)
    for data in [packed[:end] for end in range(1, len(packed))] + [b"?" + packed[1:]]:
        with pytest.raises(DatasetError, match="cut short"):
            cells_of(f"a.csv.{ending}", data)


@pytest.mark.parametrize("ending", ["gz", "bz2", "XZ"])
def test_damage_between_two_streams_loses_no_rows_in_silence(ending):
    pack = PACKERS[ending]
    with pytest.raises(DatasetError, match="damaged"):
        cells_of(f"a.csv.{ending}", pack(CSV) + b"?" + pack(b"5,5\n")[1:])


def test_a_bomb_is_refused_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED", 2**26)
    monkeypatch.setattr(compression, "_KEPT_UNMEASURED", 2**20)
    piece = gzip.compress(b"0,0\n" * 2**18)
    assert len(compression.unpack(piece * 3)) == 3 * 2**20
    tracemalloc.start()
    try:
        with pytest.raises(DatasetError, match=r"^a\.csv\.gz: unpacks to more than 67,108,864"):
            cells_of("a.csv.gz", piece * 200)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "ending", ["csv", "parquet", "feather", "jsonl", "xlsx", "xls", "ods", "npy", "npz", "arff"]
)
def test_an_empty_or_foreign_file_fails_with_its_name(ending):
    with pytest.raises(DatasetError, match=rf"^a\.{ending}: is empty"):
        cells_of(f"a.{ending}", b"")
    with pytest.raises(DatasetError, match=rf"^a\.{ending}[:,] "):
        cells_of(f"a.{ending}", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)))


def test_limits_on_columns_and_cells_hold_for_every_format(monkeypatch):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 2)
    monkeypatch.setattr(limits, "MAX_CELL_LENGTH", 100)
    wide = {
        "a.parquet": parquet({"a": [1], "b": [1], "c": [1]}),
        "a.jsonl": '{"a": 1, "b": 1}\n{"c": 1}',
        "a.arff": "@attribute a real\n@attribute b real\n@attribute c real\n@data\n",
    }
    for name, data in wide.items():
        with pytest.raises(DatasetError, match="3 columns, and the limit is 2"):
            cells_of(name, data)
    with pytest.raises(DatasetError, match=r"row 1 \(line 3\): a cell of column 'a' is longer"):
        cells_of("a.jsonl", f'{{"a": "x"}}\n\n{{"a": "{"x" * 101}"}}')


def test_finding_and_hashing_files_imports_no_large_library(tmp_path):
    write(tmp_path, {"a.csv": CSV, "b.txt": CSV, "c.json": b"{}"})
    code = (
        "import sys; from bp_dask.sources import discovery;"
        "[each.fingerprint() for each in discovery.discover(sys.argv[1]).sources];"
        "print({'pyarrow', 'pandas', 'numpy', 'fsspec'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path]).strip() == b"set()"


@pytest.mark.parametrize("block", [7, len(CSV), 2**20])
@pytest.mark.parametrize("names", [["t.csv"], ["t/part-0.csv", "t/part-1.csv"]])
def test_a_fingerprint_is_the_same_however_its_work_is_shared(tmp_path, monkeypatch, block, names):
    for module in ("content", "files"):
        monkeypatch.setattr(f"bp_dask.sources.{module}.HASHED_BLOCK", block)
    monkeypatch.setattr("bp_dask.sources.files.TICK_SECONDS", 0)
    [source] = discover(write(tmp_path, names)).sources
    calls, combine = source.hashing()
    assert len(calls) == len(names) * -(-len(CSV) // block)
    expected = source.read(ReadOptions()).fingerprint
    assert combine([call() for call in calls]) == source.fingerprint() == expected
    assert source.has(expected)
    (tmp_path / names[-1]).write_bytes(CSV + b"1,2\n")
    assert calls[-1]() is None
    assert not source.has(expected)
