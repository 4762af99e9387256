"""An Iceberg table's snapshot, without a catalog. `pyiceberg` reads the metadata."""

import io
import json
import posixpath
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import pyarrow as pa
from pyiceberg.io.pyarrow import schema_to_pyarrow
from pyiceberg.manifest import DataFileContent, FileFormat, read_manifest_list
from pyiceberg.schema import prune_columns
from pyiceberg.table.metadata import TableMetadataUtil
from pyiceberg.transforms import IdentityTransform

from bp_dask.errors import DatasetError
from bp_dask.failures import accessing, naming, parsing
from bp_dask.sources.lakes.deletes import Delete, Equalities, Positions, puffin_vectors
from bp_dask.sources.lakes.paths import ICEBERG_VERSION, file_url, usual_spelling
from bp_dask.sources.lakes.schema import FIELD_ID, Field, field_of, inner_fields
from bp_dask.sources.lakes.snapshot import DataFile, Snapshot
from bp_dask.sources.listing import open_file
from bp_dask.tables.compression import unpack
from bp_dask.urls import join_url, redact
from bp_dask.wording import some_of

_KIND = "an Iceberg table that pyiceberg can read"
_PATH_ID = 2147483546  # Of the column "file_path" in a file of position deletes.
_THREADS = 16
_UNNUMBERED = -1


def iceberg_snapshot(url: str, folder: str, versions: Sequence[str]) -> Snapshot:
    """Return the table at `url`, by the current one of the metadata files in `folder`."""
    with parsing(_KIND):
        table = TableMetadataUtil.parse_obj(_current(folder, versions))
        files = _Files(url, table.location)
        fields = _fields(table, table.schema())
        snapshot = table.current_snapshot()
        mapping = table.properties.get("schema.name-mapping.default")
        # The manifest list's name is new with each commit, and fixes all files.
        state = snapshot and (snapshot.snapshot_id, posixpath.basename(snapshot.manifest_list))
        identity = "iceberg", table.table_uuid, state, table.schema().model_dump_json(), mapping
        data = _data_files(table, _entries(snapshot, files), files) if snapshot else ()
        return Snapshot.of(identity, fields, data)


def _current(folder: str, versions: Sequence[str]) -> dict[str, Any]:
    """Choose the file that a catalog would point to, as far as the files themselves show it."""

    @cache
    def load(name: str) -> dict[str, Any]:
        with accessing(), open_file(join_url(folder, name)) as file:
            data = file.read()
        return json.loads(unpack(data))

    numbers = {name: _number(name) for name in versions}
    left = sorted(versions, key=numbers.__getitem__)
    first, last = load(left[0]), load(left[-1])
    numbered = len(set(numbers.values()) - {_UNNUMBERED}) == len(left)
    if numbered and _table_id(first) == _table_id(last):
        return last
    # Failed commits leave files behind, and so does a table that was dropped and made again.
    ends: dict[str, tuple[Any, int]] = {}
    while left:
        about = load.__wrapped__(name := left.pop())
        ends[name] = _table_id(about), about["last-updated-ms"]
        earlier = {posixpath.basename(e["metadata-file"]) for e in about.get("metadata-log", ())}
        left = [each for each in left if each not in earlier]
        ends = {each: end for each, end in ends.items() if each not in earlier}
    latest, _ = max(ends.values(), key=lambda end: end[1])
    own = [name for name, (table, _) in ends.items() if table == latest]
    rivals = [name for name in own if numbers[name] in (numbers[own[0]], _UNNUMBERED)]
    if len(rivals) > 1:
        raise DatasetError(
            f"is an Iceberg table with several latest versions ({some_of(rivals)}), and only its "
            "catalog knows which was committed. Name that metadata file as the source"
        )
    return load(own[0])


def _number(name: str) -> int:
    match = ICEBERG_VERSION.fullmatch(name)
    return int(match[1] or match[2]) if match else _UNNUMBERED


def _table_id(about: dict[str, Any]) -> Any:
    return about.get("table-uuid")


class _Files:
    """Gives pyiceberg its files through fsspec, from where the table is now.

    Iceberg's paths are absolute, so those of a copy still lead to the original.
    """

    def __init__(self, url: str, written_at: str) -> None:
        self._url, self._written_at = url, usual_spelling(written_at).rstrip("/") + "/"

    def path(self, written: str) -> str:
        return usual_spelling(written).removeprefix(self._written_at)

    def url(self, written: str) -> str:
        return file_url(self._url, self.path(written))

    def new_input(self, written: str) -> Any:
        url = self.url(written)
        with naming(f"its file {redact(self.path(written))}"), accessing(), open_file(url) as file:
            return _Input(file.read())


class _Input(io.BytesIO):
    def open(self, seekable: bool = True) -> io.BytesIO:
        return self


