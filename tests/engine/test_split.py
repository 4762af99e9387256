"""`split`: what it moves, what it refuses, where it runs, and what it leaves behind."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import dask.config
import fsspec
import pandas as pd
import pytest

import bp_dask
from bp_dask.engine.events import Notice
from bp_dask.errors import DatasetError, RunError, UsageError
from bp_dask.results.split.portion import Portion
from bp_dask.store.lock import StoreBusyError, locked
from bp_dask.store.store import Store
from tests.processes import Cluster
from tests.release import observe
from tests.store.samples import cli, orders, room_for, save, scan, snapshot

SIDES = ("kept", "flagged")


@pytest.fixture
def results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "data", a=orders(planted=(7, 9)), b=orders(seed=1))
    return scan("data", "store", id="order", contamination=0.05)


def halves(folder):
    """Each file's bytes, by its path from the folder."""
    fs, root = fsspec.core.url_to_fs(str(folder))
    fs.invalidate_cache()
    paths = (path for side in SIDES for path in fs.find(f"{root}/{side}"))
    return {path.removeprefix(f"{root}/"): fs.cat_file(path) for path in paths}


def test_strong_only_and_accepted_rows_are_kept(results):
    assert "Split 2 datasets: 380 rows in out/kept, 20 in out/flagged." in cli(
        "split", "store", "--out", "out"
    )
    cli("accept", "store", "--dataset", "a.csv", "--id", "A0009")
    done = json.loads(
        cli("split", "store", "--out", "out", "--strong-only", "--json").partition("\n")[2]
    )
    assert done[0] == {
        "dataset": "a.csv",
        "path": "a.csv",
        "kept": 199,
        "flagged": 1,
        "error": None,
    }
    flagged = pd.read_csv("out/flagged/a.csv")
    assert flagged[["order", "bp_severity"]].to_numpy().tolist() == [["A0007", "strong"]]
    assert "A0009" in set(pd.read_csv("out/kept/a.csv").order)


