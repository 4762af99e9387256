"""A Delta table's snapshot. The `deltalake` library replays the log."""

import base64
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from bp_dask.errors import DatasetError
from bp_dask.failures import accessing, parsing
from bp_dask.sources.lakes.deletes import Vector
from bp_dask.sources.lakes.paths import DELTA_LOG, file_url
from bp_dask.sources.lakes.schema import Field, field_of, inner_fields
from bp_dask.sources.lakes.snapshot import DataFile, Snapshot
from bp_dask.sources.listing import children, open_file
from bp_dask.sources.names import natural_order
from bp_dask.urls import join_url

# What a table may ask of its readers, and we give.
_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "typeWidening-preview"),
    *("v2Checkpoint", "vacuumProtocolCheck", "variantType", "variantType-preview"),
}
_READER_VERSION = 3
_VECTOR = "deletion_vector"
_ADDED = ("path", "size_bytes", "modification_time", "num_records", "partition", _VECTOR)
_LOG_FILE = re.compile(r"(\d{20})\.(?:json|checkpoint\.(?:\d{10}\.(\d{10})\.|[-\w]+\.)?\w+)")
_Z85 = str.maketrans(
    "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#",
    "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz!#$%&()*+-;<=>?@^_`{|}~",
)
_THREADS = 16


def delta_snapshot(url: str, commit: str) -> Snapshot:
    """Return the table in the folder `url`, as the log's file `commit` left it."""
    from deltalake import DeltaTable

    # The library gets a copy of the log. It then needs no credentials of its own, works on every
    # file system that fsspec does, and cannot see later commits.
    with tempfile.TemporaryDirectory(prefix="bp-dask-") as copy:
        with accessing():
            _copy_log(join_url(url, DELTA_LOG), int(commit[:20]), os.path.join(copy, DELTA_LOG))
        with parsing("a Delta table that deltalake can read"):
            return _snapshot(url, DeltaTable(copy))


def _snapshot(url: str, table: Any) -> Snapshot:
    features = _features(table.protocol())
    about, schema = table.metadata(), table.schema()
    mode = about.configuration.get("delta.columnMapping.mode", "none").lower()
    fields = [_field(each, mode) for each in pa.schema(schema.to_arrow())]
    # The values of partition columns are those in the log, even where a file has some.
    parted = {name.casefold() for name in about.partition_columns}
    fields = [f._replace(id=None, stored=()) if f.name.casefold() in parted else f for f in fields]
    actions = pa.table(table.get_add_actions())
    if "deletionVectors" in features and len(actions) and _VECTOR not in actions.column_names:
        raise DatasetError(
            "is a Delta table with deletion vectors, which this version of deltalake does not "
            "list. Run `pip install --upgrade deltalake`"
        )
    adds = actions.select([name for name in _ADDED if name in actions.column_names]).to_pylist()
    if len({add["path"] for add in adds}) < len(adds):
        raise ValueError("its log lists a file twice")
    adds.sort(key=lambda add: (add["modification_time"], natural_order(add["path"])))
    # A copy of a table has its id, and may reach the same version by other commits.
    identity = "delta", about.id, mode, schema.to_json(), adds
    return Snapshot.of(identity, fields, (_file(url, add, fields) for add in adds))


def _copy_log(log: str, version: int, copy: str) -> None:
    """Copy the last whole checkpoint up to `version`, and the commits since."""
    entries = children(log)
    found = [m for each in entries if (m := _LOG_FILE.fullmatch(each.path))]
    found = [match for match in found if int(match[1]) <= version]
    parts: dict[tuple[str, int], int] = {}
    for match in found:
        if ".checkpoint." in match[0]:
            key = match[1], int(match[2] or 1)
            parts[key] = parts.get(key, 0) + 1
    start = max((number for (number, all_), some in parts.items() if some >= all_), default="")
    names = [match[0] for match in found if match[1] >= start]
    os.makedirs(os.path.join(copy, "_sidecars"))
    if any(entry.path == "_sidecars" for entry in entries):
        sidecars = children(join_url(log, "_sidecars"))
        names += [f"_sidecars/{each.path}" for each in sidecars if each.kind == "file"]

    def fetch(name: str) -> None:
        with open_file(join_url(log, name)) as file, open(os.path.join(copy, name), "wb") as out:
            shutil.copyfileobj(file, out, 2**22)
            if not out.tell():  # The library would take it for a commit that changed nothing.
                raise DatasetError(f"is a Delta table whose {name} is empty. Restore that file")

    with ThreadPoolExecutor(_THREADS) as pool:
        list(pool.map(fetch, names))


def _features(protocol: Any) -> set[str]:
    features = set(protocol.reader_features or ())
    unknown = sorted(features - _FEATURES)
    if protocol.min_reader_version > _READER_VERSION:
        unknown.append(f"reader version {protocol.min_reader_version}")
    if unknown:
        raise DatasetError(
            f"is a Delta table that uses {', '.join(unknown)}, which cannot be read here. "
            "Export it to Parquet and scan that"
        )
    return features


def _field(arrow: pa.Field, mode: str) -> Field:
    about = (arrow.metadata or {}) if mode != "none" else {}
    stored = about.get(b"delta.columnMapping.physicalName", arrow.name.encode()).decode()
    number = about.get(b"delta.columnMapping.id") if mode == "id" else None
    inner = [_field(each, mode) for each in inner_fields(arrow.type)]
    return field_of(arrow, number and int(number), [stored], inner)


def _file(table: str, add: Mapping[str, Any], fields: Sequence[Field]) -> DataFile:
    path, vector = unquote(add["path"]), add.get(_VECTOR)
    values = {name.casefold(): value for name, value in (add.get("partition") or {}).items()}
    constants = {field.name: values[field.name.casefold()] for field in fields if not field.stored}
    deletes = (_vector(table, vector),) if vector else ()
    url = file_url(table, path)
    return DataFile(path, url, add["size_bytes"], add.get("num_records"), constants, deletes)


def _vector(table: str, about: Mapping[str, Any]) -> Vector:
    text, rows = about["pathOrInlineDv"], about["cardinality"]
    if about["storageType"] == "i":
        return Vector(rows, inline=base64.b85decode(text.translate(_Z85))[: about["sizeInBytes"]])
    path = unquote(text)
    if about["storageType"] == "u":
        name = uuid.UUID(bytes=base64.b85decode(text[-20:].translate(_Z85)))
        path = f"{text[:-20]}/deletion_vector_{name}.bin".lstrip("/")
    return Vector(rows, file_url(table, path), about["offset"] or 1)
