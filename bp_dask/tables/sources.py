"""What a dataset is before it is read, and which file names stand for tables."""

from dataclasses import dataclass, field

from bp_dask.tables.urls import path_of, printable, redact

_FORMATS = {
    **dict.fromkeys(("csv", "tsv", "tab", "psv", "txt", "dat"), "text"),
    **dict.fromkeys(("parquet", "parq", "pq"), "parquet"),
    **dict.fromkeys(("feather", "arrow", "ipc"), "feather"),
    **dict.fromkeys(("json", "jsonl", "ndjson"), "json"),
    **dict.fromkeys(("xlsx", "xlsm", "xlsb", "xls", "ods"), "workbook"),
    **dict.fromkeys(("npy", "npz"), "numpy"),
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


@dataclass(frozen=True)
class Source:
    """One dataset: a file, an archive's member, a folder of parts or a table in memory."""

    name: str
    url: str = field(repr=False)  # May hold secrets; show `location` instead.
    format: str = ""
    size: int = 0
    stamp: str = ""  # Changes when the content does; empty when the file system gives none.
    compression: str | None = None
    member: str | None = None  # The place inside the archive at `url`.
    parts: tuple[str, ...] = field(default=(), repr=False)  # URLs, or members of the archive.
    content: tuple[bytes, ...] | None = field(default=None, repr=False)
    problem: str | None = None  # Why it cannot be read, when listing has shown that already.

    @property
    def location(self) -> str:
        """Where the dataset is, without secrets."""
        url = redact(self.url)
        return printable(f"{url}/{self.member}" if self.member else url)

    @property
    def sent(self) -> bool:
        """Whether a worker should get the bytes: to find them it would unpack a whole archive."""
        return self.member is not None and split_extension(path_of(self.url))[1] is not None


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
