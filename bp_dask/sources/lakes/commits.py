"""Databricks' plain folders, where the parts that a write replaced stay until they are vacuumed.

A write leaves `_started_N`, then parts with `-tid-N-` in their names, and then `_committed_N`,
which lists the parts that it added and removed.
"""

import json
import posixpath
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from bp_dask.errors import DatasetError
from bp_dask.sources.lakes.paths import COMMIT_MARKS
from bp_dask.sources.listing import Entry, children, open_file
from bp_dask.urls import is_web, join_url, parent_url

_COMMITTED, _STARTED = COMMIT_MARKS
_WRITE = re.compile(r"-tid-(\d+)-")


def committed(
    entries: list[Entry],
    markers: Collection[str],
    read: Callable[[str], bytes],
    map_: Callable[..., list[Any]],
) -> tuple[list[Entry], list[str]]:
    """Return the files that count, and the paths of those that do not."""
    if not any(posixpath.basename(path).startswith(COMMIT_MARKS) for path in markers):
        return entries, []

    def changes(path: str) -> tuple[set[str], set[str]] | None:
        with suppress(DatasetError, OSError, ValueError, TypeError, KeyError):
            record, folder = json.loads(read(path)), posixpath.dirname(path)
            added, removed = (
                {posixpath.join(folder, name) for name in record[key]}
                for key in ("added", "removed")
            )
            return added, removed
        return None

    paths = [path for path in markers if posixpath.basename(path).startswith(_COMMITTED)]
    records = dict(zip(paths, map_(changes, paths), strict=True))
    damaged = {posixpath.dirname(path): path for path, record in records.items() if not record}
    removed = {path for record in records.values() if record for path in record[1]}

    def counts(path: str) -> bool:
        folder, name = posixpath.split(path)
        if path in removed or not (write := _WRITE.search(name)):
            return path not in removed
        if record := records.get(posixpath.join(folder, _COMMITTED + write[1])):
            return path in record[0]
        return posixpath.join(folder, _STARTED + write[1]) not in markers

    kept, dropped = [], []
    for entry in entries:
        if mark := damaged.get(posixpath.dirname(entry.path)):
            problem = (
                f"may be out of date, since Databricks' {posixpath.basename(mark)} beside it is "
                "damaged. Write the table again"
            )
            kept.append(entry._replace(problem=problem))
        elif counts(entry.path):
            kept.append(entry)
        else:
            dropped.append(entry.path)
    return kept, dropped


def is_left_over(url: str) -> bool:
    """Whether a file that was named by itself is a part that does not count."""
    if "-tid-" not in url or is_web(url):
        return False
    folder, name = parent_url(url)

    def read(path: str) -> bytes:
        with open_file(join_url(folder, path)) as file:
            return file.read()

    with suppress(OSError):
        names = {entry.path for entry in children(folder)}
        return bool(committed([Entry(name, "file")], names, read, lambda *a: list(map(*a)))[1])
    return False
