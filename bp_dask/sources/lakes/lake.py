"""A lake table as a source. Its log is read only if the store does not know its stamp."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from bp_dask.errors import DatasetError
from bp_dask.failures import naming
from bp_dask.sources.listing import look
from bp_dask.sources.source import Cut, Cutting, Extent, Original
from bp_dask.sources.typed import Typed
from bp_dask.urls import join_url, printable, redact

if TYPE_CHECKING:
    import pyarrow as pa

    from bp_dask.sources.lakes.snapshot import Snapshot


@dataclass(frozen=True)
class Lake(Typed):
    """The table in the folder `url`, of the format "delta" or "iceberg", as it was when listed."""

    log: str = field(default="", repr=False)  # The URL of the folder that holds `versions`.
    # Delta's last commit, or the metadata files among which is Iceberg's current one.
    versions: tuple[str, ...] = field(default=(), repr=False)
    pinned: bool = False  # The user named the version.

    @cached_property
    def snapshot(self) -> Snapshot:
        """It is pickled with the source, so that workers need not read the log again."""
        if self.problem:
            raise DatasetError(self.problem)
        with naming(self.name):
            if self.format == "delta":
                from bp_dask.sources.lakes.delta import delta_snapshot

                return delta_snapshot(self.url, self.versions[0])
            from bp_dask.sources.lakes.iceberg import iceberg_snapshot

            return iceberg_snapshot(self.url, self.log, self.versions)

    def fingerprint(self) -> str:
        return self.content.fingerprint if self.content else self.snapshot.fingerprint

    def rows(self) -> pa.Table:
        return self.snapshot.read(self.name)

    def extent(self) -> Extent:
        return self.snapshot.extent()

    def cuts(self, cutting: Cutting) -> list[Callable[[], Cut]]:
        return self.snapshot.cuts(self.name, cutting)

    def originals(self, size: int | None) -> list[Original]:
        return self.snapshot.originals(self.name, size)

    @property
    def part_paths(self) -> list[str]:
        with suppress(DatasetError):  # Reading will say what is wrong.
            return self.snapshot.part_paths()
        return []

    @property
    def title(self) -> str:
        return f"{'an' if self.format == 'iceberg' else 'a'} {self.format.title()} table"

    @property
    def location(self) -> str:
        return printable(redact(self._version if self.pinned else self.url))

    def has(self, fingerprint: str) -> bool:
        # The snapshot may have come here with the source, to a machine that cannot see the table.
        with suppress(Exception):  # Each file system has its own way to say so.
            return bool(self.content or look(self._version)) and super().has(fingerprint)
        return False

    @property
    def _version(self) -> str:
        return join_url(self.log, self.versions[-1])
