"""The datasets at one path or URL, of whatever kind each turns out to be."""

import hashlib
import os
import posixpath
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from bp_dask.errors import DatasetError
from bp_dask.failures import access_problem
from bp_dask.sources.archives import open_archive
from bp_dask.sources.content import File
from bp_dask.sources.databases.finding import database_in
from bp_dask.sources.files import Files
from bp_dask.sources.lakes import commits
from bp_dask.sources.lakes.finding import Surroundings, inside, lakes_among, pinned_iceberg
from bp_dask.sources.listing import Entry, children, look
from bp_dask.sources.names import ARCHIVES, format_of, natural_order, split_extension
from bp_dask.sources.parts import BARE, bare_format, group_parts
from bp_dask.sources.sniffing import DOUBTFUL, may_be_table
from bp_dask.sources.source import Source
from bp_dask.sources.walking import LOCK_PREFIXES, LOCKS, Pattern, Walk, has_wildcard
from bp_dask.urls import is_database, is_url, is_web, join_url, path_of, redact, split_chain

if TYPE_CHECKING:
    from bp_dask.sources.databases.database import Database

NOT_TABLES = "files that are not tables"
NESTED = "archives inside archives"
NOT_PARTS = "files and folders beside a table's parts"
UNCOMMITTED = "parts that Databricks replaced or never committed"
_LAKE_FORMATS = ("parquet", "json", "")  # What the raw files of a lake table would be taken for.
_DATABASE_FORMATS = ("database", "")
_REMOTE_THREADS = 16
A = TypeVar("A")
B = TypeVar("B")


class _Folder(NamedTuple):
    """A folder or an archive that has been walked. Paths start there."""

    url: str
    name: str
    is_archive: bool

    def name_of(self, path: str) -> str:
        return f"{self.name}/{path}" if path else self.name

    def source(self, entry: Entry, kind: str = "", compression: str | None = None) -> Files:
        path = entry.path
        place, member = (self.url, path) if self.is_archive else (join_url(self.url, path), None)
        details = entry.size, entry.stamp, compression, member
        return Files(self.name_of(path), place, kind, *details, problem=entry.problem)

    def file(self, entry: Entry) -> File:
        return self.source(entry).files()[0]

    def children(self, path: str) -> list[Entry]:
        if not self.is_archive:
            return children(join_url(self.url, path))
        members = open_archive(self.url).entries.values()
        inner = (each for each in members if each.path.startswith(f"{path}/"))
        return [each._replace(path=each.path[len(path) + 1 :]) for each in inner]

    def map(self, call: Callable[[A], B], items: Sequence[A]) -> list[B]:
        """Take a look for each item: all at once, if looks wait for a network."""
        if not is_url(self.url) or not items:
            return list(map(call, items))
        with ThreadPoolExecutor(_REMOTE_THREADS) as pool:
            return list(pool.map(call, items))


