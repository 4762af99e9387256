"""One series from run to run: which deliveries it has had, and what is new about tonight's."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, NamedTuple, Self

from bp_dask.history import rhythm
from bp_dask.history.judge.marks import SETTLED
from bp_dask.history.judge.night import Incident, Night, judge
from bp_dask.history.judge.past import Mark, Past, Whole
from bp_dask.history.judge.phrases import EPOCH
from bp_dask.history.profile import Precedent, Profile
from bp_dask.history.series import date_order, day_of, has_month_first, series_of
from bp_dask.store.reader import Dataset
from bp_dask.store.records import digest
from bp_dask.tables.columns.roles import KEPT_ROLES
from bp_dask.tables.options import name_key

# A year and a little, for the holidays.
_REMEMBERED = 400
_OPEN_PARTITIONS, _APPENDS = 3, 2
# An incident as a row of its table, but for the run.
Row = dict[str, Any]


class Delivery(NamedTuple):
    """A dataset of the run that its series has not had in this form."""

    dataset: Dataset
    label: str  # The same for a delivery that comes again, corrected.
    day: int | None  # From its name or its folder, as an ordinal.


class Strong(NamedTuple):
    """The strong rows of a delivery that nobody has accepted."""

    rows: int | None
    column: Callable[[], str | None]


@dataclass
class Series:
    """All that is kept about a series, but for its `Past`."""

    name: str
    # By label: the start of the fingerprint, and the number of its night in the `Past`.
    known: dict[str, tuple[str, int]] = field(default_factory=dict)
    days: list[int] = field(default_factory=list)
    is_dated: bool = False
    month_first: bool = False
    nights: int = 0
    grown: int = 0  # The nights on which rows were added to those of an earlier one.
    # By how many days the latest deliveries' dates were behind the night on which they came.
    lags: list[int] = field(default_factory=list)
    # How often a partition was still being filled when it was first seen.
    unfinished: int = 0
    newest_partition: str = ""
    # How often in a row a file has grown under the same date, as one for a month does.
    appends: int = 0
    missed: int = 0  # The last delivery's day, if its successor has been reported as late.
    # For `Precedent`. A role has a third figure: the nights in a row that have suggested another.
    roles: dict[str, list[Any]] = field(default_factory=dict)
    tables: list[list[Any]] = field(default_factory=list)
    # The last run that found anything, its night, and what it found.
    run: str = ""
    night: int = 0
    incidents: list[Row] = field(default_factory=list)

    def to_json(self) -> str:
        return json.dumps(vars(self), separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**json.loads(text))

    @property
    def precedent(self) -> Precedent:
        roles = {key: (role, rows) for key, (role, rows, _) in self.roles.items()}
        first = self.days[-_OPEN_PARTITIONS:][0] if self.newest_partition and self.days else 0
        since = date.fromordinal(first).isoformat() if first else ""
        return Precedent(roles, self.tables, since, 2 * self.grown + 2 >= self.nights)

    def news(self, datasets: Sequence[Dataset]) -> list[Delivery]:
        """Those of the series' datasets in a run that are new to it, oldest first."""
        labels = {_label(dataset): dataset for dataset in datasets}
        new = [
            label
            for label, dataset in labels.items()
            if self.known.get(label, [None])[0] != _content(dataset)
        ]
        self.month_first = self.month_first or any(map(has_month_first, new))
        if len(self.known) > _REMEMBERED:
            old = [label for label in list(self.known)[:-_REMEMBERED] if label not in labels]
            self.known = {label: self.known[label] for label in self.known if label not in old}
        found = []
        for label in sorted(
            new, key=lambda each: (date_order(each, self.month_first), len(each), each)
        ):
            day = day_of(label, self.month_first)
            # The only name that a series ever has is no date of delivery, whatever it looks like.
            if label in self.known and len(self.known) == 1:
                day = None
            found.append(Delivery(labels[label], label, day.toordinal() if day else None))
        return found

    def put_month_first(self, past: Past) -> None:
        """Correct the earlier days, now that a name has shown 03-04-2026 to be in March."""
        readings = ((day_of(label), day_of(label, month_first=True)) for label in self.known)
        moved = {old.toordinal(): new.toordinal() for old, new in readings if old and new}
        self.days = sorted({moved.get(day, day) for day in self.days})
        self.lags, self.missed = [], moved.get(self.missed, self.missed)
        past.whole = past.whole.copy()
        past.whole[:, Whole.DAY] = [moved.get(int(day), day) for day in past.whole[:, Whole.DAY]]

    def late(self, night: int) -> Row | None:
        """The incident of a series that has brought nothing by this night, if something is due."""
        lag = sorted(self.lags)[len(self.lags) // 2] if self.lags else 0
        return self.absence(night - lag, self.name)

    def absence(self, until: int, dataset: str) -> Row | None:
        """The incident, if a delivery was due after the last one and by the day `until`."""
        if (found := rhythm.overdue(self.days, until)) is None:
            return None
        due, last = (date.fromordinal(day) for day in (found[0], self.days[-1]))
        what = f"no delivery for {due}" if self.is_dated else f"nothing new on {due}"
        message = f"{what}: the last was on {last}, and one comes {found[1]}"
        incident = Incident("late", message, digest(f"{self.name} late {last}")[:8])
        gaps = [later - earlier for earlier, later in zip(self.days, self.days[1:], strict=False)]
        gaps = gaps[-56:]
        incident.figure, incident.value = "days between deliveries", until + 1 - self.days[-1]
        incident.low, incident.high, incident.nights = min(gaps), max(gaps), len(self.days)
        incident.lasting = self.missed == self.days[-1]
        incident.trail = {
            "day": [day - EPOCH for day in (*self.days[-len(gaps) :], until + 1)],
            "value": [*gaps, incident.value],
            "normal": [True] * len(gaps) + [False],
        }
        return self.row(incident, dataset, found[0])

    def row(self, incident: Incident, dataset: str, day: int) -> Row:
        """An incident of this series, for its table."""
        return {**vars(incident), "dataset": dataset, "series": self.name, "day": day - EPOCH}


@dataclass
class Intake:
    """Takes a run's new deliveries into their series."""

    series: Series
    past: Past
    today: int
    is_accepted: Callable[[Mark], bool]
    strong: Callable[[Dataset, Profile], Strong]

    def take(self, delivery: Delivery, profiles: Sequence[Profile], error: str | None) -> list[Row]:
        """Judge one dataset: a night, or a night for each of its dated partitions."""
        series, dataset = self.series, delivery.dataset
        number = series.known.pop(delivery.label, (None, -1))[1]
        if profiles and profiles[0].partition:
            series.known[delivery.label] = _content(dataset), -1
            return list(self._partitions(dataset, profiles))
        profile = profiles[0] if profiles else None
        if profile and delivery.day and number >= 0:
            series.appends += 1 if profile.added else -series.appends
        day = self.today if delivery.day is None or series.appends >= _APPENDS else delivery.day
        if profile and number < 0 and series.appends >= _APPENDS:
            # The next month's file has begun, and all that it holds is new.
            profile = replace(profile, added=True)
        elif number >= 0 and day == delivery.day:
            self.past.replace(number)
            if profile and profile.added:
                # It has been completed, and its last rows alone are no delivery to compare.
                profile = None
        if number < 0:
            series.appends = int(series.appends >= _APPENDS)
        night, before = self.past.nights, series.tables[-1:]
        if profile and delivery.day is None and self._corrects(profile, number):
            self.past.replace(number)
            before = series.tables[:-1] if profile.added else before
            # Under its first number, so that a fault that is still there keeps its name.
            while night > self.past.first and self._is_replaced_today(night - 1):
                night -= 1
        key = f"{series.name} {delivery.label} {'' if day == delivery.day else night}"
        found = self._arrived(dataset, day, is_dated=day == delivery.day)
        series.known[delivery.label] = _content(dataset), self.past.nights if profile else number
        if profiles:
            first = profiles[0]
            table = [first.table_rows, first.probes, first.table_digest]
            series.tables, series.grown = [*before, table], series.grown + first.added
            if series.grown and delivery.day is None and not first.added:
                # A table that was cut short may come whole again, and the last is tried first.
                series.tables.sort(key=lambda each: each[0])
        if profile:
            found += self._judged(dataset, profile, day, key)
        elif error and self.past.nights:
            name = digest(f"{key} {_content(dataset)}")[:8]
            incident = Incident("failed", f"cannot be scanned: {error}", name, nights=series.nights)
            found.append(series.row(incident, dataset["dataset"], day))
        return found

    def _corrects(self, profile: Profile, number: int) -> bool:
        """Whether an undated file has come again on the day of its incident, in place of that."""
        past = self.past
        if number != past.nights - 1 or all(mark.night != number for mark in past.marks):
            return False
        last = past.whole[-1]
        days = past.whole[past.whole[:, Whole.REPLACED] == 0, Whole.DAY]
        # Where several come in a day, each is a delivery of its own.
        is_daily = len(set(days)) > 0.8 * len(days)
        has_grown = profile.added and profile.table_rows - profile.rows == last[Whole.TABLE_ROWS]
        is_alike = last[Whole.DAY] == self.today and last[Whole.ADDED] == profile.added
        return bool(is_daily and is_alike and not has_grown)

    def _is_replaced_today(self, number: int) -> bool:
        night = self.past.whole[number - self.past.first]
        return bool(night[Whole.REPLACED] and night[Whole.DAY] == self.today)

    def _partitions(self, dataset: Dataset, profiles: Sequence[Profile]) -> Iterator[Row]:
        series = self.series
        for profile in profiles:
            label, content = profile.partition or "", f"{profile.digest:x}"
            day = date.fromisoformat(label).toordinal()
            before, number = series.known.get(label, (None, -1))
            if before == content:
                if label == series.newest_partition and profile is not profiles[-1]:
                    series.unfinished = 0
                continue
            series.unfinished += bool(before) and label == series.newest_partition
            yield from self._arrived(dataset, day, is_dated=True)
            if series.unfinished >= 2 and profile is profiles[-1]:
                continue
            if number >= 0:
                self.past.replace(number)
            series.known[label] = content, self.past.nights
            for row in self._judged(dataset, profile, day, f"{series.name} {label}"):
                # The dataset's name does not say which night this is about.
                yield row | {"message": f"{row['message']} (partition {label})"}
        series.newest_partition = max(series.newest_partition, profiles[-1].partition or "")

    def _arrived(self, dataset: Dataset, day: int, is_dated: bool) -> list[Row]:
        """Note the day. A dated delivery shows that the days before it, if due, were skipped."""
        series = self.series
        series.is_dated = is_dated
        skipped = series.absence(day - 1, dataset["dataset"]) if is_dated else None
        if day not in series.days:
            series.days = sorted([*series.days, day])[-_REMEMBERED:]
        return [skipped] if skipped and not skipped["lasting"] else []

    def _judged(self, dataset: Dataset, profile: Profile, day: int, key: str) -> list[Row]:
        series = self.series
        night = Night(profile, day, key, *self.strong(dataset, profile))
        incidents = judge(self.past, night, self.is_accepted)
        series.nights = self.past.nights
        self._learn_roles(profile)
        return [series.row(incident, dataset["dataset"], day) for incident in incidents]

    def _learn_roles(self, profile: Profile) -> None:
        """A role stays until a much larger delivery, or a week of them, suggests another."""
        rows, roles = profile.table_rows or profile.rows, {}
        for name, role in zip(profile.names, profile.roles, strict=True):
            usual = self.series.roles.get(key := name_key(name))
            if role not in KEPT_ROLES:
                kept = usual
            elif usual is None or rows > 4 * usual[1] or usual[2] + 1 >= SETTLED:
                kept = [role, rows, 0]
            else:
                kept = [usual[0], usual[1], (usual[2] + 1) * (role != usual[0])]
            if kept:
                roles[key] = kept
        self.series.roles = roles


def _label(dataset: Dataset) -> str:
    """Its name; with the date of its folder if it has none itself, as in `{date}/orders.csv`."""
    name = dataset["dataset"]
    folder = None if series_of(name) else day_of(dataset["source"] or "")
    return f"{name} {folder}" if folder else name


def _content(dataset: Dataset) -> str:
    return digest(dataset["fingerprint"] or dataset["error"] or "")[:10]
