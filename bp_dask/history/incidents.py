"""The incidents of a run: every series is judged against what the store remembers of it.

That memory is in a few files under `history/`, a row for each series. A row holds its last
incidents too, so a run that was killed after writing it ends the same when it is resumed.
"""

import logging
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cache, cached_property, partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from bp_dask.history import profile as layout
from bp_dask.history.accepted import Accepted
from bp_dask.history.changes import describe_error
from bp_dask.history.deliveries import Delivery, Intake, Row, Series, Strong
from bp_dask.history.judge.cause import KINDS
from bp_dask.history.judge.past import TABLE, Mark, Past
from bp_dask.history.judge.phrases import EPOCH
from bp_dask.history.judge.ranges import SHORT
from bp_dask.history.profile import Precedent, Profile
from bp_dask.store import schemas
from bp_dask.store.reader import Dataset, read_details, read_rows
from bp_dask.store.store import DamagedFileError, Store, table_of

logger = logging.getLogger(__name__)

# The columns of `datasets` that judging needs.
JUDGED = ["dataset", "series", "source", "fingerprint", "error", "rows", "outliers"]
JUDGED += ["strong_outliers", "result", "batch", "parts"]
_FILES = 16
# A first scan judges no more than these of a series' files, the latest.
_BACKLOG = 400
_LAGS = 9
# After so many of its longest gaps, a series that has stopped is no longer even mentioned.
_FORGOTTEN = 14


@dataclass
class Verdict:
    """What a run has found, the gravest first; and of its series, how many have a short history."""

    incidents: list[Row] = field(default_factory=list)
    series: int = 0
    learning: int = 0


