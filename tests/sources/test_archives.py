import gzip
import io
import random
import tarfile
import tempfile
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest

from bp_dask import limits
from bp_dask.errors import DatasetError
from bp_dask.sources import archives
from bp_dask.sources.discovery import discover
from bp_dask.sources.search import NESTED, NOT_TABLES
from bp_dask.sources.walking import HIDDEN
from bp_dask.tables.options import ReadOptions
from tests.tables.files import (
    COLUMNS,
    CSV,
    as_numbers,
    mutations,
    names,
    parquet,
    read_one,
    tarred,
    write,
    zipped,
)

PACKERS = {
    "a.zip": zipped,
    "a.tar": tarred,
    "a.TGZ": lambda files: tarred(files, "gz"),
    "a.tar.bz2": lambda files: tarred(files, "bz2"),
    "a.tar.xz": lambda files: tarred(files, "xz"),
    "a.tar.zst": lambda files: pa.compress(tarred(files), "zstd", asbytes=True),
}
NOISE = {f"{i}.csv": random.Random(i).randbytes(3000) for i in range(6)}


@pytest.mark.parametrize("name", PACKERS)
def test_members_are_datasets(tmp_path, name):
    members = {"./d/x.csv": CSV, "d/y.csv.gz": gzip.compress(CSV), "z.parquet": parquet()}
    others = {"__MACOSX/d/._x.csv": b"", "LICENSE": b"", "inner.zip": zipped(members)}
    write(tmp_path, {name: PACKERS[name](members | others), "x.csv": CSV})
    found = discover(tmp_path)
    inside = [f"{name}/d/x.csv", f"{name}/d/y.csv.gz", f"{name}/z.parquet"]
    assert [source.name for source in found.sources] == [*inside, "x.csv"]
    assert found.passed_over == {HIDDEN: 1, NOT_TABLES: 1, NESTED: 1}
    for source in found.sources:
        assert as_numbers(source.read(ReadOptions())) == COLUMNS
    assert found.sources[0].fingerprint() == found.sources[-1].fingerprint()
    assert found.sources[0].travels == (name not in ("a.zip", "a.tar"))
    assert names(name, tmp_path) == inside
    assert names(f"{name}/d/x.csv", tmp_path) == inside[:1]
    assert names(f"{name}/**/*.parquet", tmp_path) == inside[2:]
    assert "does not exist" in discover(f"{name}/no.csv", tmp_path).sources[0].problem


def test_a_compressed_tar_is_unpacked_once_for_any_order_of_reading(tmp_path, monkeypatch):
    opened = []
    real = archives.open_file
    monkeypatch.setattr(archives, "open_file", lambda url: opened.append(url) or real(url))
    sources = discover(write(tmp_path, {"a.tar.gz": tarred(NOISE, "gz")})).sources[::-1] * 20
    with ThreadPoolExecutor(4) as pool:
        for source in pool.map(lambda each: each.with_content(), sources):
            assert source.content == (NOISE[source.member],)
    assert len(opened) == 1
    archives.close_archives()
    assert sources[0].with_content().content == (NOISE["5.csv"],)
    assert len(opened) == 2


def test_only_so_many_archives_stay_open(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "_MAX_OPEN", 2)
    files = {f"{name}.tgz": tarred({name: data}, "gz") for name, data in NOISE.items()}
    sources = discover(write(tmp_path, files)).sources
    assert [source.with_content().content[0] for source in sources] == list(NOISE.values())
    assert len(archives._open) == 2


def test_a_replaced_archive_is_opened_again(tmp_path):
    one, two = discover(write(tmp_path, {"a.zip": zipped({"1.csv": CSV, "2.csv": CSV})})).sources
    write(tmp_path, {"a.zip": zipped({"1.csv": b"new"})})
    assert one.with_content().content == (b"new",)
    with pytest.raises(DatasetError, match=r"a\.zip/2\.csv: is no longer in its archive"):
        two.with_content()


@pytest.mark.parametrize("name", ["a.zip", "a.TGZ"])
def test_member_names_never_become_paths(tmp_path, monkeypatch, name):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.chdir(tmp_path / "tmp")
    members = dict.fromkeys(["../up.csv", f"{tmp_path}/root.csv", "win\\dows.csv"], CSV)
    sources = discover(write(tmp_path, {name: PACKERS[name](members)})).sources
    assert [as_numbers(each.read(ReadOptions())) for each in sources] == [COLUMNS] * 3
    assert {f"{name}/up.csv", f"{name}/win/dows.csv"} < {each.name for each in sources}
    assert sorted(path.name for path in tmp_path.rglob("*")) == [name, "tmp"]


