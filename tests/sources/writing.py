"""Lake tables for tests, with the deletes that other engines write and our libraries do not."""

import json
import uuid
import zlib
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pyroaring import BitMap64

from bp_dask.sources.discovery import discover
from bp_dask.sources.pieces import aligned
from bp_dask.sources.source import Cutting
from bp_dask.tables.options import ReadOptions

Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"


def rows_of(source, scratch=None, size=600):
    """A source's rows as a table. With `scratch`, its pieces must give the same."""
    [source] = discover(source).sources
    whole = source.read(ReadOptions()).data
    if scratch:

        def keep(data):
            (path := scratch / uuid.uuid4().hex).write_bytes(data)
            return str(path)

        for room, copy in ((size, False), (10**9, False), (10**9, True)):
            cuts = [call() for call in source.cuts(Cutting(ReadOptions(), room, keep, copy))]
            found = [each for cut in cuts for each in cut.pieces]
            pieces = [piece for each in found for piece in (each() if callable(each) else [each])]
            tables = [piece.cells(piece.fetch()).data for piece in aligned(pieces, source.is_mixed)]
            assert pa.concat_tables(tables).to_pydict() == whole.to_pydict()
    return whole


def bitmap(positions):
    return b"\xd1\xd3\x39\x64" + BitMap64(positions).serialize()


def framed(data):
    return len(data).to_bytes(4, "big") + data + zlib.crc32(data).to_bytes(4, "big")


def z85(data):
    data += bytes(-len(data) % 4)
    words = [int.from_bytes(data[i : i + 4], "big") for i in range(0, len(data), 4)]
    return "".join(Z85[word // 85**power % 85] for word in words for power in range(4, -1, -1))


def delta_log(folder, version):
    lines = (folder / f"_delta_log/{version:020}.json").read_text().splitlines()
    return [json.loads(line) for line in lines]


def delta_commit(folder, *actions):
    version = len(list(folder.glob("_delta_log/*.json")))
    text = "\n".join(map(json.dumps, actions))
    (folder / f"_delta_log/{version:020}.json").write_text(text)


def delta_delete(folder, version, positions, storage="u"):
    """Give the file that a commit added a deletion vector, as Spark does."""
    [add] = (action["add"] for action in delta_log(folder, version) if "add" in action)
    data, name = bitmap(positions), uuid.uuid4()
    vector = {"storageType": storage, "sizeInBytes": len(data), "cardinality": len(positions)}
    if storage == "i":
        vector["pathOrInlineDv"] = z85(data)
    else:
        file = folder / f"ab/deletion_vector_{name}.bin"
        file.parent.mkdir(exist_ok=True)
        other = framed(bitmap([0]))
        file.write_bytes(b"\x01" + other + framed(data))
        place = f"ab{z85(name.bytes)}" if storage == "u" else file.as_uri()
        vector |= {"pathOrInlineDv": place, "offset": 1 + len(other)}
    remove = {"path": add["path"], "dataChange": True, "deletionTimestamp": 1}
    delta_commit(folder, {"remove": remove}, {"add": {**add, "deletionVector": vector}})


def iceberg_catalog(folder):
    from pyiceberg.catalog.sql import SqlCatalog

    catalog = SqlCatalog("tests", uri="sqlite://", warehouse=f"file://{folder}")
    catalog.create_namespace("db")
    return catalog


def iceberg_table(folder, table, partition=None, **properties):
    """Write a table to `folder`, and return it as pyiceberg has it."""
    made = iceberg_catalog(folder.parent).create_table(
        "db.t", table.schema, location=f"file://{folder}", properties=properties
    )
    if partition:
        with made.update_spec() as spec:
            spec.add_identity(partition)
    made.append(table)
    return made


def iceberg_files(table):
    """The data files, the oldest first."""
    return [task.file for task in table.scan().plan_files()][::-1]


def position_deletes(table, file, positions):
    rows = {"file_path": [file.file_path] * len(positions) + ["other"], "pos": [*positions, 0]}
    path = _new_path(table, "parquet")
    pq.write_table(pa.table(rows), path)
    commit_deletes(table, path, 1, "PARQUET", file.partition)


def deletion_vector(table, file, positions):
    blob = framed(bitmap(positions))
    about = {"referenced-data-file": file.file_path, "cardinality": str(len(positions))}
    place = {"offset": 4, "length": len(blob), "snapshot-id": -1, "sequence-number": -1}
    blobs = [{"type": "deletion-vector-v1", "fields": [], **place, "properties": about}]
    footer = json.dumps({"blobs": blobs}).encode()
    path = _new_path(table, "puffin")
    path.write_bytes(
        b"PFA1" + blob + b"PFA1" + footer + len(footer).to_bytes(8, "little") + b"PFA1"
    )
    commit_deletes(table, path, 1, "PUFFIN", file.partition)


def equality_deletes(table, values, partition=None):
    wanted = table.schema().select(*values)
    path = _new_path(table, "parquet")
    pq.write_table(pa.table(values, wanted.as_arrow()), path)
    commit_deletes(table, path, 2, "PARQUET", partition, equality_ids=sorted(wanted.field_ids))


def commit_deletes(table, path, content, kind, partition, **more):
    from pyiceberg import manifest as m
    from pyiceberg.table import update
    from pyiceberg.table.snapshots import Snapshot
    from pyiceberg.typedef import Record

    class Writer(m.ManifestWriterV2):
        def content(self):
            return m.ManifestContent.DELETES

    parent, new = table.current_snapshot(), table.metadata.new_snapshot_id()
    sequence = table.metadata.next_sequence_number()
    file = m.DataFile.from_args(
        content=m.DataFileContent(content),
        file_path=f"file://{path}",
        file_format=m.FileFormat(kind),
        partition=partition or Record(),
        record_count=1,
        file_size_in_bytes=path.stat().st_size,
        **more,
    )
    spec = table.spec() if partition else table.specs()[0]
    out, listing = (table.io.new_output(f"{table.location()}/metadata/{n}{new}.avro") for n in "ml")
    with Writer(spec, table.schema(), out, new, "null") as writer:
        added = m.ManifestEntryStatus.ADDED
        writer.add_entry(m.ManifestEntry.from_args(status=added, snapshot_id=new, data_file=file))
    with m.write_manifest_list(2, listing, new, parent.snapshot_id, sequence, "null") as manifests:
        manifests.add_manifests([writer.to_manifest_file(), *parent.manifests(table.io)])
    snapshot = Snapshot(
        snapshot_id=new,
        parent_snapshot_id=parent.snapshot_id,
        sequence_number=sequence,
        manifest_list=listing.location,
        summary=parent.summary,
    )
    main = update.SetSnapshotRefUpdate(snapshot_id=new, ref_name="main", type="branch")
    table.catalog.commit_table(table, (), (update.AddSnapshotUpdate(snapshot=snapshot), main))
    table.refresh()


def _new_path(table, extension):
    return Path(table.location().removeprefix("file://"), "data", f"{uuid.uuid4()}.{extension}")
