"""A made-up feed of orders, and ways to judge it: through scans, or without a store."""

import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa

import bp_dask
from bp_dask.history.judge.night import Night, judge
from bp_dask.history.judge.past import Past
from bp_dask.history.profile import from_bytes
from bp_dask.pipeline.partitions import InMemory
from bp_dask.pipeline.profiling import Profiler
from bp_dask.pipeline.survey import survey
from bp_dask.tables.cells import Cells
from bp_dask.tables.options import ReadOptions

MONDAY = dt.date(2026, 3, 2)
WORDS = ["grüne", "Tasse", "large", "blue", "café", "mug", "with", "lid", "set", "of"]


def day(night):
    return MONDAY + dt.timedelta(night)


def orders(night, rows=200, seed=0):
    rng = np.random.default_rng([night, seed])
    moments = pd.Timestamp(day(night)) + pd.to_timedelta(rng.integers(86_400, size=rows), "s")
    return pd.DataFrame(
        {
            "order": [f"A-{night:03d}{number:04d}" for number in range(rows)],
            "placed": moments.strftime("%Y-%m-%d %H:%M:%S"),
            "month": day(night).strftime("%B"),
            "day": day(night).day,
            "price": rng.lognormal(2.5, 0.4, rows).round(2),
            "quantity": rng.geometric(0.3, rows),
            "carrier": rng.choice(["post", "courier", "pickup"], rows, p=[0.5, 0.3, 0.2]),
            "note": [" ".join(words) for words in rng.choice(WORDS, (rows, 5))],
        }
    )


def profile_of(frame):
    table = InMemory(Cells("feed", pa.Table.from_pandas(frame, preserve_index=False)))
    profiler = Profiler(survey(table, ReadOptions(), None).columns, len(frame))
    list(profiler.gather([(None, profiler.sample(table.partition.values, 0))]))
    return profiler.profile()


class Judge:
    """Takes a series night by night, and says what is news."""

    def __init__(self, past=None):
        self.past = Past.from_bytes(past)

    def __call__(self, frame, strong=None):
        number = self.past.nights
        night = Night(
            from_bytes(profile_of(frame))[0], day(number).toordinal(), str(number), strong
        )
        return [each for each in judge(self.past, night, lambda mark: False) if not each.lasting]

    def alarms(self, frames):
        """The nights that have news, each with its kinds."""
        found = ((self.past.nights, self(frame)) for frame in frames)
        return {night: [each.kind for each in news] for night, news in found if news}


def deliver(folder, nights, name="orders-{}.csv", **options):
    folder.mkdir(exist_ok=True)
    for night in nights:
        orders(night, **options).to_csv(folder / name.format(day(night)), index=False)


def scan(sources, out, night=None, **options):
    """With the quickest method, since these tests are not about scores."""
    date = None if night is None else day(night)
    options = {"method": "ocp", **options}
    return bp_dask.scan(sources, out, workers=0, date=date, on_event=_no_fault, **options)


def told(results):
    found = results.incidents().fillna({"column": ""})
    return list(zip(found["kind"], found["column"], strict=True))


def _no_fault(event):
    assert "could not be compared" not in str(event)
