"""Replay real feeds night by night, spoil some nights, and measure what a nightly scan says.

    python jobs/benchmarks/nights.py [FOLDER] [--seeds 1]

A feed is one CSV file whose `night` column numbers its deliveries; FOLDER is $BP_DASK_DATA/feeds
by default. After 21 untouched nights, every third one gets an incident. An incident is *caught* if
`results.incidents()` has a row that night, and *named* if a row has the spoilt column. The
untouched nights hold real events too, such as holidays and storms, so not every alarm on them is
wrong: they are listed at the end. Each seed takes about a minute.
"""

import argparse
import datetime
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import data_folder
from planted import column_types

CALM, EVERY, FIRST_DAY = 21, 3, datetime.date(2026, 1, 1)
# The kind of incident, and the type of column that it happens to.
KINDS = {
    "unit of all rows": "number",
    "unit of some rows": "number",
    "sentinel": "number",
    "zeros": "number",
    "swapped columns": "number",
    "blanks": "full",
    "dropped column": "full",
    "respelt level": "category",
    "stuck level": "category",
    "wrong dates": "date",
    "cut short": None,
    "doubled rows": None,
    "sent again": None,
}


def spoil(kind, table, name, types, yesterday, rng):
    """Return the night's table after the incident, and the columns that it touched."""
    table = table.copy()

    def some(share):
        return table.index[rng.permutation(len(table))[: max(round(share * len(table)), 5)]]

    def times(factor, rows):
        numbers = pd.to_numeric(table.loc[rows, name], errors="coerce").dropna()
        table.loc[numbers.index, name] = (numbers * factor).map("{:.10g}".format)

    if kind == "cut short":
        return table[: len(table) // 10], []
    if kind == "doubled rows":
        return pd.concat([table, table.loc[some(0.3)]]), []
    if kind == "sent again":
        return yesterday, []
    if kind == "dropped column":
        return table.drop(columns=name), [name]
    if kind == "swapped columns":
        other = rng.choice([each for each in types["number"] if each != name])
        table[[name, other]] = table[[other, name]].to_numpy()
        return table, [name, other]
    if kind == "unit of all rows":
        times(rng.choice([0.01, 100, 1000]), table.index)
    elif kind == "unit of some rows":
        times(100, some(0.1))
    elif kind == "sentinel":
        table.loc[some(0.05), name] = "-9999"
    elif kind == "zeros":
        table.loc[some(0.3), name] = "0"
    elif kind == "blanks":
        table.loc[some(0.2), name] = ""
    elif kind == "respelt level":
        table[name] = table[name].replace(top := table[name].mode()[0], f"{top}_v2")
    elif kind == "stuck level":
        table[name] = table[name].value_counts().index[-1]
    elif kind == "wrong dates":
        rows = some(0.05)
        table.loc[rows, name] = "1970-01-01" + table.loc[rows, name].str[10:]
    return table, [name]


def replay(path, seed):
    """Yield each night's table, its kind (`calm`, `untouched` or an incident) and its columns."""
    rng = np.random.default_rng(seed)
    feed = pd.read_csv(path, dtype=str, keep_default_na=False)
    nights = feed.pop("night").astype(int)
    types = column_types(feed)
    kinds = list(rng.permutation([kind for kind, of in KINDS.items() if not of or types[of]]))
    yesterday = None
    for night, table in feed.groupby(nights):
        kind, columns = "calm" if night < CALM else "untouched", []
        if night >= CALM and (night + seed) % EVERY == 0:
            wanted = kinds[night // EVERY % len(kinds)]
            name = rng.choice(types[KINDS[wanted]]) if KINDS[wanted] else None
            spoilt, touched = spoil(wanted, table, name, types, yesterday, rng)
            if not spoilt.equals(table):
                table, kind, columns = spoilt, wanted, touched
        yield table, kind, columns
        yesterday = table


def measure(paths, seeds, said=lambda results: results.incidents().column.tolist()):
    """One row for each judged night, from scans with default options."""
    from bp_dask import scan

    rows = []
    for path in paths:
        for seed in seeds:
            with tempfile.TemporaryDirectory() as folder:
                for night, (table, kind, columns) in enumerate(replay(path, seed)):
                    file = Path(folder, f"feed-{FIRST_DAY + datetime.timedelta(night)}.csv")
                    table.to_csv(file, index=False)
                    told = said(scan(file, out=Path(folder, "store"), workers=0))
                    named = bool(set(told) & set(columns)) if columns and told else None
                    rows.append((path.name.split(".")[0], kind, bool(told), named))
    return pd.DataFrame(rows, columns=["feed", "kind", "alarm", "named"])


def summary(nights):
    spoilt = nights[nights.kind.isin(KINDS)]
    return 100 * pd.Series(
        {
            "caught": spoilt.alarm.mean(),
            "named": spoilt.named.dropna().mean(),
            "untouched nights with an alarm": nights.query("kind == 'untouched'").alarm.mean(),
            "first nights with an alarm": nights.query("kind == 'calm'").alarm.mean(),
        }
    )


def report(nights, incidents):
    """Print the measure by kind and by feed, and what was said on the untouched nights."""
    by_kind = 100 * nights.pivot_table("alarm", "kind", "feed")
    by_feed = pd.DataFrame({feed: summary(own) for feed, own in nights.groupby("feed")})
    by_feed["all"] = summary(nights)
    print(by_kind.round().to_string(), by_feed.T.round(1).to_string(), sep="\n\n", end="\n\n")
    false = nights[nights.alarm & (nights.kind == "untouched")]
    lines = {
        (feed, (row.day - FIRST_DAY).days, row.kind, row.column): row.message
        for place, feed in false.feed.items()
        for row in incidents[place].fillna({"column": ""}).itertuples()
    }
    for (feed, night, *_), message in sorted(lines.items()):
        print(f"{feed}, night {night}: {message}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    folder = arguments.folder or data_folder() / "feeds"
    incidents = []

    def said(results):
        incidents.append(results.incidents())
        return incidents[-1].column.tolist()

    report(measure(sorted(folder.glob("*.csv*")), range(arguments.seeds), said), incidents)
