"""Older files read with today's columns, and a writer brings them there."""

import itertools
import json
import random
import shutil
from dataclasses import replace
from pathlib import Path

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bp_dask import read_results
from bp_dask.store import migration, schemas
from bp_dask.store.index import finished_results
from bp_dask.store.lock import StoreBusyError, locked
from bp_dask.store.migration import open_for_writing
from bp_dask.store.records import DatasetEntry
from bp_dask.store.retention import prune
from bp_dask.store.runs import start_run
from bp_dask.store.store import MARKER, Store, current_marker
from tests.store.samples import made_up, orders, record, scan, snapshot

OLD = Path(__file__).parent / "format1" / "store"


@pytest.fixture
def out(tmp_path):
    return shutil.copytree(OLD, tmp_path / "out")


def migrate(store):
    with open_for_writing(store):
        pass


def files(store):
    return [f"{table}/{stem}" for table in schemas.TABLES for stem in store.stems(table)]


def contents(store):
    return {name: store.require(name).to_pylist() for name in files(store)}


def outdated(store):
    return [
        name
        for name in files(store)
        if pq.read_schema(pa.BufferReader(store.get(f"{name}.parquet")))
        != schemas.TABLES[name.split("/")[0]]
    ]


def random_types(rng, depth):
    """A type, and the same with further fields."""
    kind = rng.choice(["list", "struct", "struct", "plain"] if depth else ["plain"])
    if kind == "plain":
        return pa.int64(), pa.int64()
    if kind == "list":
        return tuple(map(pa.list_, random_types(rng, depth - 1)))
    fields = {name: random_types(rng, depth - 1) for name in "abc"}
    kept = sorted(rng.sample("abc", rng.randint(1, 3)))
    return pa.struct({n: fields[n][0] for n in kept}), pa.struct({n: fields[n][1] for n in "abc"})


def random_value(rng, kind):
    if rng.random() < 0.2:
        return None
    if pa.types.is_list(kind):
        return [random_value(rng, kind.value_type) for _ in range(rng.randint(0, 3))]
    if pa.types.is_struct(kind):
        return {field.name: random_value(rng, field.type) for field in kind}
    return rng.randint(0, 99)


def test_conforming_equals_building_the_table_anew_from_its_rows():
    rng = random.Random(0)
    for _ in range(200):
        old, new = random_types(rng, 4)
        rows = [{"x": random_value(rng, old)} for _ in range(rng.randint(0, 9))]
        table = pa.Table.from_pylist(rows, pa.schema({"x": old}))
        table = pa.concat_tables([table[2:7], table])
        schema = pa.schema({"x": new, "y": new})
        conformed = schemas.conform(table, schema)
        conformed.validate(full=True)
        assert conformed.equals(pa.Table.from_pylist(table.to_pylist(), schema))


def test_reading_fills_in_what_an_old_file_lacks_and_writes_nothing(out):
    store, before = Store(out), snapshot(out)
    for name in files(store):
        assert store.require(name).schema == schemas.TABLES[name.split("/")[0]]
    name = f"outliers/{store.stems('outliers')[0]}"
    assert store.require(name, ["severity"]).to_pylist() == [{"severity": None}] * len(
        store.require(name)
    )
    assert store.require(name, ["severity", "row"]).column_names == ["severity", "row"]
    assert read_results(out).datasets().strong_outliers.isna().all()
    assert read_results(out).reasons().kind.isna().all()
    assert {info.strong_outliers for info in finished_results(store).values()} == {None}
    assert snapshot(out) == before


def test_an_old_index_is_joined_with_new_batches(out):
    store = Store(out)
    old = finished_results(store)
    [new] = store.write([made_up("a")])
    assert finished_results(store).keys() == {*old, new.result}


def test_a_writer_migrates_what_needs_it_and_no_value_changes(store, monkeypatch):
    for path, data in snapshot(OLD).items():
        store.put(str(path.relative_to(OLD)), data)
    before = contents(store)
    scores = {name: store.get(f"scores/{name}") for name in store.names("scores")}
    assert outdated(store)
    # So that a footer takes a second read.
    monkeypatch.setattr(migration, "_USUAL_FOOTER", 100)
    migrate(store)
    assert not outdated(store)
    assert contents(store) == before
    assert {name: store.get(f"scores/{name}") for name in scores} == scores
    assert store.get(MARKER) == current_marker()
    monkeypatch.setattr(migration, "_migrate", pytest.fail)
    migrate(store)


