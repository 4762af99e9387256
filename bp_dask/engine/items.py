"""One dataset of a run, named by its content and settings."""

import os
import time
from dataclasses import dataclass, field, replace
from typing import Any

from bp_dask.engine.reference import Reference
from bp_dask.engine.settings import DatasetSettings
from bp_dask.errors import DatasetError
from bp_dask.estimators.settings import estimate_seconds
from bp_dask.store.records import DatasetEntry, ResultInfo, result_key
from bp_dask.tables.content import fingerprint
from bp_dask.tables.options import READER_VERSION
from bp_dask.tables.sources import Source
from bp_dask.tables.urls import is_url

# The coarsest clock that file systems keep.
_TICK_SECONDS = 2.0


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
    def stamp(self) -> str | None:
        """What shows, without reading, that the source is as it was; None if nothing does."""
        source = self.source
        # The store keeps a URL without its query, so there it may stand for many tables.
        if not source.stamp or (is_url(source.url) and "?" in source.url):
            return None
        return f"{source.size} {source.stamp}"

    @property
    def seconds(self) -> float:
        """A guess at the one-thread cost, from the size alone."""
        packed = self.source.compression or self.source.format in ("parquet", "workbook")
        cells, columns = self.source.size / (3 if packed else 10), 20
        rows = max(int(cells / columns), 3)
        return 0.01 + cells / 5e6 + estimate_seconds(self.settings.detector, rows, columns)

    def hashed(self) -> "Item":
        """Return this item with the fingerprint that its source has now."""
        source = self.source
        stamped = replace(source, stamp="") if may_change_unseen(source) else source
        try:
            return replace(self, source=stamped, fingerprint=fingerprint(source), error=None)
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
            stamp=self.stamp,
            fingerprint=self.fingerprint or None,
        )


def may_change_unseen(source: Source) -> bool:
    """Whether a file is so new that another write could leave its times as they are."""
    if not source.url or is_url(source.url):
        return False
    try:
        changed = max(os.stat(path).st_ctime for path in source.parts or [source.url])
    except OSError:
        return True
    return abs(time.time() - changed) < _TICK_SECONDS
