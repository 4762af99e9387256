"""Telling a database file from any other."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from bp_dask.errors import DatasetError
from bp_dask.sources.files import Files
from bp_dask.sources.names import split_extension
from bp_dask.urls import is_url, path_of

if TYPE_CHECKING:
    from bp_dask.sources.databases.database import Database


def database_in(source: Files) -> Database | None:
    """Return the database in a file, or None if it is something else."""
    # A remote file's first bytes are worth a request only if its name gives a hint.
    if not source.format and is_url(source.url):
        return None
    # To close a file ends every lock that this process has on it, and so those of its owner.
    in_use = source.member is None and os.path.exists(f"{source.url}-shm")
    try:
        head = b"" if in_use else source.files()[0].head(16)
    except DatasetError:
        head = b""
    # What is named beyond doubt fails aloud, whatever is wrong with it.
    extension, _ = split_extension(source.member or path_of(source.url))
    if head[8:12] == b"DUCK" or (extension == "duckdb" and not head.startswith(b"SQLite")):
        from bp_dask.sources.databases.duck import DuckDB

        return DuckDB(source)
    unreadable = source.format and source.size and not head
    if in_use or unreadable or head == b"SQLite format 3\0" or extension.startswith("sqlite"):
        from bp_dask.sources.databases.sqlite import SQLite

        return SQLite(source)
    return None