def test_a_migration_that_is_cut_at_any_write_is_readable_and_resumes(tmp_path, monkeypatch):
    before, put = contents(Store(OLD)), Store.put
    for allowed in itertools.count():
        store, writes = Store(shutil.copytree(OLD, tmp_path / str(allowed))), itertools.count()

        def dying(*arguments, writes=writes, allowed=allowed):
            if next(writes) == allowed:
                raise KeyboardInterrupt
            put(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(Store, "put", dying)
            try:
                migrate(store)
                break
            except KeyboardInterrupt:
                assert contents(store) == before
        # The release must not add its files to those that are migrated.
        assert json.loads(store.get(MARKER))["format"] == (schemas.FORMAT_VERSION if allowed else 1)
        migrate(store)
        assert (outdated(store), contents(store)) == ([], before)
    assert allowed == len(outdated(Store(OLD))) + 2


def test_plain_queries_see_the_new_columns_across_old_and_new_runs(out, caplog):
    scan(orders(), out)
    assert caplog.text.count(f"Upgrading {out} to format 2") == 1
    for table, schema in schemas.TABLES.items():
        rows = sum(pq.read_metadata(file).num_rows for file in (out / table).iterdir())
        for frame in (
            pd.read_parquet(out / table),
            duckdb.sql(f"FROM '{out}/{table}/*.parquet'").df(),
        ):
            assert (list(frame), len(frame)) == (schema.names, rows)
    kinds = duckdb.sql(f"SELECT severity, reasons[1].kind FROM '{out}/outliers/*.parquet'")
    assert (None, None) in kinds.fetchall()


def test_a_column_that_is_added_to_the_schemas_needs_nothing_else(tmp_path, monkeypatch):
    store = Store(tmp_path)
    record(store, "a")
    wider = schemas.SCORES.append(pa.field("later", pa.list_(pa.string())))
    monkeypatch.setitem(schemas.TABLES, "scores", wider)
    assert len(outdated(store)) == 1
    prune(tmp_path, keep_runs=5)
    assert pq.read_table(tmp_path / "scores")["later"].null_count == 5


def test_damaged_and_foreign_files_stay_as_they_are(out):
    cut, flipped, emptied = sorted((out / "outliers").iterdir())[:3]
    cut.write_bytes(cut.read_bytes()[:500])
    flipped.write_bytes(flipped.read_bytes()[:30] + bytes(200) + flipped.read_bytes()[230:])
    emptied.write_bytes(b"")
    pq.write_table(pa.table({"mine": [1]}), mine := out / "outliers" / "mine.parquet")
    (out / "outliers" / "folder.parquet").mkdir()
    before = {path: path.read_bytes() for path in (cut, flipped, emptied, mine)}
    migrate(Store(out))
    assert {path: path.read_bytes() for path in before} == before
    assert (out / MARKER).read_bytes() == current_marker()


def test_nothing_is_migrated_under_a_live_run(out):
    with locked(Store(out)):
        before = snapshot(out)
        with pytest.raises(StoreBusyError):
            migrate(Store(out))
        assert snapshot(out) == before


def test_strong_outliers_and_a_profile_flow_through(tmp_path):
    store, plain = Store(tmp_path), made_up("a")
    graded = replace(plain, info=replace(plain.info, strong_outliers=2), profile=b"\0\xff")
    record(store, "b")
    with start_run(store, {}) as run:
        infos = store.write([graded, made_up("c")])
        for name, info in zip("aAc", [infos[0], *infos], strict=True):
            run.add(DatasetEntry(name, info))
    assert store.read_runs()["strong_outliers"].to_pylist() == [None, 4]
    assert list(read_results(tmp_path).datasets().strong_outliers.fillna(-1)) == [2, 2, -1]
    assert finished_results(store)[plain.info.result].strong_outliers == 2
    profiles = store.require(f"results/{infos[0].batch}")["profile"]
    assert profiles.to_pylist() == [b"\0\xff", None]
