"""A database as a collection of tables, and one of those as a source.

A table has no version that could be asked for again. So this process copies it once, from one
snapshot, and its fingerprint and its rows both come from that copy. Workers are sent the rows,
and need neither a driver nor a password.
"""

import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple, Self

import pyarrow as pa

from bp_dask.errors import DatasetError
from bp_dask.failures import describe, naming
from bp_dask.sources.arrow_pieces import kept, sliced
from bp_dask.sources.databases.spool import Copy, Spool
from bp_dask.sources.source import Cut, Cutting, Extent, Original, Source
from bp_dask.sources.typed import Typed, missing_library
from bp_dask.sources.walking import has_wildcard
from bp_dask.urls import printable
from bp_dask.wording import did_you_mean, some_of

VIEWS = "views, which are read only by name"
_BATCH_CELLS = 2**18
Batches = Generator[pa.RecordBatch, None, None]


class Relation(NamedTuple):
    """A table, a view or a query."""

    schema: str
    name: str
    sql: str  # As it stands after FROM.
    passed: str = ""  # Why it is read only if it is named.


class Chosen(NamedTuple):
    sources: list[Source]
    passed: dict[str, str]  # The reason for each name.
    is_single: bool


class Database(ABC):
    """A kind of database lists its relations, connects, and streams a relation's rows."""

    title: str  # As in "is a DuckDB database".
    format: str
    cure: str
    libraries: Sequence[str] = ()
    usual_schema = "main"

    def __init__(self, name: str, stamp: str = "") -> None:
        self.name, self.stamp = name, stamp
        self._copies: dict[Relation, Copy | str] = {}  # Or what went wrong.
        self._chosen: set[Relation] = set()
        self._spool = Spool()
        self._lock = threading.Lock()
        self._connections: list[Any] = []  # One at most.
        weakref.finalize(self, _close, self._connections)

    @abstractmethod
    def relations(self) -> list[Relation]:
        """List the user's tables and views."""

    @abstractmethod
    def connect(self) -> Any:
        """Return a connection that only reads, and sees one snapshot until it is closed."""

    @abstractmethod
    def batches(self, connection: Any, relation: Relation) -> Batches:
        """Yield a relation's rows in a steady order, in at least one batch."""

    def recovers(self, connection: Any) -> bool:
        """Make a connection usable after a failure, if another would see a later snapshot."""
        return False

    def label(self, relation: Relation) -> str:
        """The relation's name within the database."""
        if relation.schema in ("", self.usual_schema) and "." not in relation.name:
            return relation.name
        names = filter(None, (relation.schema, relation.name))
        return ".".join(quoted(n) if relation.schema and "." in n else n for n in names)

    def place(self, label: str) -> str:
        """The path or URL, without secrets, that names a relation."""
        return f"{self.name}/{label}" if label else self.name

    def is_settled(self) -> bool:
        return True

    def problem(self, error: Exception) -> str:
        if isinstance(error, DatasetError):
            return str(error)
        return f"cannot be read ({describe(error)}). {self.cure}"

    def choose(self, wanted: str) -> Chosen:
        """Return the tables that `wanted` stands for: all, a schema's, a glob's, or just one."""
        name, stamp = self.place(wanted), self.stamp
        try:
            if problem := missing_library(self.title, *self.libraries):
                stamp = "library"
                raise DatasetError(problem)
            relations, is_single = self._matching(self.relations(), wanted)
        except Exception as error:  # Each driver has exceptions of its own.
            problem = self.problem(error)
            return Chosen([Table(name, "", stamp=stamp, place=name, problem=problem)], {}, True)
        chosen = Chosen([], {}, is_single)
        for relation in relations:
            name = self.place(self.label(relation))
            if relation.passed and not is_single:
                chosen.passed[name] = relation.passed
                continue
            self._chosen.add(relation)
            # A view may ask for the time, and so change while its file does not.
            known = self.format, 0, "" if relation.passed else stamp
            chosen.sources.append(Table(name, "", *known, name, relation, self))
        return chosen

    def copy(self, relation: Relation) -> Copy:
        """Return the relation's rows as they were when they were first asked for."""
        with self._lock:
            if relation not in self._copies:
                try:
                    self._connections[:] = self._connections or [self.connect()]
                    with closing(self.batches(self._connections[0], relation)) as batches:
                        self._copies[relation] = self._spool.add(batches)
                except Exception as error:
                    self._copies[relation] = self.problem(error)
                    if not all(map(self.recovers, self._connections)):
                        _close(self._connections)
                if len(self._copies) == len(self._chosen):
                    _close(self._connections)
        if isinstance(copy := self._copies[relation], str):
            raise DatasetError(copy)
        return copy

    def _matching(self, relations: list[Relation], wanted: str) -> tuple[list[Relation], bool]:
        if not wanted:
            return relations, False
        for fold in (str, str.casefold):
            key = fold(wanted)
            named = [r for r in relations if key in map(fold, (self.label(r), f"{r[0]}.{r[1]}"))]
            if not named and (in_schema := [r for r in relations if fold(r.schema) == key]):
                return in_schema, False
            bare = [r for r in relations if fold(r.name) == key]
            if found := named or [r for r in bare if r.schema == self.usual_schema] or bare:
                return found, len(found) == 1
        labels = list(map(self.label, relations))
        if has_wildcard(wanted):
            names = {r: (self.label(r), f"{r.schema}.{r.name}", r.name) for r in relations}
            return [r for r in relations if any(fnmatchcase(n, wanted) for n in names[r])], False
        hint = did_you_mean(wanted, labels) or f"It has {some_of(labels) or 'none'}"
        raise DatasetError(f"is not a table of this database. {hint}")


@dataclass(frozen=True)
class Table(Typed):
    """One relation of a database. It has no `url`, since no worker is to look for it."""

    place: str = ""
    relation: Relation | None = field(default=None, repr=False)
    database: Database | None = field(default=None, repr=False, compare=False)

    def fingerprint(self) -> str:
        return self.content.fingerprint if self.content else self._copy().fingerprint

    def rows(self) -> pa.Table:
        return pa.concat_tables(self._copy().tables())

    def extent(self) -> Extent:
        return self._copy().extent

    def cuts(self, cutting: Cutting) -> list[Callable[[], Cut]]:
        return [partial(self._cut, cutting)]

    def originals(self, size: int | None) -> list[Original]:
        return [self._copy().originals]

    @property
    def location(self) -> str:
        return printable(self.place)

    @property
    def travels(self) -> bool:
        return True

    def with_content(self) -> Self:
        return replace(super().with_content(), relation=None, database=None)

    def is_settled(self) -> bool:
        return self.database is None or self.database.is_settled()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "relation": None, "database": None}

    def _copy(self) -> Copy:
        if self.problem:
            raise DatasetError(self.problem)
        with naming(self.name):
            if self.database is None or self.relation is None:
                raise DatasetError("can be read only by the process that found it")
            return self.database.copy(self.relation)

    def _cut(self, cutting: Cutting) -> Cut:
        identity = {"name": self.name, "label": self.name if cutting.labelled else ""}
        batches = (batch for table in self._copy().tables() for batch in table.to_batches())
        return Cut([*kept(identity, cutting, sliced(batches, cutting.size), 0)])


def quoted(name: str) -> str:
    """A name as it stands in SQL."""
    return '"' + name.replace('"', '""') + '"'


def batch_rows(columns: int) -> int:
    """How many rows to fetch at a time."""
    return max(_BATCH_CELLS // max(columns, 1), 256)


def _close(connections: list[Any]) -> None:
    while connections:
        with suppress(Exception):  # It may be lost already.
            connections.pop().close()