def test_a_changed_or_failed_source_is_refused_and_the_others_go_on(results, tmp_path):
    (tmp_path / "data/empty.csv").touch()
    scan("data", "store")
    path, before = tmp_path / "data/b.csv", os.stat("data/b.csv")
    path.write_text(path.read_text().replace("A0001", "A0002"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    output = cli("split", "store", "--out", "out", code=3)
    assert "Not split: b.csv: has changed since the scan" in output
    assert "Not split: empty.csv: failed in the scan: is empty" in output
    assert "Split 1 of 3 datasets" in output
    assert set(halves("out")) == {"kept/a.csv", "flagged/a.csv"}


@pytest.mark.parametrize("memory", [None, "20kB"])
def test_a_source_that_changes_meanwhile_is_refused(results, monkeypatch, memory):
    def divided(self, *arguments, original=Portion.divided):
        with open("data/b.csv", "a") as file:
            file.write("A9999,50,3,5\n")
        return original(self, *arguments)

    results = scan("data/b.csv", None)
    monkeypatch.setattr(Portion, "divided", divided)
    refused = pytest.raises(DatasetError, match=r"b.csv: changed while it was being split")
    with dask.config.set({"bp.task-memory": memory}), refused:
        bp_dask.split(results, "out", workers=0)
    assert halves("out") == {}


def test_sources_that_have_moved_are_given_again(results):
    os.rename("data", "moved")
    assert "a.csv: does not exist" in cli("split", "store", "--out", "out", code=3)
    assert not os.path.exists("out")
    assert "Split 2 datasets" in cli("split", "store", "moved", "--out", "out")


def test_a_second_split_replaces_the_first_and_nothing_else(results, tmp_path):
    bp_dask.split(results, "out")
    first = halves("out")
    (tmp_path / "out/kept/mine.txt").write_text("mine")
    # What was split from the same result may by now be the only copy.
    os.remove("data/b.csv")
    assert bp_dask.split(results, "out").error.notna().tolist() == [False, True]
    assert halves("out") == first | {"kept/mine.txt": b"mine"}
    bp_dask.split(scan({"new/c": "data/a.csv"}, None), "out")
    assert set(halves("out")) == {"kept/mine.txt", "kept/new/c.csv", "flagged/new/c.csv"}
    bp_dask.split(scan({"new": "data/a.csv"}, None), "out")
    assert sorted(os.listdir("out/kept")) == ["mine.txt", "new.csv"]


def test_names_neither_escape_nor_collide(results, tmp_path):
    names = ["../../up", "/etc/x", "s3://b/k", "t", "T", "t.parquet/in", "a\\..\\b", "é" * 300, "."]
    frames = {name: orders(100 + place) for place, name in enumerate(names)}
    before = set(tmp_path.rglob("*"))
    done = bp_dask.split(scan(frames, None), "deep/out", sources=frames).set_index("dataset")
    new = {path for path in tmp_path.rglob("*") if path.is_file()} - before
    assert all(tmp_path / "deep/out" in path.parents for path in new)
    assert done.path.str.casefold().is_unique
    for name, frame in frames.items():
        read = (pd.read_parquet(f"deep/out/{side}/{done.path[name]}") for side in SIDES)
        assert sum(map(len, read)) == len(frame)


def test_it_never_writes_to_a_source_or_among_other_files(results, tmp_path):
    orders().assign(day="x").to_parquet("data/parts", partition_cols=["day"])
    save(tmp_path / "data/kept", c=orders())
    os.mkdir("linked")
    os.symlink(tmp_path / "data", "linked/flagged")
    (tmp_path / "other").mkdir()
    save(tmp_path / "other/flagged", theirs=orders())
    results, before = scan("data", "store"), snapshot(tmp_path)
    for out in (
        "data",
        "data/parts",
        "data/parts/day=x/in",
        "data/a.csv",
        "linked",
        "other",
        "store/runs",
    ):
        with pytest.raises(UsageError, match="Name a"):
            bp_dask.split(results, out)
    assert snapshot(tmp_path) == before
    bp_dask.split(results, "out")
    with pytest.raises(UsageError, match="would write inside or over"):
        bp_dask.split(scan("out/kept/a.csv", None), "out")


def test_a_scan_of_the_folder_above_passes_over_the_halves(results):
    bp_dask.split(results, "data/clean")
    assert list(scan("data", None).datasets().dataset) == ["a.csv", "b.csv"]
    assert list(scan("data/**/*.csv", None).datasets().dataset) == ["a.csv", "b.csv"]
    for named in ("data/clean/kept", "data/*/kept/*.csv"):
        assert list(scan(named, None).datasets().rows) == [190, 190]


def test_one_split_at_a_time_and_only_of_a_whole_run(results):
    bp_dask.split(results, "out")
    with locked(Store("out")), pytest.raises(StoreBusyError):
        bp_dask.split(results, "out")

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        scan("data", "store", on_event=interrupt)
    assert "is not complete" in cli("split", "store", "--out", "out", code=2)
    cli("split", "store", "--out", "out", "--run", "-2")


def test_a_full_disk_leaves_the_earlier_split(results):
    bp_dask.split(results, "out")
    before = halves("out")
    with room_for(2000), pytest.raises(RunError, match="Check free space"):
        bp_dask.split(results, "out", strong_only=True, workers=0)
    assert halves("out") == before
    assert ".bp-dask-staging" not in os.listdir("out")


def test_a_signed_url_is_given_again_and_a_packed_archive_is_found_again(results):
    class Signed(SimpleHTTPRequestHandler):
        def send_head(self):
            return super().send_head() if "sig=hush" in self.path else self.send_error(403)

    with ThreadingHTTPServer(("127.0.0.1", 0), Signed) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/data/a.csv?sig=hush"
        results = scan([url, shutil.make_archive("all", "gztar", "data")], None)
        *members, refused = bp_dask.split(results, "out").error
        assert pd.isna(members).tolist() == [True, True]
        assert "HTTP 403" in refused
        assert "give the sources again" in refused
        done = bp_dask.split(results, "out", sources=url)
        server.shutdown()
    assert list(done.kept + done.flagged) == [200, 200, 200]
    assert "hush" not in repr(snapshot("out"))


def test_results_of_the_release_have_no_severity(tmp_path):
    results = bp_dask.read_results(observe.FIXTURES / "store", run=-2)
    sources = [observe.FIXTURES / "nightly", observe.DATA / "orders.csv"]
    done = bp_dask.split(results, tmp_path / "out", sources=sources).set_index("dataset")
    assert len(done.dropna(subset="path")) >= 4
    for name, path in done.path.dropna().items():
        flagged = pd.read_csv(tmp_path / "out/flagged" / path)
        assert list(flagged.order) == list(results.outliers(name).sort_values("row").id)
        assert flagged.bp_severity.isna().all()
        assert flagged.bp_reasons.notna().all()
    with pytest.raises(DatasetError, match="have no severity"):
        bp_dask.split(results, tmp_path / "out", sources=sources, strong_only=True)


@pytest.fixture
def large(results, tmp_path):
    """Results of a text and a Parquet file, which go by partitions, and of small files."""
    frame = orders(6000, planted=(0, 2999, 5999))
    frame.to_csv("data/large.csv", index=False)
    frame.to_parquet("data/large.parquet", row_group_size=500)
    with dask.config.set({"bp.task-memory": "1MB"}):
        found = scan("data", "store", contamination=0.02)
        assert list(found.datasets().parts > 1) == [False, False, True, True]
        bp_dask.split(found, "expected", workers=0)
        yield found


def test_workers_divide_large_tables_side_by_side(large, client):
    from distributed import get_task_stream

    with get_task_stream(client) as stream:
        bp_dask.split(large, "out", client=client)
    assert len({task["worker"] for task in stream.data}) == 2
    assert halves("out") == halves("expected")
    frame, flags = pd.read_parquet("data/large.parquet"), large.rows("large.csv").outlier
    for kept in (pd.read_csv("out/kept/large.csv"), pd.read_parquet("out/kept/large.parquet")):
        pd.testing.assert_frame_equal(kept, frame[~flags].reset_index(drop=True))


def test_what_workers_cannot_reach_is_done_here(large, client, tmp_path):
    # Each process has a memory:// of its own.
    out, events = f"memory://{tmp_path.name}", []
    bp_dask.split(large, out, client=client, on_event=events.append)
    assert halves(out) == halves("expected")
    [notice] = [event for event in events if isinstance(event, Notice)]
    assert "this machine does their work" in notice.text


def test_on_s3(large, minio, tmp_path):
    fs, out = fsspec.filesystem("s3"), f"{minio}/data/my [1] split"
    for name in os.listdir("data"):
        fs.put_file(f"data/{name}", f"{minio}/data/{name}")
    results = scan(f"{minio}/data", f"{minio}/store", contamination=0.02)
    with Cluster(tmp_path) as cluster:
        cluster.start_scheduler()
        cluster.start_workers(1)
        events = []
        bp_dask.split(results, out, scheduler=cluster.address, on_event=events.append)
    assert not [event for event in events if isinstance(event, Notice)]
    assert halves(out) == halves("expected")
    for name in ("b.csv", "large.csv", "large.parquet"):
        fs.rm_file(f"{minio}/data/{name}")
    bp_dask.split(scan(f"{minio}/data", None), out)
    left = {path.rpartition(" split/")[2] for path in fs.find(f"{minio}/data")[1:]}
    assert left == {"bp-dask-split.json", "flagged/a.csv", "kept/a.csv"}


KILLED = """
import os, signal, sys, bp_dask
from bp_dask.results.split import lines
from bp_dask.store.files import Folder

moments = {"writing": (lines, "_line_ends", 7), "moving": (Folder, "move", 3)}
owner, name, calls = moments[sys.argv[1]]
def deadly(*arguments, original=getattr(owner, name)):
    global calls
    calls -= name != "move" or "staging" not in arguments[2]
    if not calls:
        os.kill(os.getpid(), signal.SIGKILL)
    return original(*arguments)
setattr(owner, name, deadly)
bp_dask.split("store", sys.argv[2], strong_only=True, workers=0)
"""


@pytest.mark.parametrize("moment", ["writing", "moving"])
@pytest.mark.parametrize("place", ["local", "minio"])
def test_a_kill_leaves_no_half_written_file(results, place, moment, request):
    out = "out" if place == "local" else f"{request.getfixturevalue('minio')}/out"
    bp_dask.split(results, out)
    bp_dask.split(results, "expected", strong_only=True)
    before, after = halves(out), halves("expected")
    killed = subprocess.run([sys.executable, "-c", KILLED, moment, out], check=False)
    assert killed.returncode == -signal.SIGKILL
    whole = json.loads(Store(out).get("bp-dask-split.json"))["complete"]
    assert whole == (moment == "writing")
    assert halves(out) == (before if whole else {p: after[p] for p in halves(out)})
    bp_dask.split(results, out, strong_only=True)
    assert halves(out) == after
    assert {*Store(out).names()} - {".flock"} == {"bp-dask-split.json", *SIDES}


@pytest.mark.parametrize("name", [b"caf\xe9/d\xe9j\xe0.csv", rb"caf\xe9/spelt\xe0.csv"])
def test_a_name_that_is_not_utf8_is_found_again(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / os.fsdecode(name)
    path.parent.mkdir()
    orders(planted=(7,)).to_csv(path, index=False)
    scan(path.parent, "store", contamination=0.05)
    assert cli("split", "store", "--out", "out").splitlines() == [
        "1 dataset to split.",
        "Split 1 dataset: 190 rows in out/kept, 10 in out/flagged.",
    ]
