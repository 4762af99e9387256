"""From a dataset's files to its pieces, and noticing when those files change meanwhile."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from bp_dask.engine.partitioned.choice import partition_bytes
from bp_dask.engine.partitioned.crew import Crew
from bp_dask.engine.partitioned.scratch import Scratch
from bp_dask.errors import DatasetError
from bp_dask.tables.content import fingerprint
from bp_dask.tables.failures import naming
from bp_dask.tables.listing import look
from bp_dask.tables.options import ReadOptions
from bp_dask.tables.partitions.arrow import cut_feather, cut_parquet
from bp_dask.tables.partitions.cutting import Cut, File, format_in, paths_of
from bp_dask.tables.partitions.pieces import Piece, aligned
from bp_dask.tables.partitions.text import cut_text
from bp_dask.tables.sources import Source

_CUTTERS = {"text": cut_text, "parquet": cut_parquet, "feather": cut_feather}
_BYTES_PER_SECOND = 4e8


class UnseenError(Exception):
    """The files are not, or no longer, those that the result's key stands for."""


class Files:
    """The files of one table. With `sent`, only the submitter can read them."""

    def __init__(self, sources: Sequence[Source], crew: Crew, sent: bool) -> None:
        self._sources, self._crew = sources, crew
        self._sent = sent or any(each.content is not None or each.sent for each in sources)
        self._stamps = self._look()

    def check_content(self, expected: Sequence[str]) -> None:
        """Raise unless those who will read the files find the expected fingerprints."""
        sources = self._sources
        if any(each.content is not None for each in sources):
            return
        calls = [partial(_fingerprint, *each) for each in zip(sources, expected, strict=True)]
        if self._run("check", calls, sources[0].size) != list(expected):
            raise UnseenError

    def send_if_unseen(self) -> None:
        """Have the submitter read the files if the workers do not find the same ones."""
        if self._crew.runner.placement.remote:
            try:
                self.check_content(list(map(fingerprint, self._sources)))
            except UnseenError:
                self._sent = True

    def check_unchanged(self) -> None:
        """Raise if a file was written to, or removed, since the start."""
        if self._look() != self._stamps:
            raise UnseenError

    def cut(self, options: ReadOptions) -> tuple[list[Piece], tuple[str, ...]]:
        """Return the table's pieces in order, and warnings."""
        crew = self._crew
        size = partition_bytes(crew.runner.memory)
        copy = self._sent and crew.shared and crew.runner.placement.remote
        files: list[File] = []
        for source in self._sources:
            for part, path in enumerate(paths_of(source)):
                keep = partial(_keep, crew.scratch, len(files))
                label = source.name if len(self._sources) > 1 else ""
                label = f"{source.name}/{path}" if path else label
                files.append(File(source, part, path, label, options, size, keep, copy))
        nbytes = sum(source.size for source in self._sources) // len(files)
        cuts = self._run("cut", [partial(_cut, file) for file in files], nbytes)
        found = [each for cut in cuts for each in cut.pieces]
        copied = iter(self._run("copy", list(filter(callable, found)), 4 * size))
        pieces = [piece for each in found for piece in (next(copied) if callable(each) else [each])]
        if not pieces:
            raise DatasetError("there are no data rows")
        return aligned(pieces), tuple(text for cut in cuts for text in cut.warnings)

    def _run(self, stage: str, calls: Sequence[Callable[[], Any]], nbytes: int) -> list[Any]:
        if self._crew.shared and not self._sent:
            return self._crew.calls(stage, calls, 0.02 + nbytes / _BYTES_PER_SECOND)
        values = []
        for call in calls:
            values.append(call())
            self._crew.check_time()
        return values

    def _look(self) -> list[object]:
        stored = (each for each in self._sources if each.content is None)
        urls = [url for s in stored for url in (s.parts if s.member is None else ()) or [s.url]]
        return list(map(_stamp, urls))


def _stamp(url: str) -> tuple[int, str] | None:
    try:
        entry = look(url)
    except Exception:  # Each file system has its own way to say that a file is gone.
        return None
    return entry.size, entry.stamp


def _fingerprint(source: Source, expected: str) -> str | None:
    # A file that still has the stamp under which it was hashed need not be read again.
    if source.stamp and not source.parts and _stamp(source.url) == (source.size, source.stamp):
        return expected
    try:
        return fingerprint(source)
    except DatasetError:
        return None


def _cut(file: File) -> Cut:
    source = file.source
    with naming(file.label or source.name):
        kind = source.format if source.parts else format_in(source)
        if kind not in _CUTTERS:
            raise DatasetError(
                "is too large for a worker's memory, and only Parquet, Feather and delimited text "
                "are read in partitions. Convert it, or give the workers more memory"
            )
        return _CUTTERS[kind](file)


def _keep(scratch: Scratch, number: int, name: str, data: bytes | memoryview) -> str:
    return scratch.put(f"{number}-{name}", data)
