"""Writing: whole or not at all, and never into what is not ours."""

import json
import pickle
import threading

import pandas as pd
import pyarrow.parquet as pq
import pytest

from bp_dask import load_model, read_results
from bp_dask.errors import RunError, UsageError
from bp_dask.store import schemas
from bp_dask.store.index import finished_results
from bp_dask.store.records import DatasetEntry, Result, ResultInfo
from bp_dask.store.retention import prune
from bp_dask.store.runs import start_run
from bp_dask.store.store import MARKER, Store, new_batch
from tests.store.samples import cli, made_up, orders, record, room_for, save, scan, snapshot


def test_what_is_written_is_read_back(store):
    results = [made_up("a", 3), made_up("b", 4)]
    with start_run(store, {"method": "bp", "seed": 3}) as run:
        infos = pickle.loads(pickle.dumps(store)).write(results)
        for name, info in zip("ab", infos, strict=True):
            run.add(DatasetEntry(name, info))
        run.add(DatasetEntry("c", error="c: no rows"))
    read = read_results(store.url)
    assert list(read.datasets().status) == ["ok", "ok", "failed"]
    assert list(read.scores("b").score) == results[1].rows.scores["score"].to_pylist()
    assert [read.record[name] for name in ("datasets", "failed", "rows", "seed")] == [3, 1, 7, 3]
    assert finished_results(store).keys() == {result.info.result for result in results}


def test_a_result_in_parts_counts_only_once_committed(store):
    piece, key = made_up("large"), made_up("large").info.result
    with start_run(store, {}) as run:
        abandoned, batch = new_batch(), new_batch()
        for name, part in ((abandoned, 0), (batch, 1), (batch, 0)):
            store.write_part(name, part, key, piece.rows)
        assert finished_results(store) == {}
        run.add(
            DatasetEntry("large", store.commit_parts(batch, 2, Result(ResultInfo(key, 10, 2, 0))))
        )
    assert len(read_results(store.url).scores()) == 10
    assert store.stems("scores") == [f"{batch}-00000", f"{batch}-00001"]
    store.remove(f"outliers/{batch}-00001.parquet")
    assert finished_results(store) == {}


def test_a_killed_runs_scratch_files_go(store):
    record(store)
    store.put("scratch/a/b.bin", b"left over")
    record(store)
    assert store.names("scratch") == []


def test_every_file_has_its_schema_and_the_format(tmp_path):
    scan(orders(), tmp_path / "out")
    for name, schema in schemas.TABLES.items():
        [file] = (tmp_path / "out" / name).iterdir()
        assert pq.read_schema(file).equals(schema)
        assert pq.read_metadata(file).metadata[b"bp_dask_format"] == b"2"


def test_a_full_disk_leaves_no_half_written_result(tmp_path):
    store = Store(tmp_path)
    record(store, "a")
    files = {path for path in snapshot(tmp_path) if path.parent.name not in ("runs", "datasets")}
    with room_for(50_000), pytest.raises(RunError, match=r"Cannot write .*scores.*free space"):
        record(store, "b", rows=20_000)
    assert {p for p in snapshot(tmp_path) if p.parent.name not in ("runs", "datasets")} == files
    with pytest.warns(UserWarning, match="not complete"):
        assert "free space" in read_results(tmp_path).record["error"]
    record(store, "b", rows=20_000)
    assert len(read_results(tmp_path).scores()) == 20_000


def test_a_failed_write_keeps_the_file_that_was_there(tmp_path):
    store = Store(tmp_path)
    store.put("file", b"old")
    with room_for(1000), pytest.raises(RunError):
        store.put("file", bytes(2000))
    assert snapshot(tmp_path) == {tmp_path / "file": b"old"}


def test_a_private_file_stays_private_when_replaced(tmp_path):
    (tmp_path / "file").touch(0o600)
    Store(tmp_path).put("file", b"new")
    assert (tmp_path / "file").stat().st_mode & 0o777 == 0o600


def test_an_error_while_streaming_publishes_nothing(store):
    def write():
        with store.writing("file") as sink:
            sink.write(b"half")
            raise UsageError("stop")

    with pytest.raises(UsageError):
        write()
    assert store.names() == []


