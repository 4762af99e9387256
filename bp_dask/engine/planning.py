"""Find the datasets, and name each one's result by its content and settings."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

from bp_dask.engine.events import Listener, Notice
from bp_dask.engine.reference import Reference, References
from bp_dask.engine.settings import DatasetSettings, Settings
from bp_dask.errors import DatasetError, UsageError
from bp_dask.estimators.settings import estimate_seconds
from bp_dask.store.records import DatasetEntry, ResultInfo, result_key
from bp_dask.tables.content import fingerprint
from bp_dask.tables.discovery import discover
from bp_dask.tables.options import READER_VERSION
from bp_dask.tables.sources import Source
from bp_dask.tables.urls import is_url

# A local file below this size is hashed in about a millisecond, so its stamp need not be trusted.
_ALWAYS_HASHED_BYTES = 4 * 2**20
_HASHING_THREADS = 16


class NoInputError(UsageError):
    """The sources hold no table at all."""


@dataclass(frozen=True, eq=False)
class Item:
    """One dataset of a run. It has a `fingerprint`, or else an `error`."""

    source: Source
    settings: DatasetSettings
    reference: Reference | None = None
    fingerprint: str = ""
    error: str | None = None
    key: str = field(init=False, default="")

    def __post_init__(self) -> None:
        if self.fingerprint:
            # The same bytes are another table under another extension.
            reader = [READER_VERSION, self.source.format, self.source.compression]
            key = result_key(self.fingerprint, {**self.record, "reference": None, "reader": reader})
            object.__setattr__(self, "key", key)

    @property
    def record(self) -> dict[str, Any]:
        """The settings as they are stored."""
        return {**self.settings.record, **(self.reference.record if self.reference else {})}

    @property
    def seconds(self) -> float:
        """A guess at the one-thread cost, from the size alone."""
        packed = self.source.compression or self.source.format in ("parquet", "workbook")
        cells, columns = self.source.size / (3 if packed else 10), 20
        rows = max(int(cells / columns), 3)
        return 0.01 + cells / 5e6 + estimate_seconds(self.settings.detector, rows, columns)

    def hashed(self) -> "Item":
        """Return this item with the fingerprint that its source has now."""
        try:
            return replace(self, fingerprint=fingerprint(self.source), error=None)
        except DatasetError as error:
            return replace(self, fingerprint="", error=str(error))

    def entry(
        self, info: ResultInfo | None = None, error: str | None = None, reused: bool = False
    ) -> DatasetEntry:
        """Describe the item's end for the store."""
        return DatasetEntry(
            dataset=self.source.name,
            info=info,
            error=error,
            reused=reused,
            settings=self.record,
            source=self.source.location or None,
            stamp=_stamp(self.source),
            fingerprint=self.fingerprint or None,
        )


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
    """Give each item its fingerprint. A large or remote file with a known stamp is not read."""
    local, remote, known = [], [], []
    for item in items:
        source = item.source
        stamp, content = stamps.get(source.location, ("", ""))
        cheap = not is_url(source.url) and not source.member and source.size < _ALWAYS_HASHED_BYTES
        if stamp == _stamp(source) and not cheap and not source.problem:
            known.append(replace(item, fingerprint=content))
        else:
            (remote if is_url(source.url) and not source.member else local).append(item)
    with ThreadPoolExecutor(_HASHING_THREADS) as pool:
        return [*known, *map(Item.hashed, local), *pool.map(Item.hashed, remote)]


def _stamp(source: Source) -> str | None:
    return f"{source.size} {source.stamp}" if source.stamp else None


def _is_missing(source: Source) -> bool:
    return bool(source.problem) and not source.size and not source.stamp
