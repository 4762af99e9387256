"""Finding a run's sources again."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from bp_dask.sources.discovery import discover
from bp_dask.sources.files import Files
from bp_dask.sources.names import ARCHIVES, format_of
from bp_dask.sources.source import Source
from bp_dask.store.reader import Dataset
from bp_dask.urls import is_database, is_url

AGAIN = "Give the sources again, as they were given to the scan"
_SPELT_BYTE = re.compile(r"\\x([89a-f][0-9a-f])")


def candidates(datasets: Sequence[Dataset], given: Sequence[Source]) -> list[Source]:
    """What may be each dataset's source, under its name: one that is given, or else its own.

    Only a fingerprint can tell whether it is.
    """
    by_name = {source.name: [source] for source in given}
    places = _by_location(given)
    found = {
        each["dataset"]: places.get(each["source"]) or by_name.get(each["dataset"])
        for each in datasets
    }
    places = _at({each["source"] for each in datasets if not found[each["dataset"]]} - {None})
    return [
        renamed(source, each["dataset"])
        for each in datasets
        for source in found[each["dataset"]] or places.get(each["source"]) or [_absent(each)]
    ]


def problem(dataset: Dataset, error: str | None) -> str:
    """Why a dataset is refused, given any error in taking its fingerprint."""
    place = dataset["source"] or ""
    # A password, a signature or a query is never stored.
    lost = is_database(place) or (is_url(place) and error)
    text = error or f"{dataset['dataset']}: has changed since the scan. Scan it again"
    return f"{text}. If its URL had a password or a query: {AGAIN.lower()}" if lost else text


def _at(locations: set[str]) -> dict[str, list[Source]]:
    """Look into each archive and database once, however many of its tables are wanted."""
    inside = defaultdict(list)
    for location in locations:
        inside[_container(location)].append(location)
    wanted = [each if len(own) > 1 else own[0] for each, own in inside.items()]
    found = _found(wanted)
    return found | _found(sorted(locations - {*found, *wanted}))


def _found(locations: Sequence[str]) -> dict[str, list[Source]]:
    return _by_location(discover(list(map(_on_disk, locations))).sources)


def _on_disk(location: str) -> str:
    """Put back the bytes of a path that are not UTF-8, which a store spells out."""
    if is_url(location) or not _SPELT_BYTE.search(location):
        return location
    if os.path.lexists(_container(location)):
        return location
    return _SPELT_BYTE.sub(lambda found: chr(0xDC00 + int(found[1], 16)), location)


def _container(location: str) -> str:
    if is_database(location):
        return "/".join(location.split("/")[:4])
    for slash in re.finditer("/", location):
        start = location[: slash.start()]
        if format_of(start)[0] in (*ARCHIVES, "database") and not os.path.isdir(start):
            return start
    return location


def _by_location(sources: Sequence[Source]) -> dict[str, list[Source]]:
    found = defaultdict(list)
    for source in sources:
        if source.location:
            found[source.location].append(source)
    return dict(found)


def renamed(source: Source, name: str) -> Source:
    """The source under its dataset's name, which follows from what else a scan was given."""
    problem = source.problem and f"{name}: {source.problem.removeprefix(f'{source.name}: ')}"
    return replace(source, name=name, problem=problem, index=None)


def _absent(dataset: Dataset) -> Source:
    place = dataset["source"]
    what = f"is no longer at {place}" if place else "was in memory, and is not stored"
    return Files(dataset["dataset"], "", problem=f"{what}. {AGAIN}")