def test_links_in_a_tar_lead_only_to_its_members(tmp_path):
    write(tmp_path, {"outside.csv": CSV, "a.tar": tarred({"x.csv": CSV})})
    with tarfile.open(tmp_path / "a.tar", "a") as archive:
        for name, target in {"in.csv": "x.csv", "out.csv": f"{tmp_path}/outside.csv"}.items():
            link = tarfile.TarInfo(name)
            link.type, link.linkname = tarfile.SYMTYPE, target
            archive.addfile(link)
    inner, outer, _ = discover(tmp_path / "a.tar").sources
    assert inner.with_content().content == (CSV,)
    assert "outside its archive" in outer.problem


@pytest.mark.parametrize(
    ("name", "end", "whole"),
    [("a.tar", 7168, 2), ("a.tar", 7300, 2), ("a.tar", 9000, 2), ("a.TGZ", 7500, 0)],
)
def test_a_tar_that_is_cut_short_fails(tmp_path, name, end, whole):
    sources = discover(write(tmp_path, {name: PACKERS[name](NOISE)[:end]})).sources
    assert "cut short" in sources[0].problem
    assert sources[0].name == name
    sound = [each.with_content().content[0] for each in sources if not each.problem]
    assert sound == list(NOISE.values())[:whole]


def test_damage_is_found_by_the_checksums(tmp_path):
    stored = zipped({"bad.csv": CSV.replace(b"7", b"8"), "good.csv": CSV}, zipfile.ZIP_STORED)
    packed = bytearray(tarred(NOISE, "gz"))
    packed[5000] ^= 1
    write(tmp_path, {"a.zip": stored.replace(b"1.5,8", b"1.5,9"), "b.tgz": packed, "c.zip": b""})
    bad, good, whole, empty = discover(tmp_path).sources
    with pytest.raises(DatasetError, match=r"^a\.zip/bad\.csv: .*CRC"):
        bad.fingerprint()
    assert good.with_content().content == (CSV,)
    assert whole.problem.startswith("b.tgz: holds damaged gzip data")
    assert empty.problem.startswith("c.zip: is empty")


def test_an_encrypted_member_says_so(tmp_path):
    data = bytearray(zipped({"x.csv": CSV}))
    data[data.index(b"PK\x01\x02") + 8] |= 1
    with pytest.raises(DatasetError, match="is encrypted"):
        read_one(write(tmp_path, {"a.zip": data}))


def test_limits_hold_for_archives(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED", 2**16)
    monkeypatch.setattr(limits, "MAX_MEMBERS", 5)
    members = {"big.csv": bytes(2**20), "small.csv": CSV}
    files = {"a.zip": zipped(members), "b.txz": tarred(members, "xz"), "c.tar": tarred(NOISE)}
    big, small, whole, many = discover(write(tmp_path, files)).sources
    assert "unpacks to more than" in big.problem
    assert small.problem is None
    assert whole.problem.startswith("b.txz: unpacks to more than")
    assert "more than 5 members" in many.problem


@pytest.mark.parametrize("name", ["a.zip", "a.tar", "a.TGZ"])
def test_a_damaged_archive_gives_true_bytes_or_our_error(tmp_path, name):
    whole = PACKERS[name]({"x.csv": CSV, "y.csv": CSV})[:3072]
    refused = 0
    for index, data in enumerate(mutations(whole, random.Random(0), 60)):
        for source in discover(write(tmp_path / str(index), {name: data})).sources:
            try:
                content = source.with_content().content
            except DatasetError:
                refused += 1
            else:
                assert content == (CSV,) or name == "a.tar"  # Only its headers have checksums.
    assert refused > 10


def test_a_zip_from_a_mac_keeps_its_accents(tmp_path):
    data = zipped({"cafXX.csv": CSV}).replace(b"cafXX", "café".encode())
    assert not zipfile.ZipFile(io.BytesIO(data)).infolist()[0].flag_bits & 0x800
    assert names(write(tmp_path, {"a.zip": data})) == ["a.zip/café.csv"]
