"""Several sources as one table, as the files of a reference are."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from bp_dask.sources.source import Cut, Cutting, Extent, Source
from bp_dask.wording import and_more

if TYPE_CHECKING:
    from bp_dask.tables.cells import Cells
    from bp_dask.tables.options import ReadOptions


@dataclass(frozen=True)
class Joined(Source):
    """Its fingerprint is those of its sources, with spaces between them."""

    sources: tuple[Source, ...] = ()

    @classmethod
    def of(cls, sources: Sequence[Source]) -> Self:
        name = sources[0].name + and_more(len(sources) - 1)
        return cls(name, "", size=sum(each.size for each in sources), sources=tuple(sources))

    def fingerprint(self) -> str:
        return " ".join(each.fingerprint() for each in self.sources)

    def read(self, options: ReadOptions) -> Cells:
        from bp_dask.tables.joining import join_cells

        parts = [each.read(options) for each in self.sources]
        fingerprint = " ".join(part.fingerprint for part in parts)
        return replace(join_cells(parts, options.decimal), fingerprint=fingerprint)

    def extent(self) -> Extent | None:
        found = [extent for each in self.sources if (extent := each.extent())]
        whole = len(found) == len(self.sources)
        return Extent(*map(sum, zip(*found, strict=True))) if whole else None

    def cuts(self, cutting: Cutting) -> list[Callable[[], Cut]]:
        cutting = cutting._replace(labelled=len(self.sources) > 1)
        return [cut for each in self.sources for cut in each.cuts(cutting)]

    @property
    def most_bytes(self) -> int:
        return sum(each.most_bytes for each in self.sources)

    @property
    def content_bytes(self) -> int:
        return sum(each.content_bytes for each in self.sources)

    @property
    def travels(self) -> bool:
        return any(each.travels for each in self.sources)

    @property
    def is_mixed(self) -> bool:
        return len(self.sources) > 1 or self.sources[0].is_mixed

    def with_content(self) -> Self:
        return replace(self, sources=tuple(each.with_content() for each in self.sources))

    def state(self) -> object:
        return [each.state() for each in self.sources]