def test_a_refused_s3_write_takes_its_batch_back(s3):
    store = Store(f"{s3}/out")
    record(store)
    bucket = s3.removeprefix("s3://")
    rule = {"Principal": "*", "Action": "s3:PutObject", "Effect": "Deny"}
    policy = {"Statement": [{**rule, "Resource": f"arn:aws:s3:::{bucket}/out/results/*"}]}
    store.fs.call_s3("put_bucket_policy", Bucket=bucket, Policy=json.dumps(policy))
    with pytest.raises(RunError, match=r"Cannot write s3://.*/out/results/"):
        record(store, "a")
    assert store.names("scores") == store.names("outliers") == store.names("results") == []


def test_the_store_is_readable_while_runs_are_written(tmp_path):
    store = Store(tmp_path)
    record(store, "first", rows=2000)
    writer = threading.Thread(target=lambda: [record(store, f"{n}", rows=2000) for n in range(8)])
    writer.start()
    seen = set()
    while writer.is_alive() or not seen:
        seen.add(len(pd.read_parquet(tmp_path / "scores")) % 2000)
        seen.add(len(read_results(tmp_path, run=-1).scores()) % 2000)
    assert seen == {0}


def test_a_newer_format_is_refused_untouched(tmp_path):
    data, out = save(tmp_path / "data", a=orders()), tmp_path / "out"
    record(Store(out), "a")
    (out / ".flock").unlink()
    (out / MARKER).write_text('{"format": 3}')
    before = snapshot(out)
    for attempt in (read_results, load_model, lambda out: prune(out, 1), lambda o: scan(data, o)):
        with pytest.raises(RunError, match=r"format 3.*Upgrade"):
            attempt(out)
    for command in (["show", out], ["report", out], ["export", out, out / "scores.csv"]):
        assert "Upgrade" in cli(*command, code=1)
    assert snapshot(out) == before


def test_somebody_elses_folder_or_file_is_refused_untouched(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    for place, message in ((tmp_path, "not empty"), (tmp_path / "thesis.tex", "is a file")):
        with pytest.raises(UsageError, match=message):
            record(Store(place))
    assert snapshot(tmp_path) == {tmp_path / "thesis.tex": b"mine"}


def test_a_flipped_byte_is_noticed_and_the_cure_works(tmp_path):
    data, out = save(tmp_path / "data", a=orders(2000)), tmp_path / "out"
    scores = scan(data, out).scores()
    [file] = (out / "scores").iterdir()
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    with pytest.raises(RunError, match=f"{file.name} is damaged.*Delete it and scan again"):
        read_results(out).scores()
    file.unlink()
    again = scan(data, out)
    assert not again.datasets().reused.any()
    assert again.scores().equals(scores)


def test_the_index_is_only_a_cache(tmp_path):
    store = Store(tmp_path)
    record(store, "a", "b")
    whole = finished_results(store)
    (tmp_path / ".index.parquet").write_bytes(b"junk")
    assert finished_results(store) == whole
    assert len(whole) == 2


def test_no_secret_is_stored(tmp_path):
    url = "https://ann:hunter2@files.example/a.csv?token=hunter2"
    with start_run(Store(tmp_path), {"reference": [url]}, [url]) as run:
        run.add(DatasetEntry("a.csv", error=f"cannot read {url}", source=url))
    for table in ("runs", "datasets"):
        text = str(pq.read_table(tmp_path / table).to_pylist())
        assert "files.example/a.csv" in text
        assert "hunter2" not in text


def test_a_file_name_that_is_not_unicode_is_stored(tmp_path):
    record(Store(tmp_path), "caf\udce9.csv")
    assert list(read_results(tmp_path).datasets().dataset) == ["caf\\udce9.csv"]


def test_runs_stay_in_order_when_a_clock_is_behind(tmp_path):
    store = Store(tmp_path)
    run = record(store)
    for table in ("runs", "datasets"):
        (tmp_path / table / f"{run}.parquet").rename(tmp_path / table / f"2999{run[4:]}.parquet")
    assert record(store, "a") == store.stems("runs")[-1]


def test_whole_empty_and_absent_objects_are_told_apart(store):
    store.put("some", b"abc")
    store.put("empty", b"")
    names = ("some", "empty", "absent")
    assert [store.get(name) for name in names] == [b"abc", b"", None]
    assert [store.tail(name, 2) for name in names] == [b"bc", b"", b""]
