"""Find the datasets of a run, each with its settings."""

import os
from dataclasses import replace
from typing import Any

from bp_dask.engine.events import Listener, Notice
from bp_dask.engine.items import Item
from bp_dask.engine.partitioned.collections import split_collections
from bp_dask.engine.reference import References
from bp_dask.engine.settings import Settings
from bp_dask.errors import UsageError
from bp_dask.store.wording import counted
from bp_dask.tables.discovery import discover
from bp_dask.tables.sources import Source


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
    sources, collections = split_collections(sources)
    found = discover([] if sources is None and collections else sources, base, exclude=[out])
    found = replace(found, sources=[*found.sources, *collections])
    passed = "; ".join(
        f"{why}: {found.examples[why]}" + (f" and {count - 1:,} more" if count > 1 else "")
        for why, count in found.passed_over.items()
    )
    if all(map(_is_missing, found.sources)):
        why = [source.problem or "" for source in found.sources]
        why += [f"{pattern} matches no table" for pattern in found.unmatched]
        why += [f"passed over {passed}"] if passed else []
        raise NoInputError(f"nothing to scan: {'; '.join(why[:5]) or 'no source was given'}")
    for pattern in found.unmatched:
        on_event(Notice(f"{pattern} matches no table."))
    if passed:
        on_event(
            Notice(f"Passed over {counted(sum(found.passed_over.values()), 'file')} ({passed}).")
        )
    references = References(settings, base, out)
    items = []
    for source in found.sources:
        own = settings.for_dataset(source.name, source.location)
        items.append(Item(source, own, references.resolve(own)))
    return items


def _is_missing(source: Source) -> bool:
    return bool(source.problem) and not source.size and not source.stamp
