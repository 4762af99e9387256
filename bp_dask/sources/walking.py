"""Going through a folder or an archive, and leaving out what nobody means to scan."""

import fnmatch
import os
import posixpath
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce

from bp_dask.failures import access_problem
from bp_dask.sources.lakes.paths import COMMIT_MARKS, DELTA_LOG, SIGNS
from bp_dask.sources.listing import Entry, children, descendants
from bp_dask.sources.names import MARKERS
from bp_dask.urls import is_url, join_url, redact

STORE_MARKER = "bp-dask-store.json"
SPLIT_MARKER = "bp-dask-split.json"
SPLIT_FOLDERS = ("kept", "flagged")
SPLITS = "the output of a split"
HIDDEN = "hidden files and folders"
LOCKS = "Office lock files"
STORES = "result stores"
LOCK_PREFIXES = ("~$", ".~lock.")
_HIDDEN_NAMES = ("__MACOSX", "__pycache__", "_temporary", "$RECYCLE.BIN", "lost+found")
_WILDCARD = re.compile(r"[*?]|\[.+\]")
_EXTENSION = re.compile(r"(?:\.\w+)+$")

# How many of a pattern's names a path has used up; "**" makes for several possibilities.
State = frozenset[int]


def has_wildcard(text: str) -> bool:
    return _WILDCARD.search(text) is not None


class Pattern:
    """The names of a glob below its fixed folder. A folder that matches matches with all it holds.

    Without any names it matches everything.
    """

    def __init__(self, names: Sequence[str] = ()) -> None:
        self.names = tuple(names)
        extension = _EXTENSION.search(names[-1]) if names else None
        self.extension = extension[0].lower() if extension else ""
        self._tests = [re.compile(fnmatch.translate(name)).match for name in names]
        self.start = self._skipping({0})

    def step(self, state: State, name: str) -> State:
        """Return the state one name further down. It is empty when nothing there can match."""
        if self.matched(state):
            return state
        reached = set()
        for position in state:
            if self.names[position] == "**":
                reached.add(position)
            elif self._fits(position, name):
                reached.add(position + 1)
        return self._skipping(reached)

    def matched(self, state: State) -> bool:
        return len(self.names) in state

    def matches(self, path: str) -> bool:
        return self.matched(reduce(self.step, path.split("/"), self.start))

    def is_open(self, state: State) -> bool:
        """Whether something may match at any depth from here."""
        return self.matched(state) or any(self.names[position] == "**" for position in state)

    def asks_for(self, state: State, name: str) -> bool:
        """Whether the pattern spells out the start of a name that would else be passed over."""
        names = (self.names[position] for position in state if position < len(self.names))
        return any(each[0] == name[0] for each in names)

    def _fits(self, position: int, name: str) -> bool:
        wanted = self.names[position]
        # Brackets are common in real names, so they also stand for themselves.
        if name == wanted or self._tests[position](name):
            return True
        if "[" in wanted and fnmatch.fnmatchcase(name, wanted.replace("[", "[[]")):
            return True
        size = len(self.extension)
        if size and position == len(self.names) - 1 and name[-size:].lower() == self.extension:
            return bool(self._tests[position](name[:-size] + wanted[-size:]))
        return False

    def _skipping(self, positions: set[int]) -> State:
        for position, name in enumerate(self.names):
            if name == "**" and position in positions:
                positions.add(position + 1)
        return frozenset(positions)


