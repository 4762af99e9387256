"""Input and store on an S3 server."""

import json

import pandas as pd
import pytest
import s3fs

from bp_dask import read_results, scan
from bp_dask.engine.events import Notice
from bp_dask.errors import RunError
from tests.engine.collection import OPTIONS, assert_same, make_table, reused


@pytest.fixture
def bucket(s3, data):
    s3fs.S3FileSystem().put(str(data), f"{s3}/data", recursive=True)
    return s3


def test_workers_read_hash_and_write_for_themselves(bucket, client, expected, monkeypatch):
    monkeypatch.setattr("bp_dask.engine.datasets.SUBMITTER_BYTES", 0)
    for here in ("fingerprint", "with_content"):
        monkeypatch.setattr(f"bp_dask.sources.files.Files.{here}", pytest.fail)
    events = []
    options = {"client": client, "on_event": events.append, **OPTIONS}
    assert_same(scan(f"{bucket}/data/*.csv", f"{bucket}/out", **options), expected)
    assert not [event for event in events if isinstance(event, Notice)]
    s3fs.S3FileSystem().invalidate_cache()
    assert len(pd.read_parquet(f"{bucket}/out/scores")) == expected.record["rows"]


def test_only_a_changed_object_is_recomputed(bucket, client):
    scan(f"{bucket}/data", f"{bucket}/out", client=client, **OPTIONS)
    make_table(9, rows=33).to_csv(f"{bucket}/data/t0.csv", index=False)
    results = scan(f"{bucket}/data", f"{bucket}/out", client=client, **OPTIONS)
    assert len(reused(results)) == 7
    assert len(results.scores("t0.csv")) == 33


def test_a_failing_write_is_a_clear_error_and_leaves_no_result(bucket, client, expected):
    fs, name = s3fs.S3FileSystem(), bucket.removeprefix("s3://")
    rule = {"Effect": "Deny", "Principal": "*", "Action": "s3:PutObject"}
    policy = {"Statement": [{**rule, "Resource": f"arn:aws:s3:::{name}/out/outliers/*"}]}
    fs.call_s3("put_bucket_policy", Bucket=name, Policy=json.dumps(policy))
    with pytest.raises(RunError, match=f"Cannot write {bucket}/out/outliers/"):
        scan(f"{bucket}/data", f"{bucket}/out", client=client, **OPTIONS)
    failed = read_results(f"{bucket}/out", run=-1)
    assert (failed.status, len(failed.scores())) == ("failed", 0)
    assert not failed.store.stems("results")

    fs.call_s3("delete_bucket_policy", Bucket=name)
    assert_same(scan(f"{bucket}/data", f"{bucket}/out", client=client, **OPTIONS), expected)