class Search:
    """The datasets at one absolute path or URL. Each is named by its whole secret-free path."""

    def __init__(self, url: str, excluded: Collection[str], surroundings: Surroundings) -> None:
        self.sources: list[Source] = []
        self.passed: dict[str, str] = {}  # The reason for each path.
        self.anchor = posixpath.dirname(_shown(url))  # The folder where short names can start.
        self.is_single = True
        self._excluded, self._surroundings = excluded, surroundings
        try:
            self._server(url) if is_database(url) else self._search(url)
        except Exception as error:  # Each back end has exceptions of its own.
            place = redact(url) if is_database(url) else url
            self.sources.append(Files(_shown(url), place, problem=access_problem(error)))

    def _server(self, url: str) -> None:
        from bp_dask.sources.databases.postgres import Postgres

        server = Postgres(url)
        self.anchor = posixpath.dirname(server.name)
        self.is_single = self._database(server, server.wanted)

    def _search(self, url: str) -> None:
        root, entry, names = _existing_part(url)
        pattern, name = Pattern(names), _shown(root)
        kind, compression = format_of(path_of(root))
        is_file, is_glob = entry.kind == "file", any(map(has_wildcard, names))
        if entry.kind == "folder" and (not names or is_glob):
            self._folder(root, name, entry, pattern)
        elif is_file and kind in ARCHIVES:
            self.anchor = posixpath.dirname(name)
            if self._in_packed_database(_Folder(root, name, is_archive=True), names):
                return
            self._archive(root, name, entry, pattern)
            self.is_single = [source.name for source in self.sources] == [_shown(url)]
            if names and not self.sources and not is_glob:
                raise FileNotFoundError(url)
        elif (
            is_file
            and kind in _DATABASE_FORMATS
            and (database := database_in(Files(name, root, kind, entry.size, entry.stamp)))
        ):
            self.anchor = posixpath.dirname(name)
            self.is_single = self._database(database, "/".join(names))
        elif names:
            if not is_glob:
                raise FileNotFoundError(url)
        elif posixpath.basename(name).startswith(LOCK_PREFIXES):
            self.passed[name] = LOCKS  # A shell's *.xlsx names these too.
        elif entry.kind == "other":
            # A pipe gives its bytes only once.
            data = Path(root).read_bytes()
            self.sources.append(Files(name, "", _as_file(kind), len(data), content=(data,)))
        else:
            self._file(Files(name, root, _as_file(kind), entry.size, entry.stamp, compression))

    def _file(self, source: Files) -> None:
        if lake := pinned_iceberg(source):
            self._table(lake)
        elif source.format in _LAKE_FORMATS and (lake := self._surroundings.lake(source.url)):
            self._table(inside(lake))
        elif commits.is_left_over(source.url):
            self.passed[source.name] = UNCOMMITTED
        else:
            self.sources.append(source)

    def _table(self, source: Source) -> None:
        """Find one dataset, which is named for its own folder."""
        name = _shown(source.url)
        self.sources, self.anchor = [replace(source, name=name)], posixpath.dirname(name)

    def _folder(self, url: str, name: str, entry: Entry, pattern: Pattern) -> None:
        walk = Walk(pattern, self._excluded)
        walk.folder(url, entry.stamp)
        self._collect(walk, _Folder(url, name, is_archive=False))
        raw = any(isinstance(s, Files) and s.format in _LAKE_FORMATS for s in self.sources)
        if raw and (lake := self._surroundings.lake(url)):
            self._table(inside(lake))
        elif [source.name for source in self.sources] == [name]:
            self.anchor = posixpath.dirname(name)
        else:
            self.anchor, self.is_single = name, False

    def _archive(self, url: str, name: str, entry: Entry, pattern: Pattern) -> None:
        problem = entry.problem
        if not problem:
            try:
                archive = open_archive(url)
                walk = Walk(pattern)
                walk.listing(archive.entries.values())
                self._collect(walk, _Folder(url, name, is_archive=True))
                problem = archive.problem
            except DatasetError as error:
                problem = str(error)
        if problem:
            self.sources.append(Files(name, url, "", entry.size, entry.stamp, problem=problem))

    def _in_packed_database(self, archive: _Folder, names: list[str]) -> bool:
        """Find the tables that `names` stand for, if they lead into a member that is a database."""
        for count, name in enumerate(names[:-1], 1):
            if format_of(name)[0] == "database":
                member = open_archive(archive.url).entries.get("/".join(names[:count]))
                if member and (database := database_in(archive.source(member, "database"))):
                    self.is_single = self._database(database, "/".join(names[count:]))
                    return True
        return False

    def _database(self, database: "Database", wanted: str = "") -> bool:
        """Add the tables that `wanted` stands for, and return whether it names just one."""
        chosen = database.choose(wanted)
        self.sources += chosen.sources
        self.passed |= chosen.passed
        return chosen.is_single

    def _collect(self, walk: Walk, folder: _Folder) -> None:
        """Sort a walk's files into tables, parts of tables, archives, databases and the rest."""
        entries = self._committed(self._outside_lakes(walk, folder), walk, folder)
        self.passed |= {folder.name_of(path): why for path, why in walk.passed.items()}
        root = None if walk.pattern.names else posixpath.basename(folder.name)
        grouped = group_parts(entries, walk.markers, root)
        self.passed |= dict.fromkeys(map(folder.name_of, grouped.aside), NOT_PARTS)
        self._files(grouped.alone, walk.pattern, folder)
        self._parts(grouped.parts, folder)
        if not folder.is_archive:
            self.sources.sort(key=lambda each: each.name)

    def _outside_lakes(self, walk: Walk, folder: _Folder) -> list[Entry]:
        """Add the lake tables that a walk has reached, and return the files that are not theirs."""
        entries = sorted(walk.files)
        lakes = lakes_among(folder.url, walk.signs, folder.children, folder.map)
        linked = {
            path: lake
            for path, kind in walk.links.items()
            if path not in lakes and (kind == "folder" or format_of(path)[0] == "parquet")
            if (lake := self._surroundings.lake(join_url(folder.url, path)))
        }
        if not (lakes := lakes | linked):
            return entries

        def table_of(path: str) -> str | None:
            while path and path not in lakes:
                path = posixpath.dirname(path)
            return path if path in lakes else None

        rest, reached = [], set()
        for entry in entries:
            table = table_of(entry.path)
            if table is None or format_of(entry.path)[0] not in _LAKE_FORMATS:
                rest.append(entry)
            else:
                reached.add(table)
        walk.passed = {path: why for path, why in walk.passed.items() if table_of(path) is None}
        for path, lake in lakes.items():
            # A pattern such as **/*.parquet means the whole table. Any narrower one is refused.
            samples = (posixpath.join(path, each) for each in ("a.parquet", "a/b/c.parquet"))
            whole = path not in linked and all(map(walk.pattern.matches, samples))
            if folder.is_archive and (whole or path in reached):
                problem = f"is {lake.title} in an archive. Unpack it, and scan its folder"
                self.sources.append(folder.source(Entry(path, "file", 0, "lake", problem)))
            elif whole or path in reached:
                source = lake if whole else inside(lake)
                self.sources.append(replace(source, name=folder.name_of(path)))
        return rest

    def _committed(self, entries: list[Entry], walk: Walk, folder: _Folder) -> list[Entry]:
        def read(path: str) -> bytes:
            return folder.file(Entry(path, "file")).read()

        entries, dropped = commits.committed(entries, walk.markers, read, folder.map)
        self.passed |= dict.fromkeys(map(folder.name_of, dropped), UNCOMMITTED)
        return entries

    def _files(self, entries: Sequence[Entry], pattern: Pattern, folder: _Folder) -> None:
        doubtful = []
        for entry in entries:
            kind, compression = format_of(entry.path)
            name = folder.name_of(entry.path)
            # A pattern that spells out an extension vouches for files that we would not know.
            asked = pattern.extension and entry.path.lower().endswith(pattern.extension)
            if entry.kind == "folder":
                self.sources.append(folder.source(entry))
            elif entry.kind == "other" or not (kind or asked):
                self.passed[name] = NOT_TABLES
            elif kind in ARCHIVES and folder.is_archive:
                self.passed[name] = NESTED
            elif kind in ARCHIVES:
                self._archive(join_url(folder.url, entry.path), name, entry, Pattern())
            elif kind in _DATABASE_FORMATS and (base := database_in(folder.source(entry, kind))):
                self._database(base)
            elif kind == "database" and not asked:
                self.passed[name] = NOT_TABLES
            elif not asked and split_extension(entry.path)[0] in DOUBTFUL:
                doubtful.append(folder.source(entry, kind, compression))
            else:
                self.sources.append(folder.source(entry, _as_file(kind), compression))
        for source, is_table in zip(doubtful, folder.map(_may_be_table, doubtful), strict=True):
            if is_table:
                self.sources.append(source)
            else:
                self.passed[source.name] = NOT_TABLES

    def _parts(self, tables: dict[tuple[str, str], list[Entry]], folder: _Folder) -> None:
        for path in [path for path, kind in tables if kind == BARE]:
            # Hive leaves an empty file for a bucket without rows.
            entries = tables.pop((path, BARE))
            filled = [entry for entry in entries if entry.size or entry.problem]
            try:
                kind = bare_format(folder.file(filled[0]).head()) if filled else ""
            except DatasetError as error:
                whole = _whole(path, filled)
                problem = whole.problem or str(error).removeprefix(f"{folder.name_of(path)}/")
                self.sources.append(folder.source(whole._replace(problem=problem)))
                continue
            if kind:
                tables[path, kind] += filled
            else:
                self.passed |= {folder.name_of(entry.path): NOT_TABLES for entry in entries}
        for (path, kind), entries in tables.items():
            entries.sort(key=lambda entry: natural_order(entry.path))
            source = folder.source(_whole(path, entries), kind, format_of(entries[0].path)[1])
            inner = (each.path for each in entries)
            places = inner if folder.is_archive else (join_url(folder.url, p) for p in inner)
            stamps = tuple((each.size, each.stamp) for each in entries)
            self.sources.append(replace(source, parts=tuple(places), part_stamps=stamps))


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
    if is_database(url):
        return redact(url).rstrip("/")
    _, link, after = split_chain(url)
    if not is_url(link):
        return link.replace(os.sep, "/").rstrip("/")
    if after:
        return f"{_shown(after[2:])}/{link.partition('://')[2]}".rstrip("/")
    return redact(link).rstrip("/")


def _as_file(kind: str) -> str:
    """A file that is named like a database, and is none, is read by what its bytes show."""
    return "" if kind == "database" else kind


def _whole(folder: str, parts: list[Entry]) -> Entry:
    """Describe a folder of parts as one file."""
    state = ascii([(part.path, part.size, part.stamp) for part in parts])
    stamp = hashlib.sha256(state.encode()).hexdigest()[:32] if all(p.stamp for p in parts) else ""
    problems = (f"its part {part.path} {part.problem}" for part in parts if part.problem)
    return Entry(folder, "file", sum(part.size for part in parts), stamp, next(problems, None))


def _may_be_table(source: Files) -> bool:
    try:
        return may_be_table(source.files()[0].head(), source.format)
    except DatasetError:
        return True  # It will fail with the same error when it is read.
