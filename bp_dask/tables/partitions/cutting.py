"""Cutting one file of a dataset into pieces of about one size."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from bp_dask.tables.compression import compression_of
from bp_dask.tables.content import open_unpacked, part_paths
from bp_dask.tables.failures import accessing
from bp_dask.tables.listing import open_file
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.partitions.pieces import Keep, Piece
from bp_dask.tables.sniffing import HEAD, format_from_bytes
from bp_dask.tables.sources import Source
from bp_dask.tables.urls import is_web


class Cut(NamedTuple):
    """A file's pieces in order. Among them may stand calls that yield more, and take a while."""

    pieces: list[Piece | Callable[[], list[Piece]]]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class File:
    """One file of a dataset, to be cut into pieces that take about `size` bytes in memory.

    Pieces point into the file where they can. Otherwise, or with `copy`, they are given to `keep`.
    """

    source: Source
    part: int
    path: str
    label: str
    options: ReadOptions
    size: int
    keep: Keep
    copy: bool = False

    def direct_url(self) -> str | None:
        """Return the URL at which any stretch of the file's content can be read, if any."""
        source = self.source
        url = source.parts[self.part] if source.parts else source.url
        if source.content is not None or source.member is not None or is_web(url):
            return None
        with accessing(), open_file(url) as file:
            return None if compression_of(file.read(16)) else url

    def identity(self) -> dict[str, Any]:
        """The fields that all its pieces share."""
        return {"name": self.source.name, "path": self.path, "label": self.label}


def paths_of(source: Source) -> list[str]:
    """Return the path of each of a dataset's files; a lone file has an empty one."""
    return part_paths(source) if source.parts else [""]


def format_in(source: Source, part: int = 0) -> str:
    """Return the format that a file's first bytes show."""
    with open_unpacked(source, part) as stream:
        return format_from_bytes(stream.read(HEAD), source.format)
