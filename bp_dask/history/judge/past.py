"""What a series remembers: the figures of its latest nights, and which of them were not normal."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from bp_dask.history import profile as layout
from bp_dask.history.profile import Profile
from bp_dask.tables.options import name_key

# Eight weeks, so that each weekday is seen often enough and the last month's end is still known.
WINDOW = 56
# Stands for the table as a whole among the keys of columns, none of which has a line break.
TABLE = "\n"
_SKETCH = layout.VALUES + layout.SHAPES
_ARRAYS = {"whole": "<f8", "figures": "<f4", "sketches": "<u4"}


class Whole:
    """The place of each figure of a table as a whole, which is NaN where a night has none."""

    DAY, ROWS, SAMPLED, REPEATS, ADDED, TABLE_ROWS, STRONG, DIGEST = range(8)
    # Whether it was a copy of an earlier night; the share of its rows that those had; and whether
    # it has come again since, corrected.
    SAME, RESENT, REPLACED = range(8, 11)


class Mark(NamedTuple):
    """An incident keeps its night's figures for some columns out of the normal range."""

    night: int
    incident: str  # The same on each night of a change that lasts.
    kind: str
    column: str  # By its key, as in `spoilt`.
    figure: str
    value: float
    spoilt: list[str]


@dataclass
class Past:
    """The arrays have a row for each night in the window, oldest first."""

    nights: int = 0  # Ever, so the latest has the number `nights - 1`.
    keys: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    sketched: list[str] = field(default_factory=lambda: [TABLE])
    marks: list[Mark] = field(default_factory=list)
    # The night on which a lasting change began, before which a column's figures no longer count.
    since: dict[str, int] = field(default_factory=dict)
    # A column's commonest texts on its last normal night, by their `top_code`.
    texts: dict[str, dict[str, str]] = field(default_factory=dict)
    # And the outlines of its commonest shapes.
    outlines: dict[str, list[str]] = field(default_factory=dict)
    whole: np.ndarray = field(default_factory=lambda: np.zeros((0, Whole.REPLACED + 1)))
    figures: np.ndarray = field(default_factory=lambda: np.zeros((0, 0, layout.WIDTH), "<f4"))
    sketches: np.ndarray = field(default_factory=lambda: np.zeros((0, 1, _SKETCH), "<u4"))

    @property
    def first(self) -> int:
        """The number of the oldest night in the window."""
        return self.nights - len(self.whole)

    def add(self, profile: Profile, day: int, strong: float | None) -> list[int]:
        """Add a night, and return the place that each of its columns has here."""
        keys = _keys(profile.names)
        sketched = [keys[position] for position in profile.sketched]
        self._forget(set(keys))
        places, slots = _places(self.keys, keys), _places(self.sketched, sketched)
        self.names += [""] * (len(self.keys) - len(self.names))
        for place, name in zip(places, profile.names, strict=True):
            self.names[place] = name
        self.figures = _lengthened(self.figures, len(self.keys))
        self.figures[-1, places] = profile.figures
        self.sketches = _lengthened(self.sketches, len(self.sketched))
        self.sketches[-1, slots] = profile.sketches[:, :, 0]
        self.sketches[-1, 0, : len(profile.row_sample)] = profile.row_sample
        night: list[float | None] = [
            day,
            profile.rows,
            profile.sampled,
            profile.repeats,
            profile.added,
        ]
        night += [profile.table_rows or profile.rows, strong, profile.digest >> 12, 0, None, 0]
        self.whole = np.concatenate([self.whole, np.array([night], float)])
        self.nights += 1
        return places

    def replace(self, night: int) -> None:
        """Leave out a night whose delivery has come again, corrected."""
        if night >= self.first:
            self.whole = self.whole.copy()
            self.whole[night - self.first, Whole.REPLACED] = 1
        self.marks = [mark for mark in self.marks if mark.night != night]

    def normal(self, is_accepted: Callable[[Mark], bool]) -> np.ndarray:
        """Which earlier nights make the normal range: of each column, and last of the table."""
        normal = np.ones((len(self.whole), len(self.keys) + 1), bool)
        normal[self.whole[:, Whole.REPLACED] == 1] = normal[-1] = False
        place = {key: index for index, key in enumerate([*self.keys, TABLE])}
        for key, night in self.since.items():
            normal[: max(night - self.first, 0), place[key]] = False
        for mark in self.marks:
            if not is_accepted(mark):
                spoilt = [place[key] for key in mark.spoilt if key in place]
                normal[mark.night - self.first, spoilt] = False
        return normal[:-1]

    def to_bytes(self) -> bytes:
        """A line of JSON, then the arrays."""
        arrays = [getattr(self, name) for name in _ARRAYS]
        head = {**vars(self), **{name: getattr(self, name).shape for name in _ARRAYS}}
        text = json.dumps([layout.VERSION, head], separators=(",", ":"))
        return b"".join([text.encode(), b"\n", *(array.tobytes() for array in arrays)])

    @classmethod
    def from_bytes(cls, data: bytes | None) -> Self:
        """The reverse of `to_bytes`. A past in another version starts again."""
        if not data:
            return cls()
        start = data.index(b"\n") + 1
        version, head = json.loads(data[:start])
        if version != layout.VERSION:
            return cls()
        for name, kind in _ARRAYS.items():
            head[name] = np.ndarray(head[name], kind, data, start)
            start += head[name].nbytes
        return cls(**head | {"marks": [Mark(*mark) for mark in head["marks"]]})

    def _forget(self, present: set[str]) -> None:
        """Drop the oldest night if the window is full, and the columns that only it had."""
        if len(self.whole) <= WINDOW:
            return
        for name in _ARRAYS:
            setattr(self, name, getattr(self, name)[1:])
        self.marks = [mark for mark in self.marks if mark.night >= self.first]
        self.since = {key: night for key, night in self.since.items() if night > self.first}
        if not present.issuperset(self.keys):
            kept = np.flatnonzero(self.figures[:, :, layout.Field.KIND].any(axis=0))
            self.keys, self.names = ([each[i] for i in kept] for each in (self.keys, self.names))
            known = {TABLE, *self.keys}
            slots = [slot for slot, key in enumerate(self.sketched) if key in known]
            self.sketched = [self.sketched[slot] for slot in slots]
            self.figures, self.sketches = self.figures[:, kept], self.sketches[:, slots]
            self.texts = {key: texts for key, texts in self.texts.items() if key in known}
            self.outlines = {key: each for key, each in self.outlines.items() if key in known}
            self.since = {key: night for key, night in self.since.items() if key in known}


def _keys(names: list[str]) -> list[str]:
    keys = list(map(name_key, names))
    if len(set(keys)) == len(keys):
        return keys
    return [key if keys.count(key) == 1 else name for key, name in zip(keys, names, strict=True)]


def _places(known: list[str], keys: list[str]) -> list[int]:
    """The place of each key among those `known`, to which the new ones are added."""
    places = {key: place for place, key in enumerate(known)}
    found = [places.setdefault(key, len(places)) for key in keys]
    known[:] = places
    return found


def _lengthened(array: np.ndarray, columns: int) -> np.ndarray:
    longer = np.zeros((len(array) + 1, columns, array.shape[2]), array.dtype)
    longer[:-1, : array.shape[1]] = array
    return longer
