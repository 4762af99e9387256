"""Find the datasets of a run, and what each one holds."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from bp_dask.engine.events import Listener, Notice
from bp_dask.engine.items import Item
from bp_dask.engine.reference import References
from bp_dask.engine.settings import Settings
from bp_dask.errors import UsageError
from bp_dask.tables.discovery import discover
from bp_dask.tables.sources import Source

_HASHING_THREADS = 16


class NoInputError(UsageError):
    """The sources hold no table at all."""


def find_items(
    sources: Any,
    out: str,
    settings: Settings,
    base: str | os.PathLike[str] | None,
    on_event: Listener,
) -> list[Item]:
    """List the datasets with their settings and references, and say what was passed over."""
    found = discover(sources, base, exclude=[out])
    passed = ", ".join(f"{why}: {count:,}" for why, count in found.passed_over.items())
    if all(map(_is_missing, found.sources)):
        why = [source.problem or "" for source in found.sources]
        why += [f"{pattern} matches no table" for pattern in found.unmatched]
        why += [f"passed over {passed}"] if passed else []
        raise NoInputError(f"nothing to scan: {'; '.join(why[:5]) or 'no source was given'}")
    for pattern in found.unmatched:
        on_event(Notice(f"{pattern} matches no table."))
    if passed:
        on_event(Notice(f"Passed over {sum(found.passed_over.values()):,} ({passed})."))
    references = References(settings, base)
    items = []
    for source in found.sources:
        own = settings.for_dataset(source.name)
        items.append(Item(source, own, references.resolve(own)))
    return items


def identify(items: Iterable[Item], stamps: Mapping[str, tuple[str, str]]) -> list[Item]:
    """Give each item its fingerprint. A file whose stamp the store knows is not read."""
    known, members, files = [], [], []
    for item in items:
        stamp, content = stamps.get(item.source.location, ("", ""))
        if stamp == item.stamp and not item.source.problem:
            known.append(replace(item, fingerprint=content))
        else:
            # The members of an archive are read in their order, through one handle.
            (members if item.source.member else files).append(item)
    with ThreadPoolExecutor(_HASHING_THREADS) as pool:
        return [*known, *map(Item.hashed, members), *pool.map(Item.hashed, files)]


def _is_missing(source: Source) -> bool:
    return bool(source.problem) and not source.size and not source.stamp
