"""Bringing an older store's files to today's columns, so that any reader can join them."""

import contextlib
import json
import logging
from collections.abc import Iterator
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from bp_dask.store import schemas
from bp_dask.store.lock import Lock, locked
from bp_dask.store.store import MARKER, DamagedFileError, Store, current_marker

_USUAL_FOOTER = 2**16


@contextlib.contextmanager
def open_for_writing(store: Store) -> Iterator[Lock]:
    """Hold the lock of a store, which is made or migrated if need be."""
    store.prepare()
    with locked(store) as lock:
        # A newer version may have migrated the store while we waited.
        if store.exists() and store.get(MARKER) != current_marker():
            _migrate(store, lock)
        yield lock


def _migrate(store: Store, lock: Lock) -> None:
    """Each file is replaced whole, and its footer shows if it has been, so a kill costs nothing."""
    lock.check()
    logging.getLogger("bp_dask").warning(
        "Upgrading %s to format %d, once. Earlier versions of bp-dask will refuse it.",
        store,
        schemas.FORMAT_VERSION,
    )
    # From here on, older versions refuse the store and cannot add files with their columns.
    store.put(MARKER, json.dumps({"format": schemas.FORMAT_VERSION}).encode())
    for table in schemas.TABLES:
        list(store.map(partial(_migrate_file, store, table), store.stems(table)))
        lock.check()
    store.put(MARKER, current_marker())


def _migrate_file(store: Store, table: str, stem: str) -> None:
    name = f"{table}/{stem}"
    # A damaged file stays as it is, and whoever needs it is told the cure.
    with contextlib.suppress(DamagedFileError):
        found = _schema_of(store, f"{name}.parquet")
        is_ours = schemas.FORMAT_KEY in (found.metadata or {})
        if is_ours and not found.equals(schemas.TABLES[table]):
            store.write_table(name, store.require(name))


def _schema_of(store: Store, name: str) -> pa.Schema:
    """Read the footer alone: the scores, which need no change, are most of a store."""
    # Parquet ends with the footer, its length in four bytes, and four more.
    tail = store.tail(name, _USUAL_FOOTER)
    if (size := int.from_bytes(tail[-8:-4], "little") + 8) > len(tail) == _USUAL_FOOTER:
        tail = store.tail(name, size)
    try:
        return pq.read_schema(pa.BufferReader(tail))
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DamagedFileError(str(error)) from None
