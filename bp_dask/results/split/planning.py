"""Which portions a source is divided in, by the format that each of its files turns out to have."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import pyarrow as pa

from bp_dask.failures import parsing
from bp_dask.results.split import delimited
from bp_dask.results.split.json import Json
from bp_dask.results.split.linewise import Arff, HiveText
from bp_dask.results.split.portion import Plan, Portion, Target
from bp_dask.results.split.typed import Converted, FeatherRows, ParquetRows, frame_tables
from bp_dask.sources.arrow_pieces import group_runs, open_parquet, seekable
from bp_dask.sources.content import File
from bp_dask.sources.parts import HIVE_TEXT
from bp_dask.sources.sniffing import format_from_bytes
from bp_dask.sources.source import Cutting, Original, Source
from bp_dask.store.scratch import Scratch
from bp_dask.tables.options import ReadOptions

_READ_WHOLE: dict[str, Callable[[Target, File, ReadOptions], Portion]] = {
    "text": delimited.WholeText,
    "arff": Arff,
    "json": Json,
}


@dataclass(frozen=True)
class Planner:
    """Plans one dataset, whose files are written to `stage`."""

    stage: Scratch
    options: ReadOptions
    names: tuple[str, ...]  # Of the columns that flagged rows are given.
    size: int | None = None  # Of a portion, if the dataset is too large for one task.

    def originals(self, source: Source) -> list[tuple[int | None, Original]]:
        """The arguments for `plan`, each of whose calls may run anywhere."""
        found = source.originals(self.size)
        return list(enumerate(found)) if len(found) > 1 else [(None, each) for each in found]

    def plan(self, number: int | None, file: Original) -> Plan:
        """Plan one of the source's files, or the only one, which has no `number`."""
        if not isinstance(file, File):
            return Plan([Converted(self._target(number), file)], converted=True)
        head = file.head()
        kind = file.format if file.path else format_from_bytes(head, file.format)
        target = Target(self.stage, file.path, file.compression())
        if kind == "parquet":
            return self._parquet(target, file)
        if kind == "text" and self.size:
            cutting = Cutting(self.options, self.size, self.stage.keep)
            return delimited.cut(target, file, cutting, self.names, number or 0)
        if kind == HIVE_TEXT:
            return Plan([HiveText(target, file)])
        if kind == "feather" and not head.startswith(b"FEA1"):
            if file.url or head.startswith(b"ARROW1"):
                return Plan([FeatherRows(target, file)])
            return self.plan(number, partial(frame_tables, file))
        if portion := _READ_WHOLE.get(kind):
            return Plan([portion(target, file, self.options)])
        return self.plan(number, partial(_as_read, file, self.options))

    def _parquet(self, target: Target, file: File) -> Plan:
        """A large file becomes a folder of parts, since no two tasks can write one file."""
        runs = []
        if self.size and not file.path and (url := file.direct_url()):
            with seekable(file, url) as stream, parsing("Parquet"):
                runs = list(group_runs(open_parquet(stream).metadata, self.size))
        if len(runs) < 2:
            return Plan([ParquetRows(target, file)])
        return Plan([ParquetRows(self._target(n), file, run) for n, run in enumerate(runs)])

    def _target(self, number: int | None) -> Target:
        return Target(self.stage, "" if number is None else f"part-{number:06}.parquet")


def _as_read(file: File, options: ReadOptions) -> Iterator[pa.Table]:
    from bp_dask.sources.parsing import parse_files

    cells = parse_files([file], None, options)
    yield cells.written() if cells.written else cells.data
