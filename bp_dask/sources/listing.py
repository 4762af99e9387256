"""Files and folders as a local disk or an fsspec file system lists them."""

import os
import stat
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, BinaryIO, Literal, NamedTuple, cast

from bp_dask.failures import access_problem
from bp_dask.urls import is_url, is_web, open_url, split_chain

_BLOCK = 2**22  # Bytes fetched at once. S3's default would fetch 50 MB for each member of a zip.
# What the back ends call a checksum or the time of the last change.
_STAMP_KEYS = (
    *("ETag", "etag", "generation", "md5Hash", "Content-MD5", "sha", "CRC"),
    *("LastModified", "last_modified", "Last-Modified", "mtime", "modify", "updated"),
)


class Entry(NamedTuple):
    """Something in a folder or an archive. `path` is relative to that, with "/" between names."""

    path: str
    kind: Literal["file", "folder", "other"]
    size: int = 0
    stamp: str = ""
    problem: str | None = None
    is_link: bool = False


def look(url: str) -> Entry:
    """Describe what is at a URL. Raises what the file system raises."""
    if not is_url(url):
        return _local("", url, os.stat(url))
    fs, path = open_url(url)
    fs.invalidate_cache()
    entry = _remote("", fs.info(path))
    return entry._replace(kind="file") if is_web(split_chain(url)[1]) else entry


def children(url: str) -> list[Entry]:
    """List a folder, following links."""
    if is_url(url):
        fs, path = open_url(url)
        return _relative(path, fs.ls(path, detail=True))
    entries = []
    with os.scandir(url) as found:
        for each in found:
            try:
                # On Windows a listing has no inode numbers, and its sizes and times may be old.
                status = each.stat() if each.stat().st_ino else os.stat(each.path)
                entries.append(_local(each.name, each.path, status, each.is_symlink()))
            except OSError as error:
                broken = isinstance(error, FileNotFoundError) and each.is_symlink()
                problem = "is a link to nothing. Mend it" if broken else access_problem(error)
                entries.append(Entry(each.name, "file", problem=problem))
    return entries


def descendants(url: str) -> list[Entry]:
    """List all files below a remote folder, which an object store does in one go."""
    fs, path = open_url(url)
    found = _relative(path, list(fs.find(path, detail=True).values()))
    return [entry for entry in found if entry.kind != "folder"]


def open_file(url: str) -> BinaryIO:
    """Open a file for reading, as it is now."""
    if not is_url(url):
        return open(url, "rb")
    fs, path = open_url(url)
    fs.invalidate_cache()
    # Not every web server can send a part of a file.
    file = fs.open(path, "rb", block_size=0 if is_web(url) else _BLOCK)
    # A file system inside an archive closes its files when nothing refers to it any more.
    with suppress(AttributeError):
        file.bp_dask_fs = fs
    return cast(BinaryIO, file)


def _local(path: str, place: str, status: os.stat_result, is_link: bool = False) -> Entry:
    if stat.S_ISDIR(status.st_mode):
        # Some network drives give every folder the number 0.
        stamp = f"{status.st_dev} {status.st_ino}" if status.st_ino else os.path.realpath(place)
        return Entry(path, "folder", stamp=stamp, is_link=is_link)
    if not stat.S_ISREG(status.st_mode):
        return Entry(path, "other")
    # Copying tools restore the time of modification; the time of change cannot be set.
    stamp = f"{status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"
    return Entry(path, "file", status.st_size, stamp, None, is_link)


def _remote(path: str, info: Mapping[str, Any]) -> Entry:
    if info.get("type") == "directory":
        return Entry(path, "folder")
    stamp = next((str(info[key]).strip('"') for key in _STAMP_KEYS if info.get(key)), "")
    return Entry(path, "file", int(info.get("size") or 0), stamp)


def _relative(folder: str, infos: list[Mapping[str, Any]]) -> list[Entry]:
    prefix = folder.strip("/")
    entries = []
    for info in infos:
        path = info["name"].lstrip("/").removeprefix(prefix).lstrip("/")
        # Consoles mark a folder with an empty object whose name ends in "/".
        if path.strip("/") and not (path.endswith("/") and info.get("type") != "directory"):
            entries.append(_remote(path.rstrip("/"), info))
    return entries