class History:
    """A store's memory of its series. Only the holder of the store's lock may `judge`.

    `day` is the date that the run stands for, if that is not today's.
    """

    def __init__(
        self, store: Store, day: date | None = None, warn: Callable[[str], None] = logger.warning
    ) -> None:
        self.store, self._warn = store, warn
        self._is_given = day is not None
        self._today = (day or date.today()).toordinal()
        self._series: dict[str, Series] = {}
        # By how many days the dates in the names of deliveries run behind the calendar.
        self._offset: int | None = None
        self._unfinished: dict[str, bool] = {}
        self._damaged: set[str] = set()
        self._last_strong: tuple[Dataset | None, list[tuple[int, str]]] = None, []
        files = [f"history/{stem}" for stem in store.stems("history")]
        for columns in store.map(partial(self._columns, ["series", "state", "offset"]), files):
            for name, state, offset in zip(*columns, strict=True):
                self._series[name] = Series.from_json(state)
                if offset is not None:
                    self._offset = offset if self._offset is None else max(offset, self._offset)
        self._day_first = {name for name, series in self._series.items() if not series.month_first}

    def precedent(self, series: str | None) -> Precedent | None:
        """What the scan of this series' next delivery needs to know."""
        known = self._series.get(series or "")
        return known.precedent if known else None

    @property
    def knows_a_rhythm(self) -> bool:
        """Whether some series has come often enough to say when it is late."""
        return bool(self.next_absences())

    def next_absences(self) -> list[Row]:
        """The incident that each series with a rhythm has, or will have, if nothing more comes."""
        return [late for series in self._series.values() if (late := series.late(10**6))]

    def overdue(self) -> list[Row]:
        """The incidents of a night on which nothing at all has come. This writes nothing."""
        self._start_night([])
        late = (series.late(self._night_of(series)) for series in self._series.values())
        found = in_order(self._accepted.others(row for row in late if row and not row["lasting"]))
        return table_of(found, schemas.INCIDENTS).to_pylist()

    def judge(self, run: str, datasets: Sequence[Dataset]) -> Verdict:
        """Judge the datasets of a run, write the run's incidents, and remember the night."""
        present: dict[str, list[Dataset]] = defaultdict(list)
        for dataset in datasets:
            if dataset["series"]:
                present[dataset["series"]].append(dataset)
        news = {
            name: self._series.setdefault(name, Series(name)).news(found)
            for name, found in present.items()
        }
        self._start_night([each.day for found in news.values() for each in found if each.day])
        files: dict[str, list[str]] = defaultdict(list)
        for name in self._series:
            files[file_of(name)].append(name)
        wanted = [each.dataset for found in news.values() for each in found[-_BACKLOG:]]
        details = read_details(self.store, wanted, ["profile"])
        found = [
            row
            for file, names in files.items()
            for row in self._judge_file(run, file, names, news, details)
        ]
        found = in_order(found)
        rows = [row | {"run": run} for row in found]
        self.store.write_table(f"incidents/{run}", table_of(rows, schemas.INCIDENTS))
        learning = sum(self._series[name].nights < SHORT for name in present)
        return Verdict(found, len(present), learning)

    def _start_night(self, days: Sequence[int]) -> None:
        """Dated deliveries keep their own clock, so that an archive or a replay is not late."""
        known = [] if self._offset is None else [self._today + self._offset]
        self._night = min(max([*known, *days], default=self._today), self._today)
        if self._is_given:
            self._night = self._today
        elif known or days:
            self._offset = self._night - self._today

    def _night_of(self, series: Series) -> int:
        return self._night if series.is_dated else self._today

    def _judge_file(
        self,
        run: str,
        file: str,
        names: Sequence[str],
        news: Mapping[str, Sequence[Delivery]],
        details: Mapping[str, Mapping[str, Any]],
    ) -> Iterator[Row]:
        """Judge the series of one file, which is written again if anything has happened."""
        read_pasts = cache(lambda: dict(zip(*self._columns(["series", "past"], file), strict=True)))
        has_changed = False
        for name in names:
            series, found = self._series[name], []
            # What a run found and never got to tell is still news.
            untold = series.incidents if self._was_cut_short(series) else []
            if new := news.get(name):
                past = Past.from_bytes(read_pasts().get(name))
                found = self._take(series, past, new, details)
                read_pasts()[name] = past.to_bytes()
            elif series.incidents and series.night == self._night_of(series):
                found = [row for row in series.incidents if name in news or row["kind"] == "late"]
            elif late := series.late(self._night_of(series)):
                is_forgotten = late["lasting"] and late["value"] > _FORGOTTEN * late["high"]
                found, series.missed = [] if is_forgotten else [late], series.days[-1]
            unique = {(row["incident"], row["lasting"]): row for row in (*untold, *found)}
            found = list(unique.values())
            if new or not all(row["lasting"] for row in found):
                series.run, series.night, series.incidents = run, self._night_of(series), found
                has_changed = True
            yield from found
        if has_changed:
            states = [self._series[name].to_json() for name in names]
            pasts = [read_pasts().get(name) for name in names]
            columns = [names, states, [self._offset] * len(names), pasts]
            self.store.write_table(file, pa.table(columns, schema=schemas.HISTORY))

    def _take(
        self,
        series: Series,
        past: Past,
        new: Sequence[Delivery],
        details: Mapping[str, Mapping[str, Any]],
    ) -> list[Row]:
        def is_accepted(mark: Mark) -> bool:
            columns = [] if mark.column == TABLE else [mark.column]
            return self._accepted.has_incident(series.name, mark.incident, mark.kind, columns)

        if series.month_first and series.is_dated and series.name in self._day_first:
            self._day_first.remove(series.name)
            series.put_month_first(past)
        intake = Intake(series, past, self._today, is_accepted, self._strong)
        newest, found = series.days[-1:], []
        for delivery in new:
            dataset = delivery.dataset
            profiles = layout.from_bytes(details.get(dataset["result"], {}).get("profile"))
            try:
                found += intake.take(delivery, profiles, describe_error(dataset))
            # The scores are stored by now, and a fault of ours must not cost the run.
            except Exception as fault:
                logger.debug("Judging %s failed", dataset["dataset"], exc_info=True)
                self._warn(f"{dataset['dataset']} could not be compared with its past: {fault!r}")
        if series.is_dated and series.days[-1:] > newest:
            if series.newest_partition:
                self._start_night(series.days[-1:])
            series.lags = [*series.lags, self._night - series.days[-1]][-_LAGS:]
        # Of a change that went on over several of these nights, the first and the last are enough.
        return [row for row in found if not row["lasting"] or row["day"] + EPOCH >= series.days[-1]]

    @cached_property
    def _accepted(self) -> Accepted:
        return Accepted(self.store)

    def _strong(self, dataset: Dataset, profile: Profile) -> Strong:
        @cache
        def columns() -> Counter[str]:
            stop = profile.first_row + profile.rows
            rows = self._strong_rows(dataset)
            return Counter(name for row, name in rows if profile.first_row <= row < stop)

        count = dataset["strong_outliers"]
        if count and (profile.rows < dataset["rows"] or self._accepted.concerns(dataset)):
            count = columns().total()

        def main_column() -> str | None:
            return next((name for name, rows in columns().items() if 2 * rows > count), None)

        return Strong(count, main_column)

    def _strong_rows(self, dataset: Dataset) -> list[tuple[int, str]]:
        """Each strong row that is not accepted, with the column of its first reason."""
        # Each of a table's dated partitions asks for the same.
        if self._last_strong[0] is not dataset:
            accepted = self._accepted.rows([dataset]).get(dataset["dataset"], ())
            tables = read_rows(self.store, "outliers", [dataset], ["row", "severity", "reasons"])
            rows = [
                (row["row"], row["reasons"][0]["column"] if row["reasons"] else "")
                for _, table in tables
                for row in table.filter(pc.equal(table["severity"], "strong")).to_pylist()
                if row["row"] not in accepted
            ]
            self._last_strong = dataset, rows
        return self._last_strong[1]

    def _was_cut_short(self, series: Series) -> bool:
        """Whether the run that found a series' last incidents did not end."""
        if not series.incidents:
            return False
        if series.run not in self._unfinished:
            self._unfinished[series.run] = False
            with suppress(DamagedFileError):
                if record := self.store.read_table(f"runs/{series.run}", ["status"]):
                    self._unfinished[series.run] = record["status"][0].as_py() != "complete"
        return self._unfinished[series.run]

    def _columns(self, names: list[str], file: str) -> list[list[Any]]:
        if file not in self._damaged:
            try:
                if (table := self.store.read_table(file, names)) is not None:
                    return list(table.to_pydict().values())
            except DamagedFileError:
                self._damaged.add(file)
                self._warn(f"{self.store}/{file}.parquet is damaged. Its series learn anew.")
        return [[] for _ in names]


def file_of(series: str) -> str:
    """The file that remembers a series."""
    return f"history/{zlib.crc32(series.encode(errors='replace')) % _FILES:02d}"


def in_order(incidents: Sequence[Row]) -> list[Row]:
    """News first: each series' latest night, and then by the kind and the share of rows touched."""
    latest: dict[str, int] = defaultdict(int)
    for row in incidents:
        latest[row["series"]] = max(latest[row["series"]], row["day"])

    def key(row: Row) -> tuple[Any, ...]:
        gravity = (len(KINDS) - KINDS.index(row["kind"])) * row["share"] ** 0.3
        age = latest[row["series"]] - row["day"]
        return row["lasting"], age, -gravity, row["dataset"], row["incident"]

    return sorted(incidents, key=key)