@dataclass
class Walk:
    """What lies below one folder and fits a pattern. All paths start at that folder."""

    pattern: Pattern
    excluded: Collection[str] = ()
    files: list[Entry] = field(default_factory=list)
    markers: set[str] = field(default_factory=set)
    signs: set[str] = field(default_factory=set)  # Folders that may be the logs of lake tables.
    links: dict[str, str] = field(default_factory=dict)  # With the kind of what each leads to.
    passed: dict[str, str] = field(default_factory=dict)  # The reason for each path.
    _splits: set[str] = field(default_factory=set)  # The folders that a split has written to.

    def folder(self, url: str, stamp: str = "") -> None:
        """Take in a folder of a file system."""
        if any(identity(url).startswith(f"{each}/") for each in self.excluded):
            self.passed[""] = STORES
            return
        pending: list[tuple[str, State, tuple[str, ...]]] = [("", self.pattern.start, (stamp,))]
        while pending:
            path, state, above = pending.pop()
            place = join_url(url, path)
            if self._is_excluded(place):
                self.passed[path] = STORES
                continue
            try:
                if is_url(url) and self.pattern.is_open(state):
                    self.listing(descendants(place), path, state, url)
                    continue
                entries = children(place)
            except Exception as error:  # Each back end has exceptions of its own.
                self.files.append(Entry(path, "folder", problem=access_problem(error)))
                continue
            if any(entry.path == STORE_MARKER for entry in entries):
                self.passed[path] = STORES
                continue
            if any(entry.path == SPLIT_MARKER for entry in entries):
                self._splits.add(path)
            for entry in entries:
                inner = f"{path}/{entry.path}" if path else entry.path
                reached = self._enter(inner, entry.path, state, entry.kind == "folder")
                if not reached:
                    continue
                if entry.is_link:
                    self.links[inner] = entry.kind
                if entry.kind != "folder":
                    self.files.append(entry._replace(path=inner) if path else entry)
                # A link may lead back to a folder that we are in.
                elif not entry.stamp or entry.stamp not in above:
                    pending.append((inner, reached, (*above, entry.stamp)))

    def listing(
        self, entries: Iterable[Entry], start: str = "", state: State | None = None, url: str = ""
    ) -> None:
        """Take in a flat list of all the files below `start`, as archives and S3 give."""
        entries = [entry._replace(path=posixpath.join(start, entry.path)) for entry in entries]
        places = [posixpath.split(entry.path) for entry in entries]
        stores = {folder for folder, name in places if name == STORE_MARKER}
        self._splits.update(folder for folder, name in places if name == SPLIT_MARKER)
        states = {start: self.pattern.start if state is None else state}
        if start in stores:
            self.passed[start] = STORES
            return
        for entry, (folder, name) in zip(entries, places, strict=True):
            unknown = []
            above = folder
            while above not in states:
                unknown.append(above)
                above = posixpath.dirname(above)
            for path in reversed(unknown):
                parent, last = posixpath.split(path)
                states[path] = states[parent] and self._enter(path, last, states[parent], True)
                if states[path] and (path in stores or self._is_excluded(join_url(url, path))):
                    self.passed[path], states[path] = STORES, State()
            if states[folder] and self._enter(entry.path, name, states[folder], False):
                self.files.append(entry)

    def _enter(self, path: str, name: str, state: State, is_folder: bool) -> State:
        """Return the pattern's state at a path, or an empty one if the path is left out."""
        if name in SIGNS and is_folder:
            self.signs.add(path)
        if name in MARKERS or name == DELTA_LOG or name.startswith(COMMIT_MARKS):
            self.markers.add(path)
            return State()
        reached = self.pattern.step(state, name)
        if not reached or not (is_folder or self.pattern.matched(reached)):
            return State()
        if name.startswith(LOCK_PREFIXES):
            reason = LOCKS
        elif name.startswith(".") or name in _HIDDEN_NAMES:
            reason = HIDDEN
        elif name in (SPLIT_MARKER, *SPLIT_FOLDERS) and posixpath.dirname(path) in self._splits:
            reason = SPLITS
        else:
            return reached
        if self.pattern.asks_for(state, name):
            return reached
        self.passed[path] = reason
        return State()

    def _is_excluded(self, url: str) -> bool:
        return bool(self.excluded) and identity(url) in self.excluded


def identity(url: str) -> str:
    """One spelling for all ways to name a folder."""
    return redact(url).rstrip("/") if is_url(url) else os.path.realpath(url)
