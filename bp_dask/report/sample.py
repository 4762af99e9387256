"""A dataset's ordinary rows and its causes' rows, read from text into what a plot can use."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from bp_dask.results.causes import Cause
from bp_dask.store.ordinary import Ordinary
from bp_dask.tables.columns import dates
from bp_dask.tables.columns.notation import MINUTES, SECONDS
from bp_dask.tables.columns.values import Values

BLANK = "(blank)"


class Series:
    """One column: the `usual` rows first, and then the flagged ones."""

    def __init__(self, name: str, role: str, reading: str, cells: pa.Array) -> None:
        self.name, self._role, self._reading, self._cells = name, role, reading, cells

    @cached_property
    def texts(self) -> np.ndarray:
        return np.array([(c or "").strip() or BLANK for c in self._cells.to_pylist()], object)

    @property
    def unit(self) -> str:
        """Number, duration, date, clock or text."""
        return self._read[0]

    @property
    def numbers(self) -> np.ndarray:
        return self._read[1]

    @cached_property
    def _read(self) -> tuple[str, np.ndarray]:
        values = Values(pa.chunked_array([self._cells]))
        # A source's own type for durations needs no notation, but their text does.
        for reading in [self._reading, f".{SECONDS}"] * (self._role == "number"):
            if np.isfinite(found := values.numbers(reading)).any():
                return "duration" if reading[1:] in (SECONDS, MINUTES) else "number", found
        if self._role in ("number", "date") and (formats := dates.spellings(values.words.texts)):
            found = values.words.spread(dates.seconds(values.words.texts, formats))
            return "clock" if dates.is_clock(formats) else "date", found
        if self._role == "date" and values.plain:
            return "number", values.numbers(".")
        return "text", np.full(len(self._cells), np.nan)


class Sample:
    """The stored ordinary rows, of which an older result has none, and the examples of causes."""

    def __init__(self, stored: Mapping[str, Any], causes: Sequence[Cause]) -> None:
        self._roles = stored["column_roles"]
        self.names = [each["column"] for each in self._roles]
        none = Ordinary(pa.array([], pa.string()), ["."] * len(self.names))
        self.ordinary = Ordinary.from_stored(stored["ordinary"]) if stored["ordinary"] else none
        count = self.ordinary.rows if self.names else 0
        self.usual = slice(count)
        self._flagged = [row for cause in causes for row in cause.examples]
        self._places = {r["row"]: count + n for n, r in enumerate(self._flagged)}
        self._series: dict[str, Series] = {}

    def places(self, cause: Cause) -> np.ndarray:
        """Where a cause's examples are in every series."""
        return np.array([self._places[row["row"]] for row in cause.examples])

    def related(self, cause: Cause, example: int = 0) -> list[str]:
        """The columns beside its own that an example's first reason speaks of."""
        names = cause.examples[example]["reasons"][0]["related"] or []
        return [name for name in names if name in self.names and name != cause.column]

    def __getitem__(self, name: str) -> Series:
        if name not in self._series:
            at = self.names.index(name)
            flagged = pa.array([row["cells"][at].as_py() for row in self._flagged], pa.string())
            cells = pa.concat_arrays([self.ordinary.column(at), flagged])
            reading = self.ordinary.readings[at]
            self._series[name] = Series(name, self._roles[at]["role"], reading, cells)
        return self._series[name]