def _entries(snapshot: Any, files: _Files) -> list[Any]:
    """Return the manifest entries of a snapshot's live files, the oldest first."""
    manifests = list(read_manifest_list(files.new_input(snapshot.manifest_list)))[::-1]
    with ThreadPoolExecutor(_THREADS) as pool:
        listed = pool.map(lambda manifest: manifest.fetch_manifest_entry(files), manifests)
        return sorted((entry for each in listed for entry in each), key=_sequence)


def _sequence(entry: Any) -> int:
    return entry.sequence_number or 0


def _data_files(table: Any, entries: Sequence[Any], files: _Files) -> Iterator[DataFile]:
    """Match each data file with the deletes that apply to it, by the rules of the format."""
    specs, names = table.specs(), {each.field_id: each.name for each in table.schema().fields}
    keys = cache(partial(_key_fields, table))
    data, puffins = [], set()
    deletes: dict[object, list[Any]] = defaultdict(list)  # By path, by partition, or for all.
    for entry in entries:
        file = entry.data_file
        _check_format(file)
        if file.content == DataFileContent.DATA:
            data.append(entry)
        elif file.content == DataFileContent.EQUALITY_DELETES:
            everywhere = specs[file.spec_id].is_unpartitioned()
            deletes[None if everywhere else _partition(file)].append(entry)
        elif file.file_format == FileFormat.PUFFIN:
            puffins.add(files.url(file.file_path))
        else:
            first, last = _bounds(file)
            deletes[first.decode() if first == last else _partition(file)].append(entry)
    # A Puffin file may still hold a vector that a larger one has replaced.
    with ThreadPoolExecutor(_THREADS) as pool:
        found = [pair for each in pool.map(puffin_vectors, puffins) for pair in each.items()]
    vectors = dict(sorted(found, key=lambda pair: pair[1].rows))
    for entry in data:
        file, path = entry.data_file, entry.data_file.file_path
        own: list[Delete] = [vectors[path]] if path in vectors else []
        for later in (*deletes[None], *deletes[_partition(file)], *deletes[path]):
            delete, age = later.data_file, _sequence(later) - _sequence(entry)
            url, (first, last) = files.url(delete.file_path), _bounds(delete)
            if delete.content == DataFileContent.EQUALITY_DELETES:
                if age > 0:
                    own.append(Equalities(url, keys(frozenset(delete.equality_ids))))
            elif age >= 0 and first <= path.encode() <= last:
                own.append(Positions(url, path))
        constants = {
            names[each.source_id]: file.partition[place]
            for place, each in enumerate(specs[file.spec_id].fields)
            if isinstance(each.transform, IdentityTransform) and each.source_id in names
        }
        figures = file.file_size_in_bytes, file.record_count
        yield DataFile(files.path(path), files.url(path), *figures, constants, tuple(own))


def _check_format(file: Any) -> None:
    if file.key_metadata or file.file_format not in (FileFormat.PARQUET, FileFormat.PUFFIN):
        kind = "encrypted" if file.key_metadata else file.file_format.value
        raise DatasetError(
            f"is an Iceberg table with {kind} files, and only plain Parquet is read. "
            "Export it to Parquet and scan that"
        )


def _partition(file: Any) -> tuple[int, str]:
    # As text, since NaN is a partition like any other.
    return file.spec_id, repr([file.partition[place] for place in range(len(file.partition))])


def _bounds(delete: Any) -> tuple[bytes, bytes]:
    """The first and the last path for which a file may have position deletes."""
    lower, upper = delete.lower_bounds or {}, delete.upper_bounds or {}
    return lower.get(_PATH_ID, b""), upper.get(_PATH_ID, b"\xff")


def _fields(table: Any, schema: Any) -> tuple[Field, ...]:
    names: dict[int, Sequence[str]] = {}
    mapped = list(table.name_mapping() or ())
    for each in mapped:
        names[each.field_id] = each.names
        mapped += each.fields

    def field(arrow: pa.Field) -> Field:
        number = int(arrow.metadata[FIELD_ID])
        inner = [field(each) for each in inner_fields(arrow.type)]
        default = schema.find_field(number).initial_default
        return field_of(arrow, number, names.get(number, ()), inner, default)

    return tuple(map(field, schema_to_pyarrow(schema)))


def _key_fields(table: Any, ids: frozenset[int]) -> tuple[Field, ...]:
    """Return the columns of some equality deletes, which may have been dropped since."""
    for schema in sorted(table.schemas, key=lambda each: -each.schema_id):
        if ids <= schema.field_ids:
            return _fields(table, prune_columns(schema, set(ids), select_full_types=False))
    raise DatasetError(
        "is an Iceberg table with equality deletes on columns that it no longer knows. Compact it"
    )
