"""Telling a lake table from a plain folder, by names alone."""

import hashlib
import os
import posixpath
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any

from bp_dask.failures import access_problem
from bp_dask.sources.files import Files
from bp_dask.sources.lakes.lake import Lake
from bp_dask.sources.lakes.paths import (
    DELTA_COMMIT,
    DELTA_LOG,
    ICEBERG_ENDINGS,
    ICEBERG_FOLDER,
    ICEBERG_HINT,
    ICEBERG_MANIFEST,
    ICEBERG_VERSION,
    SIGNS,
)
from bp_dask.sources.listing import Entry, children, open_file
from bp_dask.sources.names import natural_order
from bp_dask.sources.typed import missing_library
from bp_dask.urls import is_url, is_web, join_url, parent_url, split_chain

_LIBRARIES = {"delta": ("deltalake", "pyroaring"), "iceberg": ("pyiceberg",)}
_REMOTE_THREADS = 16


def lakes_among(
    url: str,
    signs: Collection[str],
    list_: Callable[[str], list[Entry]],
    map_: Callable[..., list[Any]],
) -> dict[str, Lake]:
    """Return the tables below `url` by their paths, given the paths of all folders in `SIGNS`."""

    def table(path: str) -> Lake | None:
        folder, sign = posixpath.split(path)
        lake = _lake(join_url(url, folder), sign)
        try:
            return _described(lake, list_(path))
        except Exception as error:  # Each back end has exceptions of its own.
            problem = f"its folder {sign} {access_problem(error)}"
            return None if sign == ICEBERG_FOLDER else replace(lake, stamp="log", problem=problem)

    paths = sorted(signs, key=lambda path: -list(SIGNS).index(posixpath.basename(path)))
    found = zip(paths, map_(table, paths), strict=True)
    return {posixpath.dirname(path): lake for path, lake in found if lake}


class Surroundings:
    """Looks upwards for the table that a path lies in, and into each folder only once."""

    def __init__(self) -> None:
        self._lakes: dict[str, Lake | None] = {}

    def lake(self, url: str) -> Lake | None:
        """Return the nearest table that holds a file or folder."""
        if is_web(split_chain(url)[1]):
            return None
        folder, name = parent_url(os.path.realpath(url) if os.path.islink(url) else url)
        if name and folder not in self._lakes:
            above = [folder if is_url(folder) else os.path.realpath(folder)]
            while (parent := parent_url(above[-1]))[1] and above[-1] not in self._lakes:
                above.append(parent[0])
            known = self._lakes.get(above[-1])
            looks = [(each, sign) for each in above if each not in self._lakes for sign in SIGNS]
            with ThreadPoolExecutor(_REMOTE_THREADS) as pool:
                found = list((pool.map if is_url(url) else map)(_probe, looks))
            for (each, _), lake in reversed(list(zip(looks, found, strict=True))):
                known = self._lakes[each] = lake or known
            self._lakes[folder] = known
        return self._lakes.get(folder) if name else None


def inside(lake: Lake) -> Files:
    """Return the dataset that fails in the place of some raw files of a table."""
    cure = "Name the table's folder itself, and not a glob, folder or file inside it"
    problem = f"is {lake.title}, whose raw files also hold replaced and deleted rows. {cure}"
    is_read = lake.format in _LIBRARIES
    return Files("", lake.url, stamp="lake", problem=problem if is_read else lake.problem)


def pinned_iceberg(source: Files) -> Lake | None:
    """Return the table as a file describes it, if that is Iceberg's metadata."""
    if not source.url.endswith(ICEBERG_ENDINGS):
        return None
    log, name = parent_url(source.url)
    if not ICEBERG_VERSION.fullmatch(name) and b'"format-version"' not in source.files()[0].head():
        return None
    above, folder = parent_url(log)
    lake = Lake("", above if folder == ICEBERG_FOLDER else log, "iceberg", log=log, pinned=True)
    return _at(lake, [Entry(name, "file", source.size, source.stamp)])


def _lake(url: str, sign: str) -> Lake:
    return Lake("", url, SIGNS[sign], log=join_url(url, sign))


def _probe(look: tuple[str, str]) -> Lake | None:
    lake = _lake(*look)
    # Those who may read a folder often may not list the ones above it.
    with suppress(Exception):
        return _described(lake, entries) if (entries := children(lake.log)) else None
    return None


def _described(lake: Lake, entries: list[Entry]) -> Lake | None:
    """Return the table whose log holds these entries, or None if they are no log."""
    entries = sorted(entries, key=lambda each: natural_order(each.path))
    if lake.format == "iceberg":
        versions = [each for each in entries if ICEBERG_VERSION.fullmatch(each.path)]
        # Not every engine numbers them.
        if is_sure := any(ICEBERG_MANIFEST.fullmatch(each.path) for each in entries):
            versions = [each for each in entries if each.path.endswith(ICEBERG_ENDINGS)]
        if any(each.path == ICEBERG_HINT for each in entries):
            versions = _hinted(lake.log, versions)
        if versions or not is_sure:
            return _at(lake, versions) if versions else None
        problem = (
            f"is an Iceberg table without a metadata file in its folder {ICEBERG_FOLDER}. "
            "Name the *.metadata.json file that its catalog points to"
        )
    elif lake.format == "delta":
        if commits := [each for each in entries if DELTA_COMMIT.fullmatch(each.path)]:
            return _at(lake, commits[-1:])
        problem = f"is a Delta table without a commit. Restore its folder {DELTA_LOG}"
    else:
        problem = (
            f"is {lake.title}, whose folder also holds replaced and deleted rows. "
            "Export it to Parquet, Delta or Iceberg, and scan that"
        )
    return replace(lake, stamp="log", problem=problem)


def _hinted(log: str, versions: list[Entry]) -> list[Entry]:
    """Follow the version hint. A number may lag, since it is written after the commit."""
    hint = ""
    with suppress(Exception), open_file(join_url(log, ICEBERG_HINT)) as file:
        hint = posixpath.basename(file.read(1000).decode().strip())
    stems = {each.path.partition(".")[0]: each for each in versions}
    if not hint.isdecimal():
        return [stems[stem]] if (stem := hint.partition(".")[0]) in stems else versions
    number = int(hint)
    while f"v{number + 1}" in stems:
        number += 1
    named = [each for stem, each in stems.items() if stem.startswith(f"{number:05}-")]
    return [stems[f"v{number}"]] if f"v{number}" in stems else named or versions


def _at(lake: Lake, versions: list[Entry]) -> Lake:
    state = ascii([(each.path, each.size, each.stamp) for each in versions]).encode()
    known = all(each.stamp for each in versions)
    return replace(
        lake,
        versions=tuple(each.path for each in versions),
        size=versions[-1].size,
        stamp=hashlib.sha256(state).hexdigest()[:32] if known else "",
        problem=missing_library(lake.title, *_LIBRARIES[lake.format]),
    )
