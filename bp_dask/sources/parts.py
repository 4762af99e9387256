"""Which files in a folder are the parts of one table."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

from bp_dask.errors import DatasetError
from bp_dask.sources.listing import Entry
from bp_dask.sources.names import MARKERS, format_of, split_extension
from bp_dask.sources.sniffing import format_from_bytes, is_binary, may_be_table
from bp_dask.urls import PARTITION

BARE = "bare"  # The format of a part without an extension, until its bytes have been seen.
HIVE_TEXT = "hive"  # Cells between Ctrl-A characters, and no header.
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
# Hive, Trino and Athena, Hadoop and Spark, AWS Glue, and Redshift.
_BARE_PART = re.compile(
    r"(\d{6}_\d+(_[-\w]+)?|\d{8}_\d{6}_\d{5}_\w{5}[-_][-\w]+|part-([mr]-)?\d{5}(-[-\w]+)?"
    r"|run-[-\w]+-part-[-\w]+|\w*\d{4}_part_\d+)(\.c\d{3})?(\.(gz|bz2|zst|snappy|deflate|lz[4o]))?"
)
_UNREAD = {b"ORC": "ORC", b"Obj\x01": "Avro", b"SEQ": "SequenceFile", b"RCF": "RCFile"}


class Grouped(NamedTuple):
    """The files of a search."""

    parts: dict[tuple[str, str], list[Entry]]  # By their table's folder and their format.
    alone: list[Entry]
    aside: set[str]  # What lies in a table's folder under a name such as _backup.


def group_parts(entries: Iterable[Entry], markers: Collection[str], root: str | None) -> Grouped:
    """Sort files into the parts of tables and the rest.

    Their paths and those of `markers` start at the folder that was searched. That folder, "", can
    be a table only if `root` gives its name.
    """
    grouped = Grouped(defaultdict(list), [], set())
    doubtful, tables = {}, set()

    def place(entry: Entry) -> None:
        kind = _part_format(posixpath.basename(entry.path)) if entry.kind != "folder" else ""
        folder = _table_folder(entry.path, kind, markers, root) if kind else None
        if folder is None:
            grouped.alone.append(entry)
        else:
            grouped.parts[folder, kind].append(entry)
            tables.add(folder)

    for entry in entries:
        if aside := _underscored(entry.path):
            doubtful[entry] = aside
        else:
            place(entry)
    # Such a name may also stand above a table, which must then be found first.
    for entry, aside in sorted(doubtful.items(), key=lambda pair: pair[1].count("/")):
        if _is_within(posixpath.dirname(aside), tables):
            grouped.aside.add(aside)
        else:
            place(entry)
    return grouped


def bare_format(head: bytes) -> str:
    """Return the format of a part without an extension, or "" if it holds no table."""
    found = format_from_bytes(head, "")
    if found == "parquet":
        return found
    if found == "text" and b"\x01" in head.partition(b"\n")[0] and b"\0" not in head:
        return HIVE_TEXT
    if found not in ("text", "json") or is_binary(head):
        known = (name for start, name in _UNREAD.items() if head.startswith(start))
        raise DatasetError(
            f"has parts in {next(known, 'a binary format or a codec of Hadoop')}, which is not "
            "read. Store the table as Parquet"
        )
    return found if found == "json" or may_be_table(head, "") else ""


def _part_format(name: str) -> str:
    """Return the format that a file would have as a part, or "" if it cannot be one."""
    extension, _ = split_extension(name)
    if extension in ("csv", "tsv") or _DASK_TEXT_PART.fullmatch(name):
        return "text"
    if _is_parquet_name(name):
        return "parquet"
    return BARE if not extension or _BARE_PART.fullmatch(name) else ""


def _is_parquet_name(name: str) -> bool:
    return format_of(name) == ("parquet", None)


def _table_folder(path: str, kind: str, markers: Collection[str], root: str | None) -> str | None:
    """Return the folder of the table that a file is a part of, or None if it stands alone."""
    *folders, name = path.split("/")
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
    if kind == BARE:
        likely = hinted and _LIKELY_PART.fullmatch(f"{name}.")
        return folder if likely or _BARE_PART.fullmatch(name) else None
    return folder if _PART.fullmatch(name) or (hinted and _LIKELY_PART.fullmatch(name)) else None


def _marked(folder: str, markers: Collection[str], names: tuple[str, ...]) -> bool:
    return bool(markers) and any(posixpath.join(folder, name) in markers for name in names)


def _underscored(path: str) -> str:
    """Return a path up to its last name that Hive and Spark would pass over, if it has one."""
    if not path.startswith("_") and "/_" not in path:
        return ""
    names = path.split("/")
    while names and not (names[-1].startswith("_") and "=" not in names[-1]):
        names.pop()
    return "/".join(names)


def _is_within(folder: str, tables: Collection[str]) -> bool:
    """Whether a folder is a table's, or one of its partitions or of the folders set aside in it."""
    while folder not in tables and (_underscored(folder) or PARTITION.match(folder.split("/")[-1])):
        folder = posixpath.dirname(folder)
    return folder in tables
