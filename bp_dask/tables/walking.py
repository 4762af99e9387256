"""Going through a folder or an archive, and leaving out what nobody means to scan."""

import os
import posixpath
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from bp_dask.tables.failures import access_problem
from bp_dask.tables.listing import Entry, children, descendants
from bp_dask.tables.parts import MARKERS
from bp_dask.tables.patterns import Pattern, State
from bp_dask.tables.urls import is_url, join_url, redact

STORE_MARKER = "bp-dask-store.json"
HIDDEN = "hidden files and folders"
LOCKS = "Office lock files"
STORES = "result stores"
LOCK_PREFIXES = ("~$", ".~lock.")
_HIDDEN_NAMES = ("__MACOSX", "__pycache__", "_temporary", "$RECYCLE.BIN", "lost+found")


@dataclass
class Walk:
    """What lies below one folder and fits a pattern. All paths start at that folder."""

    pattern: Pattern
    excluded: Collection[str] = ()
    files: list[Entry] = field(default_factory=list)
    markers: set[str] = field(default_factory=set)
    passed: dict[str, str] = field(default_factory=dict)  # The reason for each path.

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
            for entry in entries:
                inner = f"{path}/{entry.path}" if path else entry.path
                reached = self._enter(inner, entry.path, state, entry.kind == "folder")
                if not reached:
                    continue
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
        if name in MARKERS:
            self.markers.add(path)
            return State()
        reached = self.pattern.step(state, name)
        if not reached or not (is_folder or self.pattern.matched(reached)):
            return State()
        if name.startswith(LOCK_PREFIXES):
            reason = LOCKS
        elif name.startswith(".") or name in _HIDDEN_NAMES:
            reason = HIDDEN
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
