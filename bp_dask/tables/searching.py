"""Finding the datasets that one path, glob or URL stands for."""

import hashlib
import os
import posixpath
from collections import defaultdict
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from bp_dask.errors import DatasetError
from bp_dask.tables.archives import open_archive
from bp_dask.tables.content import open_unpacked
from bp_dask.tables.failures import access_problem
from bp_dask.tables.listing import Entry, look
from bp_dask.tables.parts import dataset_folder, natural_order, part_format
from bp_dask.tables.patterns import Pattern, has_wildcard
from bp_dask.tables.sniffing import DOUBTFUL, HEAD, may_be_table
from bp_dask.tables.sources import ARCHIVES, Source, format_of, split_extension
from bp_dask.tables.urls import is_url, is_web, join_url, path_of, redact, split_chain
from bp_dask.tables.walking import LOCK_PREFIXES, LOCKS, Walk

NOT_TABLES = "files that are not tables"
NESTED = "archives inside archives"
_REMOTE_THREADS = 16
_DELTA = (
    "is a Delta table, whose folder also holds deleted rows. Export it to Parquet and scan that"
)


class Search:
    """The datasets at one absolute path or URL. Each is named by its whole secret-free path."""

    def __init__(self, url: str, excluded: Collection[str] = ()) -> None:
        self.sources: list[Source] = []
        self.passed: dict[str, str] = {}  # The reason for each path.
        self.anchor = posixpath.dirname(_shown(url))  # The folder where short names can start.
        self.is_single = True
        self._excluded = excluded
        try:
            self._search(url)
        except Exception as error:  # Each back end has exceptions of its own.
            self.sources.append(Source(_shown(url), url, problem=access_problem(error)))

    def _search(self, url: str) -> None:
        root, entry, names = _existing_part(url)
        pattern, name = Pattern(names), _shown(root)
        kind, compression = format_of(path_of(root))
        if entry.kind == "folder" and (not names or any(map(has_wildcard, names))):
            self.anchor, self.is_single = name, False
            walk = Walk(pattern, self._excluded)
            walk.folder(root, entry.stamp)
            self._collect(walk, root, name, in_archive=False)
            if [source.name for source in self.sources] == [name]:
                self.anchor, self.is_single = posixpath.dirname(name), True
        elif entry.kind == "file" and kind in ARCHIVES:
            self.anchor = posixpath.dirname(name)
            self._archive(root, name, entry, pattern)
            self.is_single = [source.name for source in self.sources] == [_shown(url)]
            if names and not self.sources and not any(map(has_wildcard, names)):
                raise FileNotFoundError(url)
        elif names:
            if not any(map(has_wildcard, names)):
                raise FileNotFoundError(url)
        elif posixpath.basename(name).startswith(LOCK_PREFIXES):
            self.passed[name] = LOCKS  # A shell's *.xlsx names these too.
        elif entry.kind == "other":
            # A pipe gives its bytes only once.
            data = Path(root).read_bytes()
            self.sources.append(Source(name, "", kind, len(data), content=(data,)))
        else:
            self.sources.append(Source(name, root, kind, entry.size, entry.stamp, compression))

    def _archive(self, url: str, name: str, entry: Entry, pattern: Pattern) -> None:
        problem = entry.problem
        if not problem:
            try:
                archive = open_archive(url)
                walk = Walk(pattern)
                walk.listing(archive.entries.values())
                self._collect(walk, url, name, in_archive=True)
                problem = archive.problem
            except DatasetError as error:
                problem = str(error)
        if problem:
            self.sources.append(Source(name, url, "", entry.size, entry.stamp, problem=problem))

    def _collect(self, walk: Walk, url: str, name: str, in_archive: bool) -> None:
        """Sort a walk's files into tables, parts of tables, archives and the rest."""

        def source(entry: Entry, kind: str, compression: str | None = None) -> Source:
            place, member = (url, entry.path) if in_archive else (join_url(url, entry.path), None)
            whole = f"{name}/{entry.path}" if entry.path else name
            details = entry.size, entry.stamp, compression, member
            return Source(whole, place, kind, *details, problem=entry.problem)

        self.passed |= {f"{name}/{path}".rstrip("/"): why for path, why in walk.passed.items()}
        root = None if walk.pattern.names else posixpath.basename(name)
        parts = defaultdict(list)
        found, doubtful = [], []
        for entry in sorted(walk.files):
            kind, compression = format_of(entry.path)
            # A pattern that spells out an extension vouches for files that we would not know.
            asked = walk.pattern.extension and entry.path.lower().endswith(walk.pattern.extension)
            if entry.kind == "folder":
                found.append(source(entry, ""))
            elif (folder := dataset_folder(entry.path, walk.markers, root)) is not None:
                parts[folder, part_format(entry.path)].append(entry)
            elif entry.kind == "other" or not (kind or asked):
                self.passed[f"{name}/{entry.path}"] = NOT_TABLES
            elif kind in ARCHIVES and in_archive:
                self.passed[f"{name}/{entry.path}"] = NESTED
            elif kind in ARCHIVES:
                self._archive(join_url(url, entry.path), f"{name}/{entry.path}", entry, Pattern())
            elif not asked and split_extension(entry.path)[0] in DOUBTFUL:
                doubtful.append(source(entry, kind, compression))
            else:
                found.append(source(entry, kind, compression))
        for (folder, kind), entries in parts.items():
            entries.sort(key=lambda entry: natural_order(entry.path))
            whole = _whole(folder, entries, posixpath.join(folder, "_delta_log") in walk.markers)
            places = (each.path if in_archive else join_url(url, each.path) for each in entries)
            found.append(
                replace(source(whole, kind, format_of(entries[0].path)[1]), parts=tuple(places))
            )
        for each, is_table in zip(doubtful, _sniffed(doubtful, is_url(url)), strict=True):
            if is_table:
                found.append(each)
            else:
                self.passed[each.name] = NOT_TABLES
        self.sources += found
        if not in_archive:
            self.sources.sort(key=lambda each: each.name)


