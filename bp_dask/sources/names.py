"""What a file's name says: its format and its compression."""

import re

_FORMATS = {
    **dict.fromkeys(("csv", "tsv", "tab", "psv", "txt", "dat"), "text"),
    **dict.fromkeys(("parquet", "parq", "pq"), "parquet"),
    **dict.fromkeys(("feather", "arrow", "ipc"), "feather"),
    **dict.fromkeys(("json", "jsonl", "ndjson"), "json"),
    **dict.fromkeys(("xlsx", "xlsm", "xlsb", "xls", "ods"), "workbook"),
    **dict.fromkeys(("npy", "npz"), "numpy"),
    **dict.fromkeys(("sqlite", "sqlite3", "db", "db3", "duckdb", "ddb"), "database"),
    "arff": "arff",
    "zip": "zip",
    "tar": "tar",
}
_COMPRESSIONS = {
    "gz": "gzip",
    "gzip": "gzip",
    "bz2": "bz2",
    "xz": "xz",
    "zst": "zstd",
    "zstd": "zstd",
}
_SHORT_FORMS = {"tgz": "gzip", "tbz": "bz2", "tbz2": "bz2", "txz": "xz", "tzst": "zstd"}
ARCHIVES = ("zip", "tar")
MARKERS = ("_SUCCESS", "_metadata", "_common_metadata")


def split_extension(path: str) -> tuple[str, str | None]:
    """Return a file's lower-case extension and its compression: ("csv", "gzip") for a.CSV.gz."""
    _, *endings = path.rpartition("/")[2].lower().split(".")
    if endings and endings[-1] in _SHORT_FORMS:
        return "tar", _SHORT_FORMS[endings[-1]]
    compression = _COMPRESSIONS[endings.pop()] if endings and endings[-1] in _COMPRESSIONS else None
    return (endings[-1] if endings else ""), compression


def format_of(path: str) -> tuple[str, str | None]:
    """Return the format ("" when unknown) and the compression that a file's name shows."""
    extension, compression = split_extension(path)
    return _FORMATS.get(extension, ""), compression


def natural_order(path: str) -> list[str | int]:
    """A sort key by which part.2 comes before part.10."""
    pieces = re.split("([0-9]+)", path)
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]
