"""From the bytes of a dataset's files to its cells: unpack them, and choose the format's reader."""

from collections.abc import Sequence
from dataclasses import replace

from bp_dask.errors import DatasetError
from bp_dask.failures import naming
from bp_dask.sources.content import File
from bp_dask.sources.parts import HIVE_TEXT
from bp_dask.sources.sniffing import HEAD, format_from_bytes, is_binary
from bp_dask.tables.cells import Cells
from bp_dask.tables.compression import unpack
from bp_dask.tables.options import ReadOptions

_SHORTEST_PACKED = 10  # Fewer bytes do not even show their compression.


def parse_files(files: Sequence[File], compression: str | None, options: ReadOptions) -> Cells:
    """Read a dataset's only file, whose name shows this `compression`, or else all its parts."""
    cells = _parts(files, options) if files[0].path else _file(files[0], compression, options)
    cells.check_limits()
    return cells


def _file(file: File, compression: str | None, options: ReadOptions) -> Cells:
    name, stored = file.name, file.read()
    data = unpack(stored)
    if not data:
        raise DatasetError("is empty. Export it again, or remove it")
    found = format_from_bytes(data[:HEAD], file.format)
    # A browser may have unpacked it without renaming it, but then it is no longer binary.
    still_packed = compression and data is stored and found == "text"
    if still_packed and (len(data) < _SHORTEST_PACKED or is_binary(data[:HEAD])):
        raise DatasetError(f"is cut short, damaged or not {compression}. Copy it again")
    # Each reader is imported when it is needed: some bring large libraries with them.
    match found:
        case "parquet":
            from bp_dask.tables.formats.parquet import read_parquet

            return read_parquet(data, name)
        case "feather":
            from bp_dask.tables.formats.arrow import read_feather

            return read_feather(data, name)
        case "arff":
            from bp_dask.tables.formats.arff import read_arff

            return read_arff(data, name, options)
        case "json":
            from bp_dask.tables.formats.json import read_json

            return read_json(data, name, options)
        case "workbook":
            from bp_dask.tables.formats.workbook import read_workbook

            return read_workbook(data, name, options)
        case "numpy":
            from bp_dask.tables.formats.arrays import read_numpy

            return read_numpy(data, name, options)
    from bp_dask.tables.text.reader import read_text

    return read_text(data, name, options)


def _parts(files: Sequence[File], options: ReadOptions) -> Cells:
    from bp_dask.tables.formats.parquet import read_parquet
    from bp_dask.tables.joining import join_cells, with_partition_columns
    from bp_dask.tables.text.layout import NoRowsError
    from bp_dask.tables.text.reader import read_text

    name, is_text = files[0].name, files[0].format != "parquet"
    parts, warnings = [], []
    for file in files:
        with naming(label := file.label(False)):
            if not is_text:
                cells = read_parquet(file.read(), file.path)
            # Spark leaves an empty file for a partition without rows.
            elif not (data := unpack(file.read())):
                continue
            elif file.format == HIVE_TEXT:
                from bp_dask.tables.formats.hive import read_hive

                cells = read_hive(data, label)
            elif file.format == "json":
                from bp_dask.tables.formats.json import read_json

                cells = read_json(data, label, options)
            else:
                try:
                    cells = read_text(data, label, options)
                except NoRowsError as error:
                    warnings.append(f"{label}: {error.warning}")
                    continue
            parts.append(replace(cells, data=with_partition_columns(cells.data, file.path)))
    if not parts:
        raise DatasetError("has only empty parts. Export it again, or remove it")
    # The types of an empty Parquet part are only guesses.
    filled = [part for part in parts if is_text or part.data.num_rows] or parts[:1]
    cells = join_cells(filled, options.decimal, is_text)
    return replace(cells, name=name, warnings=(*warnings, *cells.warnings))
