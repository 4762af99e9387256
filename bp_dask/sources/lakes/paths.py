"""The names by which lakes are known, and where the files that their logs name really are."""

import re

from bp_dask.errors import DatasetError
from bp_dask.urls import is_url, join_url, redact, split_chain

DELTA_LOG = "_delta_log"
DELTA_COMMIT = re.compile(r"\d{20}\.(?:json|checkpoint\.parquet)")
ICEBERG_FOLDER = "metadata"
ICEBERG_HINT = "version-hint.text"
ICEBERG_VERSION = re.compile(r"(?:v(\d+)|(\d+)-[-0-9a-f]{36})(?:\.gz)?\.metadata\.json(?:\.gz)?")
ICEBERG_MANIFEST = re.compile(r"snap-\d+-.*\.avro|[-0-9a-f]{36}-m\d+\.avro")
ICEBERG_ENDINGS = (".metadata.json", ".metadata.json.gz")
# The folder that gives each format away. A table that has several is of the first one's format.
SIGNS = {DELTA_LOG: "delta", ICEBERG_FOLDER: "iceberg", ".hoodie": "hudi"}
# Databricks records in such files which parts of a plain folder belong to its table.
COMMIT_MARKS = ("_committed_", "_started_")
_HADOOP_S3 = re.compile(r"^s3[an]://")
_LOCAL = re.compile(r"^file:(?://(?:localhost)?)?(?=/)")
_ABSOLUTE = re.compile(r"/|[A-Za-z][\w+.-]*:/")


def usual_spelling(place: str) -> str:
    """Return a path or URL, as any engine may have written it, in the form that we open."""
    return _LOCAL.sub("", _HADOOP_S3.sub("s3://", place))


def file_url(table: str, path: str) -> str:
    """Return the URL of a file that the log of the table at `table` names."""
    if not _ABSOLUTE.match(path):
        return join_url(table, path)
    url = usual_spelling(path)
    # A log is no reason to open this machine's files, or to call on another kind of server.
    if _storage(url) != _storage(usual_spelling(table)):
        raise DatasetError(
            f"has a file on another kind of storage than its log: {redact(url)}. "
            "Scan the table where it was written"
        )
    return url


def _storage(url: str) -> str:
    return split_chain(url)[1].partition("://")[0] if is_url(url) else ""
