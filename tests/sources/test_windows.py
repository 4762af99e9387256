"""Files as Windows describes them, imitated by what Python's documentation says of `os.stat`."""

import os
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from bp_dask import scan
from bp_dask.sources.discovery import discover
from tests.engine.collection import OPTIONS, make_table, reused


@pytest.fixture(params=["NTFS", "a drive without inode numbers"])
def windows(request, tmp_path, monkeypatch):
    """Below the folder `data`, st_ctime is the time of creation, and listings have no inodes."""
    data, stat, scandir = tmp_path / "data", os.stat, os.scandir
    data.mkdir()

    def described(path, numbered):
        status = stat(path)
        fields = {name: getattr(status, name) for name in dir(status) if name.startswith("st_")}
        fields |= {"st_ctime": 1e9, "st_ctime_ns": 10**18}
        return SimpleNamespace(**fields | ({} if numbered else {"st_ino": 0, "st_dev": 0}))

    def windows_stat(path, **options):
        ours = str(path).startswith(str(data))
        return described(path, request.param == "NTFS") if ours else stat(path, **options)

    @contextmanager
    def listing(path):
        yield [
            SimpleNamespace(
                name=e.name,
                path=e.path,
                is_symlink=e.is_symlink,
                stat=lambda e=e: described(e.path, False),
            )
            for e in list(scandir(path))
        ]

    monkeypatch.setattr(os, "stat", windows_stat)
    monkeypatch.setattr(
        os, "scandir", lambda path: (listing if str(path).startswith(str(data)) else scandir)(path)
    )
    monkeypatch.setattr("bp_dask.sources.files.TICK_SECONDS", 0)
    return data


def test_nested_folders_are_entered_and_a_loop_is_not(windows):
    (windows / "a/b/c").mkdir(parents=True)
    for name in ("a/1.csv", "a/b/2.csv", "a/b/c/3.csv"):
        (windows / name).write_text("x\n1\n")
    (windows / "a/b/back").symlink_to(windows)
    sources = discover(str(windows)).sources
    assert [source.name for source in sources] == ["a/1.csv", "a/b/2.csv", "a/b/c/3.csv"]
    # Or a large table would seem to change under every scan.
    assert all(source.state() == [(source.size, source.stamp)] for source in sources)


@pytest.mark.parametrize(
    ("platform", "modified"),
    [("win32", 0.9e9), ("linux", 1.1e9)],
    ids=["a copy, which is older than its creation", "a share that Linux has mounted"],
)
def test_a_change_that_keeps_the_size_and_all_times_is_seen(
    windows, tmp_path, monkeypatch, platform, modified
):
    def scan_after_writing(text):
        (windows / "t.csv").write_text(text)
        os.utime(windows / "t.csv", (modified, modified))
        return reused(scan(windows, tmp_path / "out", workers=0, **OPTIONS))

    monkeypatch.setattr("bp_dask.sources.source.sys", SimpleNamespace(platform=platform))
    text = make_table(0).to_csv(index=False)
    scan_after_writing(text)
    assert scan_after_writing(text) == {"t.csv"}
    assert scan_after_writing(text.replace("1", "2")) == set()
