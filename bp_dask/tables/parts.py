"""Telling the parts of one dataset from files that merely share a folder."""

import posixpath
import re
from collections.abc import Collection

from bp_dask.tables.sources import format_of, split_extension

MARKERS = ("_SUCCESS", "_metadata", "_common_metadata", "_delta_log")
PARTITION = re.compile(r"([^=]+)=(.*)", re.DOTALL)
# As Spark, Dask, Arrow, pandas, Hive, Trino and AWS Glue name them.
_PART = re.compile(
    r"part[-._]?\d+([-._].*)?|[0-9a-f]{32}(-\d+)?\..*|\d{6}_\d(\..*)?|\d{8}_\d{6}_\d{5}_\w{5}_.*"
    r"|run-.*-part-.*",
    re.IGNORECASE,
)
_TEXT_PART = re.compile(r"part[-._]\d+(-[0-9a-f]{8}[-.].*|(\.[a-z]\w*)+)", re.IGNORECASE)
# Not the ".part" of a download that is still running, which follows a whole file name.
_DASK_TEXT_PART = re.compile(r"\d+\.part(\.\w+)?")
# DuckDB's and Polars' names, which people also give to unrelated files.
_LIKELY_PART = re.compile(
    r"(data|chunk|file|part)?[-._]?[\d_]*\..*|.*[0-9a-f]{12}.*", re.IGNORECASE
)


def part_format(path: str) -> str:
    """Return the format that a file would have as a part, or "" if it cannot be one."""
    if _DASK_TEXT_PART.fullmatch(posixpath.basename(path)):
        return "text"
    if split_extension(path)[0] in ("csv", "tsv"):
        return "text"
    return "parquet" if _is_parquet_name(path) else ""


def _is_parquet_name(name: str) -> bool:
    return format_of(name) == ("parquet", None)


def dataset_folder(path: str, markers: Collection[str], root: str | None) -> str | None:
    """Return the folder of the dataset that a file is a part of, or None if it stands alone.

    `path` and `markers`, the paths of all marker files, start at the folder that was searched.
    That folder, "", can be the dataset only if `root` gives its name.
    """
    *folders, name = path.split("/")
    kind = part_format(name)
    if not kind:
        return None
    first = 0 if root is not None else 1
    for depth in range(first, len(folders) + 1 if kind == "parquet" else 0):
        folder = "/".join(folders[:depth])
        if _is_parquet_name(folder or root or "") or _marked(folder, markers, MARKERS[1:]):
            return folder
    depth = len(folders)
    while depth > first and PARTITION.fullmatch(folders[depth - 1]):
        depth -= 1
    if depth < first:
        return None
    folder = "/".join(folders[:depth])
    partitioned = PARTITION.fullmatch(folders[-1] if folders else root or "")
    hinted = partitioned or _marked(folder, markers, MARKERS[:1])
    if kind == "text":
        # People name unrelated text files in all sorts of ways, so only the plainest count.
        return folder if _TEXT_PART.fullmatch(name) or _DASK_TEXT_PART.fullmatch(name) else None
    return folder if _PART.fullmatch(name) or (hinted and _LIKELY_PART.fullmatch(name)) else None


def natural_order(path: str) -> list[str | int]:
    """A sort key by which part.2 comes before part.10."""
    pieces = re.split("([0-9]+)", path)
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def _marked(folder: str, markers: Collection[str], names: tuple[str, ...]) -> bool:
    return bool(markers) and any(posixpath.join(folder, name) in markers for name in names)