def _existing_part(url: str) -> tuple[str, Entry, list[str]]:
    """Split a URL into the longest start that exists, what is there, and the names after it.

    So a name with brackets or a question mark is taken as a pattern only if no file has it.
    """
    before, link, after = split_chain(url)
    names: list[str] = []
    if is_url(link) and not is_web(link) and not link.endswith("://"):
        link = link.rstrip("/")
    while True:
        try:
            # An object store would take these for a version's query, or list far too much.
            if not (is_url(link) and not is_web(link) and "*" in link):
                return before + link + after, look(before + link + after), names
        except (FileNotFoundError, NotADirectoryError):
            if is_web(link):
                raise
        except OSError:
            if not has_wildcard(link):
                raise
        parent, last = link.rsplit("/", 1) if is_url(link) else os.path.split(link)
        if not last or (parent.endswith(":/") and not has_wildcard(last)):
            raise FileNotFoundError(url)
        link = parent + "/" if parent.endswith(":/") else parent
        names.insert(0, last)


def _shown(url: str) -> str:
    """A URL as one path without secrets, from the outermost file system inwards."""
    _, link, after = split_chain(url)
    if not is_url(link):
        return link.replace(os.sep, "/").rstrip("/")
    if after:
        return f"{_shown(after[2:])}/{link.partition('://')[2]}".rstrip("/")
    return redact(link).rstrip("/")


def _whole(folder: str, parts: list[Entry], is_delta: bool) -> Entry:
    """Describe a folder of parts as one file."""
    state = ascii([(part.path, part.size, part.stamp) for part in parts])
    stamp = hashlib.sha256(state.encode()).hexdigest()[:32] if all(p.stamp for p in parts) else ""
    problems = (f"its part {part.path} {part.problem}" for part in parts if part.problem)
    problem = _DELTA if is_delta else next(problems, None)
    return Entry(folder, "file", sum(part.size for part in parts), stamp, problem)


def _sniffed(sources: list[Source], remote: bool) -> list[bool]:
    if not remote:
        return [_may_be_table(source) for source in sources]
    with ThreadPoolExecutor(_REMOTE_THREADS) as pool:
        return list(pool.map(_may_be_table, sources))


def _may_be_table(source: Source) -> bool:
    try:
        with open_unpacked(source) as file:
            return may_be_table(file.read(HEAD), source.format)
    except DatasetError:
        return True  # It will fail with the same error when it is read.
